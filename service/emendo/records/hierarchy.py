"""The wider classes of a hierarchical code, such as an industry's division."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emendo.methods.arrays import Floats, Marks
from emendo.records.codes import in_natural_order
from emendo.records.states import State
from emendo.records.unseen import PREFIX_MASK, details_of
from emendo.records.variables import UNSEEN, Kind, Variable


def wider_class(code: Variable, name: str, length: int) -> Variable:
    """Return the variable that holds the first `length` characters of a code."""
    levels = in_natural_order(level[:length] for level in code.levels)
    return Variable(name, Kind.CATEGORY, levels, wider_than=code.name, prefix_length=length)


def with_prefixes(code: Variable, named: Sequence[str], lengths: Sequence[int]) -> Variable:
    """Keep the prefixes that rules name, and those of the levels, to place unseen codes by."""
    prefixes = {*named, *(level[:length] for level in code.levels for length in lengths)}
    return replace(code, prefixes=tuple(sorted(prefixes)))


@dataclass(frozen=True)
class WiderClass:
    """Fills the column `position` from the column `code`."""

    position: int
    code: int
    by_level: Floats
    by_detail: Floats

    @classmethod
    def all_of(cls, variables: Sequence[Variable]) -> list["WiderClass"]:
        positions = {variable.name: j for j, variable in enumerate(variables)}
        found = []
        for j, wider in enumerate(variables):
            if wider.wider_than:
                code, length = variables[positions[wider.wider_than]], wider.prefix_length
                levels = {level: float(k) for k, level in enumerate(wider.levels)}
                by_level = [levels[level[:length]] for level in code.levels]
                by_detail = [
                    levels.get(prefix[:length], UNSEEN) if len(prefix) >= length else UNSEEN
                    for prefix in ("", *code.prefixes)
                ]
                found.append(cls(j, positions[code.name], np.array(by_level), np.array(by_detail)))
        return found

    def fill(self, values: Floats, states: Marks) -> None:
        codes, classes = values[:, self.code], np.full(len(values), np.nan)
        seen, unseen = codes >= 0, codes < 0
        classes[seen] = self.by_level[codes[seen].astype(np.int64)]
        classes[unseen] = self.by_detail[details_of(codes[unseen]) & PREFIX_MASK]
        values[:, self.position] = classes
        states[:, self.position] = np.where(
            seen | unseen, State.REPORTED.value, states[:, self.code]
        )
