"""A category. The value of a code is its position among the variable's levels."""

import math
import re
from collections.abc import Callable, Hashable, Set
from dataclasses import replace

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records import options, patterns, unseen
from emendo.records.codes import TRUTHS, all_numbers, in_natural_order
from emendo.records.numbers import parse_number
from emendo.records.table import Column, Table, Texts, number_text
from emendo.records.types.base import REPORTED, VariableType
from emendo.records.variables import Variable
from emendo_client.cells import tidy

_POINT_ZERO = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0{1,2}")
_SCIENTIFIC = re.compile(r"-?[1-9](\.[0-9]{1,14})?[Ee]\+(0[0-9]|1[0-4])")


class Category(VariableType):
    has_levels = True
    options: tuple[str, ...] = ("levels", "hierarchy")

    def __init__(self, variable: Variable) -> None:
        super().__init__(variable)
        self._by_text = {code: (float(k), REPORTED) for k, code in enumerate(variable.levels)}
        for code, state in self.special_codes.items():
            if isinstance(code, str):
                self._by_text[code] = (math.nan, state)
        # A spreadsheet or a JSON writer turns "01" into 1. That is "01" if no other code equals 1.
        self._by_number = self._keyed(lambda code: TRUTHS.get(code.lower(), parse_number(code)))
        self._by_spelling = self._keyed(_plainest)
        # With a list of codes, an unseen one is invalid, and has no place in the hierarchy.
        prefixes = () if variable.closed else variable.prefixes
        self._details = {prefix: k for k, prefix in enumerate(prefixes, 1)}
        self._longest = max(map(len, prefixes), default=0)
        widths = {len(level) for level in variable.levels} if prefixes else set()
        self._width = widths.pop() if len(widths) == 1 else 0
        self._matchers = [patterns.matcher(pattern) for pattern in variable.patterns]

    def _keyed(self, key: Callable[[str], Hashable]) -> dict[Hashable, tuple[float, int]]:
        """Return the codes by a key, without those that share theirs."""
        spellings: dict[Hashable, list[str]] = {}
        for code in self._by_text:
            spellings.setdefault(key(code), []).append(code)
        return {k: self._by_text[codes[0]] for k, codes in spellings.items() if len(codes) == 1}

    def checked(self, path: str) -> Variable:
        if "" in self.variable.levels:
            problem = "A level cannot be empty: that is a missing answer."
            raise options.invalid(path, "levels", problem)
        return self.variable

    def learnt(self, table: Table, codes: Set[str]) -> Variable:
        if self.variable.closed:
            return self.variable
        if self.is_ordered and not all_numbers(codes):
            problem = "An ordinal whose codes are words needs its levels, from lowest to highest."
            raise options.invalid(f"variables.{self.variable.name}", "levels", problem)
        return replace(self.variable, levels=in_natural_order(codes))

    def read(self, cell: float | str) -> tuple[float, int]:
        code = cell if isinstance(cell, str) else number_text(cell) or "NaN"
        found = self._by_text.get(code) or self._by_number.get(cell)
        return found or self._by_spelling.get(_plainest(code)) or (self._unseen(cell), REPORTED)

    def _unseen(self, cell: float | str) -> float:
        # As a number, 0112 has lost its leading zero.
        code = _plainest(cell) if isinstance(cell, str) else number_text(cell).zfill(self._width)
        fits = patterns.detail_of(tidy(cell) if isinstance(cell, str) else code, self._matchers)
        for length in range(min(len(code), self._longest), 0, -1):
            if detail := self._details.get(code[:length]):
                return unseen.value_with(detail | fits)
        return unseen.value_with(fits)

    def write(self, value: float) -> str:
        return self.variable.levels[int(value)]

    def write_column(self, values: Floats) -> Column:
        positions = np.where(values >= 0, values + 1, 0).astype(np.int64)
        return Texts(("", *self.variable.levels), positions)

    def accepts(self, value: float) -> bool:
        return value >= 0


def _plainest(code: str) -> str:
    """Undo what programs add to a code: 47.0 or 4.7E+01 for 47, and TRUE or True for true."""
    code = tidy(code)
    if whole := _POINT_ZERO.fullmatch(code):
        return whole[1]
    if _SCIENTIFIC.fullmatch(code) and float(code).is_integer():
        return str(int(float(code)))
    return code.lower() if code.lower() in TRUTHS else code
