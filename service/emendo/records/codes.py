"""Read the cells of a category as positions among its levels."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from emendo.methods.arrays import Floats, Marks
from emendo.records.numbers import parse_number, special_codes
from emendo.records.states import State
from emendo.records.table import Table, Texts, as_texts
from emendo.records.variables import UNSEEN, Variable
from emendo_client.cells import tidy

K = TypeVar("K")

_POINT_ZERO = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0{1,2}")
_SCIENTIFIC = re.compile(r"-?[1-9](\.[0-9]{1,14})?[Ee]\+(0[0-9]|1[0-4])")
TRUTHS = {"true": 1.0, "false": 0.0}


class Codebook:
    """Looks up a cell's value and state, the same way for a file and for one record."""

    def __init__(self, variable: Variable) -> None:
        self._by_text: dict[str, tuple[float, State]] = {
            code: (float(position), State.REPORTED) for position, code in enumerate(variable.levels)
        }
        for code, state in special_codes(variable).items():
            if isinstance(code, str):
                self._by_text[code] = (np.nan, state)
        # A spreadsheet or a JSON writer turns "01" into 1. That is "01" if no other code equals 1.
        self._by_number = self._keyed(lambda code: TRUTHS.get(code.lower(), parse_number(code)))
        self._by_spelling = self._keyed(_plainest)

    def _keyed(self, key: Callable[[str], K]) -> dict[K, tuple[float, State]]:
        """Return the codes by a key, without those that share theirs."""
        spellings: dict[K, list[str]] = {}
        for code in self._by_text:
            spellings.setdefault(key(code), []).append(code)
        return {k: self._by_text[codes[0]] for k, codes in spellings.items() if len(codes) == 1}

    def read(self, code: str, was_number: bool = False) -> tuple[float, State]:
        found = self._by_text.get(code)
        if found is None and was_number:
            found = self._by_number.get(float(code))
        return found or self._by_spelling.get(_plainest(code), (UNSEEN, State.REPORTED))

    def read_column(self, table: Table, name: str) -> tuple[Floats, Marks]:
        column = table[name]
        texts = as_texts(column).distinct()
        found = [self.read(code, not isinstance(column, Texts)) for code in texts.values]
        values = np.array([value for value, _ in found], np.float64)
        states = np.array([state for _, state in found], np.uint8)
        return values[texts.indices], states[texts.indices]


def _plainest(code: str) -> str:
    """Undo what programs add to a code: 47.0 or 4.7E+01 for 47, and TRUE or True for true."""
    code = tidy(code)
    if whole := _POINT_ZERO.fullmatch(code):
        return whole[1]
    if _SCIENTIFIC.fullmatch(code) and float(code).is_integer():
        return str(int(float(code)))
    return code.lower() if code.lower() in TRUTHS else code


def likeness(code: str) -> str:
    """Return what `East`, `EAST` and `East.` share. They differ, but probably by a slip."""
    return unicodedata.normalize("NFKC", code).casefold().rstrip(".")


def in_natural_order(codes: Iterable[str]) -> tuple[str, ...]:
    """Sort codes by their value if all are numbers, and otherwise as text."""
    texts = sorted(set(codes))
    return tuple(sorted(texts, key=float) if all_numbers(texts) else texts)


def all_numbers(codes: Iterable[str]) -> bool:
    return all(parse_number(code) is not None for code in codes)
