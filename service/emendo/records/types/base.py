"""What every type of variable can do."""

from abc import ABC, abstractmethod
from collections.abc import Set

import numpy as np

from emendo.methods.arrays import Floats, Marks
from emendo.records.numbers import CODE_ADVICE, parse_number
from emendo.records.states import State
from emendo.records.table import Column, Table, Texts, as_texts, number_text
from emendo.records.variables import Variable

REPORTED = State.REPORTED.value
UNREADABLE = len(State)
"""Stands in place of a state, for a cell that is no value of the type."""


class VariableType(ABC):
    """Converts between a variable's cells, which users see, and its values, which are floats."""

    has_levels = is_ordered = is_quantity = is_summable = whole_only = is_date = False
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
        """Refuse impossible options, and return the variable with what its options imply."""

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

    def readings(self, text: str, decimal_mark: str) -> list[float]:
        """Return the values that an unreadable text may spell, likeliest first."""
        return []

    def read_column(
        self, table: Table, name: str = "", advice: str = CODE_ADVICE
    ) -> tuple[Floats, Marks]:
        """Read the variable's column, or the one called `name`. An unreadable cell is an error."""
        name = name or self.variable.name
        values, states = self._read_cells(column := table[name])
        for row in np.flatnonzero(states == UNREADABLE)[:1]:
            (cell,) = as_texts(column[row : row + 1]).cells()
            raise table.invalid(row, name, self._why_unreadable(cell, advice))
        return values, states

    def _read_cells(self, column: Column) -> tuple[Floats, Marks]:
        """Read each distinct cell once."""
        if isinstance(column, Texts):
            texts = column.distinct()
            found, indices = [self.read(text) for text in texts.values], texts.indices
        else:
            numbers, indices = np.unique(column, return_inverse=True)
            found = [self.read(number if number == number else "") for number in numbers.tolist()]
        values, states = np.array(found, np.float64).reshape(-1, 2).T
        return values[indices], states.astype(np.uint8)[indices]

    def _why_unreadable(self, cell: str, advice: str) -> str:
        return f'"{cell[:60]}" is not a {self.variable.kind}. {advice}'
