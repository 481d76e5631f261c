"""Write CSV and TSV files, quoting only the cells that need it."""

import codecs
import gzip
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats.arrays import as_text, content, mask, quoted
from emendo.formats.data_file import Array, DataFile, Dialect
from emendo.methods.overlap import map_ahead
from emendo_client.errors import InvalidFile


def write(table: DataFile, path: Path, kind: str) -> None:
    dialect, zipped = table.dialect or Dialect(), table.name.lower().endswith(".gz")
    encoder = codecs.getincrementalencoder(dialect.encoding)()

    def encoded(columns: Sequence[Array]) -> bytes:
        lines = _lines(columns, dialect)
        return lines if dialect.encoding == "utf-8" else encoder.encode(lines.decode())

    with (
        path.open("wb") as plain,
        gzip.GzipFile(table.name, "wb", 6, plain, mtime=0) if zipped else plain as file,
    ):
        try:
            file.write(encoded([pa.array([name]) for name in table.names]))
            for lines in map_ahead(encoded, (batch.columns for batch in table.batches())):
                file.write(lines)
        except UnicodeEncodeError as error:
            raise InvalidFile(
                f'{table.name}: "{error.object[error.start]}" cannot be written in the input\'s '
                f"encoding, {dialect.encoding}. Save the input as UTF-8."
            ) from None


def _lines(columns: Sequence[Array], dialect: Dialect) -> bytes:
    cells = [as_text(column) for column in columns]
    if dialect.quoted:
        cells = [_quoted(texts, dialect.delimiter) for texts in cells]
    if len(cells) == 1:  # a blank line would be no record
        cells = [pc.if_else(pc.equal(cells[0], ""), '""', cells[0])]
    cells[-1] = pc.binary_join_element_wise(cells[-1], dialect.newline, "")
    return content(pc.binary_join_element_wise(*cells, dialect.delimiter))


def _quoted(texts: Array, delimiter: str) -> Array:
    joined = content(texts)
    special = [mark for mark in (delimiter, '"', "\n", "\r") if mark.encode() in joined]
    if not special:
        return texts
    needed = np.any([mask(pc.match_substring(texts, mark)) for mark in special], axis=0)
    return quoted(texts, needed)
