"""Arrow columns to and from `Table` messages."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from emendo.formats.arrays import is_text
from emendo.formats.data_file import Array
from emendo_client import codec
from emendo_client.v1.table_pb2 import Column, Table


def to_messages(columns: Mapping[str, Array]) -> Iterator[Table]:
    """Cut columns of doubles or of text into chunks that fit a message."""

    def encode(start: int, stop: int) -> Table:
        table = Table()
        for name, cells in columns.items():
            _put(table.columns.add(name=name), cells[start:stop])
        return table

    return codec.chunks(len(next(iter(columns.values()), ())), encode)


def _put(column: Column, cells: Array) -> None:
    if not is_text(cells):
        codec.put_doubles(column, cells.to_numpy(zero_copy_only=False).astype("<f8").tobytes())
        return
    encoded = cells.dictionary_encode()
    column.texts.SetInParent()
    column.texts.values.extend(encoded.dictionary.to_pylist())
    if len(encoded.dictionary) < len(cells):
        column.texts.indices.extend(encoded.indices.to_numpy().tolist())


def from_message(table: Table) -> dict[str, Array]:
    return {column.name: _cells(column) for column in table.columns}


def _cells(column: Column) -> Array:
    if not column.HasField("texts"):
        numbers = np.array(column.numbers.values, np.float64)
        return pa.array(numbers, mask=np.isnan(numbers))
    values = pa.array(column.texts.values[:], pa.string())
    return values.take(np.array(column.texts.indices)) if column.texts.indices else values
