"""What every type of variable can do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Set

import numpy as np

from emendo.methods.arrays import Floats, Ints, Marks
from emendo.records.numbers import CODE_ADVICE, parse_number
from emendo.records.states import State
from emendo.records.table import Column, Table, Texts, number_text
from emendo.records.variables import Variable
from emendo_client.errors import InvalidValue

REPORTED = State.REPORTED.value
UNREADABLE = len(State)
"""Stands in place of a state, for a cell that is no value of the type."""


class VariableType(ABC):
    """Converts between a variable's cells, which users see, and its values, which are floats."""

    has_levels = is_ordered = is_quantity = is_summable = whole_only = False
    options: tuple[str, ...] = ()
    """The options of a spec's variable that this type takes, of those that not all types take."""
    typing_hint = "please_check"
    """The key of the message for a respondent whose answer is unreadable."""

    def __init__(self, variable: Variable) -> None:
        self.variable = variable
        self.special_codes: dict[str | float, int] = {"": State.MISSING.value}
        """The state of each missing and not-applicable code, as text and as a number."""
        for state, codes in (
            (State.MISSING.value, variable.missing_codes),
            (State.NOT_APPLICABLE.value, variable.not_applicable_codes),
        ):
            for code in codes:
                self.special_codes[code] = state
                if (number := parse_number(code)) is not None:
                    self.special_codes[number] = state

    @abstractmethod
    def checked(self, path: str) -> Variable:
        """Refuse impossible options, and return the variable with what they imply."""

    @abstractmethod
    def learnt(self, table: Table, codes: Set[str]) -> Variable:
        """Fill in what the spec leaves open. `codes` are those that undeclared levels must hold."""

    @abstractmethod
    def read(self, cell: float | str) -> tuple[float, int]:
        """Return a cell's value and its state, or NaN and `UNREADABLE`. An empty cell is ""."""

    @abstractmethod
    def write(self, value: float) -> float | str:
        """Return a value as a cell, for a reply. It must be one that the type `accepts`."""

    @abstractmethod
    def write_column(self, values: Floats) -> Column:
        """Return values as a column. NaN and an unseen code become empty cells."""

    @abstractmethod
    def accepts(self, value: float) -> bool:
        """Whether the value, if written and read back, would be a valid answer."""

    def text(self, value: float) -> str:
        """Return a value as text, for a message."""
        cell = self.write(value)
        return cell if isinstance(cell, str) else number_text(cell)

    def why_unreadable(self, cell: float | str, advice: str) -> str:
        return f'"{str(cell)[:60]}" is not a {self.variable.kind}. {advice}'

    def read_column(
        self, table: Table, name: str = "", advice: str = CODE_ADVICE
    ) -> tuple[Floats, Marks]:
        """Read the variable's column, or the one called `name`. An unreadable cell is an error."""
        name = name or self.variable.name
        values = self._read_plain(table[name])
        states, rest = np.full(len(values), REPORTED, np.uint8), np.flatnonzero(np.isnan(values))
        cells, indices = _distinct(table[name][rest])
        found = np.array([self.read(cell) for cell in cells], np.float64).reshape(-1, 2)
        values[rest], states[rest] = found[:, 0][indices], found[:, 1].astype(np.uint8)[indices]
        for k in np.flatnonzero(states[rest] == UNREADABLE)[:1]:
            problem = self.why_unreadable(cells[indices[k]], advice)
            raise InvalidValue(f"{table.place(rest[k], name)}: {problem}", name)
        return values, states

    def _read_plain(self, column: Column) -> Floats:
        """A shortcut for speed: the values of the ordinary cells, and NaN where `read` decides."""
        return np.full(len(column), math.nan)


def _distinct(column: Column) -> tuple[list[float | str], Ints]:
    if isinstance(column, Texts):
        texts = column.distinct()
        return list(texts.values), texts.indices
    numbers, indices = np.unique(column, return_inverse=True)
    return [number if number == number else "" for number in numbers.tolist()], indices
