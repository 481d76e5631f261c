"""What every shape of table offers, and how an edited cell keeps its column's type."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, TypeAlias

from emendo_client import codec
from emendo_client.cells import Cell, answer, cell, is_moment, text
from emendo_client.dates import ISO_FORMAT
from emendo_client.errors import InvalidTable
from emendo_client.v1.table_pb2 import Column, Table

Columns: TypeAlias = Mapping[str, Sequence[Cell]]
Changes: TypeAlias = Mapping[str, Mapping[int, Cell]]
"""For each column, its new cells by row position."""
Encoder: TypeAlias = Callable[[Column, int, int], None]


class CallerTable(ABC):
    """A table that the caller passed, in any shape. Nothing here alters it."""

    names: list[str]
    rows: int

    @abstractmethod
    def values(self, name: str) -> list[Any]: ...

    @abstractmethod
    def shaped(self, columns: Columns) -> Any:
        """Return other columns in this table's shape."""

    @abstractmethod
    def edited(self, changes: Changes, added: Columns) -> Any:
        """Return a copy with some cells changed, and with columns added or replaced."""

    def aligned(self, columns: Columns, kept: Collection[str]) -> Any:
        """Return a result with one row for each record, where `kept` are this table's columns."""
        return self.shaped({n: self.values(n) if n in kept else c for n, c in columns.items()})

    def encoder(self, name: str) -> Encoder:
        cells = [answer(value, name) for value in self.values(name)]
        as_text = any(isinstance(value, str) for value in cells)
        return lambda column, start, stop: codec.put_cells(column, cells[start:stop], as_text)

    def chunks(self, wanted: Collection[str] | None = None) -> Iterator[Table]:
        """Yield the wanted columns that the table has, or all of them, as messages."""
        names = [name for name in self.names if wanted is None or name in wanted]
        encoders = {name: self.encoder(name) for name in names or self.names[:1]}

        def encode(start: int, stop: int) -> Table:
            table = Table()
            for name, fill in encoders.items():
                fill(table.columns.add(name=name), start, stop)
            return table

        return codec.chunks(self.rows, encode)


def distinct_names(keys: Collection[Any]) -> dict[str, Any]:
    """Return a table's own column keys by their names as text."""
    for name, count in Counter(map(str, keys)).items():
        if count > 1:
            raise InvalidTable(f'The table has {count} columns named "{name}".', name)
    return {str(key): key for key in keys}


def overwritten(values: list[Any], changes: Mapping[int, Cell]) -> list[Any]:
    """Return the values with their changes, each in the type that the column's others have."""
    kinds = {_kind(value) for value in values if cell(value, "") is not None}
    # A date, a period or an interval travels as its text, and comes back as itself.
    own = {} if kinds <= {str, int, float} else {text(answer(v, "")): v for v in values}
    moment = next(
        (v for key, v in own.items() if key and (isinstance(v, date) or is_moment(v))), None
    )
    result = list(values)
    for row, new in changes.items():
        if isinstance(new, str) and new in own:
            result[row] = own[new]
        elif moment is not None and (day := ISO_FORMAT.read(text(new))) and text(new) == str(day):
            result[row] = _day_like(day, moment)
        else:
            result[row] = _like(new, kinds)
    return result


def _day_like(day: date, other: Any) -> Any:
    """Return a date in the type of another, and at midnight in its time zone."""
    if isinstance(other, datetime):
        return type(other)(year=day.year, month=day.month, day=day.day, tzinfo=other.tzinfo)
    return type(other)(day).astype(other.dtype) if is_moment(other) else day


def _kind(value: Any) -> type:
    return type(value.item() if hasattr(value, "item") and not is_moment(value) else value)


def _like(new: Cell, kinds: set[type]) -> Any:
    if new is None:
        return None
    if kinds == {str}:
        return text(new)
    if kinds == {bool} and new in ("True", "False"):
        return new == "True"
    if kinds == {Decimal} and _number(new) is not None:
        return Decimal(text(new))
    if kinds and kinds <= {int, float} and (number := _number(new)) is not None:
        return int(number) if kinds == {int} and number == int(number) else float(number)
    return new


def _number(new: float | str) -> float | None:
    """Return a code as a number, if it reads back as that same code: 7 for "7", but not "07"."""
    if not isinstance(new, str):
        return new
    for parse in (int, float):
        try:
            number = parse(new)
        except ValueError:
            continue
        if number - number == 0 and text(cell(number, "")) == new:
            return number
    return None
