"""Tables as NumPy columns, to and from Arrow arrays and their messages."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from emendo.methods.arrays import Bools, Floats, Ints
from emendo_client.codec import put_doubles
from emendo_client.errors import InvalidTable, InvalidValue, did_you_mean
from emendo_client.v1 import table_pb2
from emendo_client.v1.errors_pb2 import ErrorLocation


class ArrowTexts(Sequence[str]):
    """Texts that become Python's strings only if they are read. A file's ids seldom are."""

    def __init__(self, array: Any) -> None:
        self.array = array.cast(pa.large_string())

    @cached_property
    def _strings(self) -> list[str]:
        return list(self.array.to_pylist())

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        return self._strings[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._strings)


def in_arrow(texts: Sequence[str]) -> Any:
    return texts.array if isinstance(texts, ArrowTexts) else pa.array(texts, pa.large_string())


@dataclass(frozen=True)
class Texts:
    """A text column: row i holds `values[indices[i]]`. The empty string is an empty cell."""

    values: Sequence[str]
    indices: Ints

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Texts":
        return cls(cells, np.arange(len(cells)))

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Texts":
        return Texts(self.values, self.indices[rows])

    def cells(self) -> list[str]:
        values = self.values
        if isinstance(values, ArrowTexts):
            if len(values) >= len(self):
                return list(values.array.take(self.indices).to_pylist())
            values = list(values)
        return [values[index] for index in self.indices.tolist()]

    def compact(self) -> "Texts":
        if len(self.values) <= len(self):
            return self
        if isinstance(self.values, ArrowTexts):
            return Texts.of(ArrowTexts(self.values.array.take(self.indices)))
        return Texts.of(self.cells())

    def distinct(self) -> "Texts":
        """Return the same cells, with each value listed once, in the order that they occur."""
        texts = self.compact()
        listed = in_arrow(texts.values).dictionary_encode()
        used = listed.indices.take(texts.indices).dictionary_encode()
        values = listed.dictionary.take(used.dictionary).to_pylist()
        return Texts(values, used.indices.to_numpy().astype(np.int64))


Column: TypeAlias = Floats | Texts
"""A numeric column is a float array in which NaN is an empty cell."""


@dataclass(frozen=True)
class Table:
    """Named columns of one length. `first_row` is how many rows of the file came before it."""

    columns: Mapping[str, Column]
    first_row: int = 0

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Column:
        self.require(name)
        return self.columns[name]

    def require(self, name: str, advice: str = "") -> None:
        """Refuse a table without this column. `advice` ends the sentence in place of a hint."""
        if name not in self.columns:
            ending = advice or f".{did_you_mean(name, self.columns)}"
            message = f'The table has no column "{name}"{ending}'
            raise InvalidTable(message, name, ErrorLocation(column_missing=True))

    def take(self, rows: Ints | Bools | slice) -> "Table":
        skipped = (rows.start or 0) if isinstance(rows, slice) else 0
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Table(columns, self.first_row + skipped)

    def compact(self) -> "Table":
        """Drop the texts that a part of a larger table no longer uses."""
        columns = {
            name: column.compact() if isinstance(column, Texts) else column
            for name, column in self.columns.items()
        }
        return Table(columns, self.first_row)

    def invalid(self, row: int, name: str, problem: str) -> InvalidValue:
        """Return the error for a cell, which reads `row 14, turnover: ` and then the problem."""
        return InvalidValue.with_rows(self.first_row + row + 1, f", {name}: {problem}", field=name)


def number_text(value: float) -> str:
    """Write a number in the shortest way that reads back equal: 7 for 7.0, nothing for NaN."""
    if value != value:
        return ""
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


def as_texts(column: Column) -> Texts:
    """Return a column as text, so that the number 7 and the code "7" are one category."""
    if isinstance(column, Texts):
        return column
    values, indices = np.unique(column, return_inverse=True)
    return Texts([number_text(value) for value in values.tolist()], indices)


def has_status(statuses: Column, *wanted: str) -> Bools:
    """Mark the cells that hold one of some statuses, however they are padded or capitalised."""
    texts = as_texts(statuses)
    return np.array([text.strip().lower() in wanted for text in texts.values])[texts.indices]


def from_arrow(columns: Mapping[str, Any], first_row: int = 0) -> Table:
    """Make a table of Arrow arrays of doubles or of text, in which null is an empty cell."""

    def column(cells: Any) -> Column:
        if pa.types.is_floating(cells.type):
            return np.array(cells.to_numpy(zero_copy_only=False), np.float64)
        texts = cells.cast(pa.string()).fill_null("").dictionary_encode()
        return Texts(ArrowTexts(texts.dictionary), texts.indices.to_numpy().astype(np.int64))

    return Table({name: column(cells) for name, cells in columns.items()}, first_row)


def to_arrow(table: Table) -> dict[str, Any]:
    return {
        name: in_arrow(column.values).cast(pa.string()).take(column.indices)
        if isinstance(column, Texts)
        else pa.array(column, pa.float64(), mask=np.isnan(column))
        for name, column in table.columns.items()
    }


def from_message(message: table_pb2.Table, first_row: int = 0) -> Table:
    """Decode a table, refusing repeated names and ragged columns."""
    names = Counter(column.name for column in message.columns)
    for name, count in names.items():
        if count > 1:
            raise InvalidTable(f'The table has {count} columns named "{name}".', name)
    table = Table({column.name: _decoded(column) for column in message.columns}, first_row)
    for name, column in table.columns.items():
        if len(column) != len(table):
            raise InvalidTable(
                f'Column "{name}" has {len(column)} cells, but "{next(iter(names))}" has '
                f"{len(table)}. Every column needs one cell for each row.",
                name,
            )
    return table


def _decoded(column: table_pb2.Column) -> Column:
    if not column.HasField("texts"):
        return np.array(column.numbers.values, dtype=np.float64)
    values = column.texts.values[:]
    if not column.texts.indices:
        return Texts.of(values)
    indices = np.array(column.texts.indices, dtype=np.int64)
    if indices.max() >= len(values):
        raise InvalidTable(
            f'Column "{column.name}" has the index {indices.max()}, but only {len(values)} values.',
            column.name,
        )
    return Texts(values, indices)


def to_message(table: Table) -> table_pb2.Table:
    message = table_pb2.Table()
    for name, column in table.columns.items():
        encoded = message.columns.add(name=name)
        if not isinstance(column, Texts):
            put_doubles(encoded, column.astype("<f8").tobytes())
        elif len(column.values) >= len(column):
            encoded.texts.SetInParent()
            encoded.texts.values.extend(column.cells())
        else:
            encoded.texts.values.extend(column.values)
            encoded.texts.indices.extend(column.indices.tolist())
    return message


def concatenate(tables: Iterable[Table]) -> Table:
    """Join the chunks of one table. A column that is text in any chunk becomes text."""
    chunks = [table for table in tables if table.columns]
    if len(chunks) < 2:
        return chunks[0] if chunks else Table({})
    for chunk in chunks[1:]:
        require_same_columns(chunks[0], chunk)
    columns = {name: _joined([chunk[name] for chunk in chunks]) for name in chunks[0].columns}
    return Table(columns, chunks[0].first_row)


def require_same_columns(first: Table, later: Table) -> None:
    for name in sorted(first.columns.keys() ^ later.columns.keys()):
        raise InvalidTable(f'Column "{name}" is in some chunks of the table but not all.', name)


def _joined(parts: list[Column]) -> Column:
    numbers = [part for part in parts if not isinstance(part, Texts)]
    if len(numbers) == len(parts):
        return np.concatenate(numbers)
    values: list[str] = []
    indices = []
    for part in map(as_texts, parts):
        used = part.compact()
        indices.append(used.indices + len(values))
        values.extend(used.values)
    return Texts(values, np.concatenate(indices))
