"""A multiple-choice answer. It is a category whose levels are the combinations seen at fit.

Any other combination of the choices is valid too. Its value is unseen, with one bit for each
choice in its detail, so that rules judge it exactly.
"""

from collections.abc import Set
from dataclasses import replace

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records import options, unseen
from emendo.records.numbers import parse_number
from emendo.records.table import Column, Table, Texts, number_text
from emendo.records.types.base import REPORTED
from emendo.records.types.category import Category
from emendo.records.variables import UNSEEN, Variable
from emendo_client import choices
from emendo_client.cells import tidy

MOST_CHOICES = unseen.DETAIL_BITS - 1
_VALID = 1 << MOST_CHOICES  # keeps an empty selection apart from an invalid answer


class Multiple(Category):
    options = ("levels",)

    def __init__(self, variable: Variable) -> None:
        super().__init__(variable)
        self.bits = {choice: 1 << k for k, choice in enumerate(variable.choices)}
        self.selections = [self._selection(level) or 0 for level in variable.levels]
        """For each level, the bits of its choices."""
        self._by_selection = {bits: float(k) for k, bits in reversed([*enumerate(self.selections)])}

    def checked(self, path: str) -> Variable:
        listed = super().checked(path).levels
        if not 0 < len(listed) <= MOST_CHOICES:
            raise options.invalid(path, "levels", f"List its choices, at most {MOST_CHOICES}.")
        for choice in listed:
            if ";" in choice or choice.startswith("[") or choice != choice.strip():
                problem = f'"{choice}" has a semicolon, a leading [, or a space at one end.'
                raise options.invalid(path, "levels", f"{problem} Recode that choice.")
        return replace(self.variable, choices=listed, levels=())

    def learnt(self, table: Table, codes: Set[str]) -> Variable:
        seen = {bits for code in codes if (bits := self._selection(code)) is not None}
        ordered = sorted(seen or self.bits.values(), key=lambda bits: (bits.bit_count(), bits))
        return replace(self.variable, levels=tuple(map(self._text, ordered)))

    def read(self, cell: float | str) -> tuple[float, int]:
        text = tidy(cell) if isinstance(cell, str) else number_text(cell) or "NaN"
        if found := self._by_text.get(text):
            return found
        if (bits := self._selection(text)) is None:
            number = parse_number(text)
            if number is not None and number in self.special_codes:
                return float("nan"), self.special_codes[number]
            return UNSEEN, REPORTED
        return self._by_selection.get(bits, unseen.value_with(bits | _VALID)), REPORTED

    def write(self, value: float) -> str:
        if value >= 0:
            return super().write(value)
        return self._text(unseen.details_of(np.array([value])).item())

    def write_column(self, values: Floats) -> Column:
        found, indices = np.unique(values, return_inverse=True)
        return Texts([self.write(v) if self.accepts(v) else "" for v in found.tolist()], indices)

    def accepts(self, value: float) -> bool:
        return value >= 0 or value < UNSEEN

    def selected(self, text: str) -> set[str] | None:
        """Return the choices in a text, or None if it is invalid."""
        found = choices.split(text, self.bits)
        if found is None and (number := parse_number(text)) is not None:
            # A spreadsheet turns the single choice "01" into 1.
            equal = {choice for choice in self.bits if parse_number(choice) == number}
            return equal if len(equal) == 1 else None
        return found

    def _selection(self, text: str) -> int | None:
        found = self.selected(text)
        return None if found is None else sum(self.bits[choice] for choice in found)

    def _text(self, bits: int) -> str:
        listed = self.variable.choices
        found = [choice for choice in listed if bits & self.bits[choice]]
        return choices.joined(found, listed, choices.usual_mark(listed))
