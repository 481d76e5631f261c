"""Read CSV and TSV files however they were saved, keeping every cell as its text."""

import codecs
import csv
import gzip
import io
import re
import zlib
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.csv

from emendo.formats.data_file import DataFile, Dialect, RowBatch
from emendo.formats.layout import SAMPLE_ROWS, find_header, has_words, header_match
from emendo.formats.reading import Reading
from emendo_client.decoding import LEGACY, encoding_of
from emendo_client.errors import InvalidFile

DELIMITERS = ",;\t|"
BLOCK = 2**21
# Each column of a block has a fixed cost, so a wide file is read several blocks at a time.
_COLUMNS_FOR_A_BLOCK, _MOST_BLOCKS = 100, 4
CELL_LIMIT = 2**20
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class _Shape:
    """One way to read a file's first lines."""

    dialect: Dialect
    names: list[str]
    titles: int  # lines with text above the header
    start: int  # lines up to and including the header
    padded: bool  # a space follows each delimiter
    score: tuple[float, ...]  # higher is more plausible


def read(path: Path, name: str, kind: str, reading: Reading, expected: Collection[str]) -> DataFile:
    csv.field_size_limit(CELL_LIMIT)
    encoding = _encoding(path, name, reading)

    def text() -> IO[str]:
        return io.TextIOWrapper(_bytes(path), encoding, newline="")

    with _decoding(name, encoding), text() as stream:
        sample = list(islice(iter(lambda: stream.readline(64 * CELL_LIMIT), ""), SAMPLE_ROWS))
    shape = _shape(sample, name, replace(reading, encoding=encoding), expected)
    notices: dict[str, None] = {}
    if encoding == LEGACY and not reading.encoding:
        notices["It is not UTF-8, so it was read as Windows-1252. If not, pass --encoding."] = None
    if shape.titles and not reading.header_row:
        notices[f"The header is line {shape.start}. Skipped the text above it."] = None
    batches = _Blocks(name, text, shape, notices).batches
    return DataFile(name, shape.names, batches, shape.dialect, untyped=shape.names, notices=notices)


def _bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if zipped else path.open("rb")


def _encoding(path: Path, name: str, reading: Reading) -> str:
    with _decoding(name, ""), _bytes(path) as file:
        if not reading.encoding:
            return encoding_of(iter(lambda: file.read(BLOCK), b""))
        marked = file.read(3) == codecs.BOM_UTF8
    return "utf-8-sig" if marked and reading.encoding == "utf-8" else reading.encoding


@contextmanager
def _decoding(name: str, encoding: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        problem = f"it is not text in {encoding}. If it is in another encoding, pass --encoding."
        raise InvalidFile(f"{name}: {problem}") from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InvalidFile(f"{name}: the compressed file is damaged or cut short.") from None


def _reader(lines: Iterator[str], dialect: Dialect, padded: bool, strict: bool = False) -> Any:
    quoting: Any = csv.QUOTE_MINIMAL if dialect.quoted else csv.QUOTE_NONE
    return csv.reader(
        lines, delimiter=dialect.delimiter, quoting=quoting, skipinitialspace=padded, strict=strict
    )


def _shape(sample: list[str], name: str, reading: Reading, expected: Collection[str]) -> _Shape:
    if not any(line.strip() for line in sample):
        raise InvalidFile(f"{name}: the file is empty.")
    if "\0" in sample[0].rstrip().rstrip("\0"):
        raise InvalidFile(f"{name}: this is neither text nor a format that emendo reads.")
    delimiters = reading.delimiter or DELIMITERS
    if stated := _SEPARATOR_LINE.fullmatch(sample[0]):
        delimiters, sample = reading.delimiter or stated[1], ["\n", *sample[1:]]
    newline = "\r\n" if sample[min(1, len(sample) - 1)].endswith("\r\n") else "\n"
    unquoted = "\t" if reading.preset == "survey-solutions" else None
    dialects = [Dialect(d, reading.encoding or "", newline, d != unquoted) for d in delimiters]
    shapes = [_shape_in(sample, dialect, reading.header_row, expected) for dialect in dialects]
    best = max(shapes, key=lambda shape: shape.score)
    if not any(cell.strip() for cell in best.names):
        raise InvalidFile(f"{name}: line {reading.header_row or 1} has no column names.")
    return best


def _shape_in(
    sample: list[str],
    dialect: Dialect,
    header_row: int | None,
    expected: Collection[str],
    padded: bool = False,
) -> _Shape:
    reader = _reader(iter(sample), dialect, padded)
    rows, ends = [], [0]
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    position = bisect_left(ends, header_row) - 1 if header_row else find_header(rows, expected)
    names = rows[position] if position < len(rows) else []
    spaced = len(names) > 1 and all(cell.startswith(" ") for cell in names[1:])
    if not padded and (spaced or any(re.match(' +"', cell) for cell in names)):
        return _shape_in(sample, dialect, header_row, expected, padded=True)
    below = [len(row) == len(names) for row in rows[position:] if any(row)]
    regular = sum(below) / len(below) if len(names) > 1 and below else 0.0
    titles = sum(any(map(str.strip, row)) for row in rows[:position])
    score = (
        header_match(names, expected),
        has_words(names),
        regular * len(below),
        -titles,
        len(names),
        sum(below),
    )
    return _Shape(dialect, names, titles, ends[min(position + 1, len(rows))], padded, score)


@dataclass(frozen=True)
class _Blocks:
    """Reads a regular block of lines with Arrow, and any other with the slower `csv` module."""

    name: str
    text: Callable[[], IO[str]]
    shape: _Shape
    notices: dict[str, None]

    def batches(self) -> Iterator[RowBatch]:
        with _decoding(self.name, self.shape.dialect.encoding), self.text() as stream:
            for _ in range(done := self.shape.start):
                stream.readline()
            blocks = min(1 + len(self.shape.names) // _COLUMNS_FOR_A_BLOCK, _MOST_BLOCKS)
            while block := stream.read(blocks * BLOCK):
                block += stream.readline(64 * CELL_LIMIT)
                batch, lines = self._regular(block, done) or self._irregular(block, stream, done)
                done += lines
                yield batch

    def _regular(self, block: str, done: int) -> tuple[RowBatch, int] | None:
        dialect, content = self.shape.dialect, block.encode()
        if self.shape.padded or (
            dialect.quoted and b'"' in content and not _ends_outside_quotes(block, dialect)
        ):
            return None
        keys = [str(position) for position in range(len(self.shape.names))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(content) + 1, column_names=keys
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=dialect.delimiter, quote_char=dialect.quoted and '"'
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        ends = np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        ends += content.count(b"\r") - content.count(b"\r\n") if b"\r" in content else 0
        if len(table) != ends + (not block.endswith(("\n", "\r"))):
            return None
        columns = [column.combine_chunks() for column in table.columns]
        return RowBatch(columns, np.arange(len(table)) + done + 1), len(table)

    def _irregular(self, block: str, stream: IO[str], done: int) -> tuple[RowBatch, int]:
        lines = list(io.StringIO(block, newline=""))
        ended: list[bool] = []
        following = chain(lines, iter(stream.readline, ""), _noting_end(ended))
        reader = _reader(following, self.shape.dialect, self.shape.padded)
        rows, starts = [], []
        while reader.line_num < len(lines):
            starts.append(done + reader.line_num + 1)
            try:
                row = next(reader)
            except csv.Error:
                raise self._unclosed(starts[-1]) from None
            record = lines[starts[-1] - done - 1 : reader.line_num]
            if ended or self._has_stray_quotes(record):
                raise self._unclosed(starts[-1])
            if done + reader.line_num > starts[-1]:
                self._notice_records_in_a_cell(row, starts[-1], done + reader.line_num)
            rows.append(self._to_width(row, starts[-1]))
        columns = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
        return RowBatch(columns, np.array(starts)), reader.line_num

    def _has_stray_quotes(self, record: list[str]) -> bool:
        """Tell whether a stray quote ran on over whole lines until it met another stray one."""
        dialect = self.shape.dialect
        try:
            if len(record) > 1:
                next(_reader(chain(record, ['"']), dialect, self.shape.padded, strict=True))
        except csv.Error:
            return True
        return False

    def _notice_records_in_a_cell(self, row: list[str], first: int, last: int) -> None:
        """Two stray quotes make valid CSV, in which each line still has a record's delimiters."""
        delimiter = self.shape.dialect.delimiter
        lines = re.split("[\r\n]+", delimiter.join(row))
        if sum(line.count(delimiter) >= len(self.shape.names) - 1 for line in lines) > 1:
            self._notice_once(
                "Some lines look like records, but quotation marks join them into one cell.",
                f"The first are lines {first} to {last}. If those marks are stray, remove them.",
            )

    def _notice_once(self, problem: str, place: str) -> None:
        if not any(notice.startswith(problem) for notice in list(self.notices)):
            self.notices[f"{problem} {place}"] = None

    def _to_width(self, row: list[str], line: int) -> list[str]:
        width = len(self.shape.names)
        if any(map(str.strip, row[width:])):
            raise InvalidFile(
                f"{self.name}, line {line}: it has {len(row)} cells, but the header has {width}. "
                f'A cell that holds "{self.shape.dialect.delimiter}" must be in quotes.'
            )
        if 1 < len(row) < width and any(map(str.strip, row)):
            short = "Some lines have fewer cells than the header, so their last were read as empty."
            self._notice_once(short, f"The first is line {line}.")
        return row[:width] + [""] * (width - len(row))

    def _unclosed(self, line: int) -> InvalidFile:
        return InvalidFile(
            f"{self.name}, line {line}: a quotation mark is not closed, or a cell has more than "
            f"{CELL_LIMIT:,} characters."
        )


def _ends_outside_quotes(block: str, dialect: Dialect) -> bool:
    """Tell whether a block's last line ends outside quotes, if it starts outside them."""
    body = block.rstrip("\r\n")
    last = body[max(body.rfind("\n"), body.rfind("\r")) + 1 :]
    ended: list[bool] = []
    with suppress(csv.Error):
        next(_reader(chain([last + "\n"], _noting_end(ended)), dialect, padded=False))
        return not ended
    return False


def _noting_end(ended: list[bool]) -> Iterator[str]:
    """Yield no lines, but note that a reader asked for more than there are."""
    ended.append(True)
    yield from ()
