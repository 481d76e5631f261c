"""Find each record's class in a `by` classification."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.compiled import kernel
from emendo.records import options
from emendo.records.variables import Variable


@dataclass(frozen=True)
class Classification:
    """The classes of a cross-classification that occurred at fit."""

    positions: Ints  # its variables
    sizes: Ints  # their numbers of levels
    keys: Ints  # the classes' codes as mixed-radix numbers, ascending
    first: int  # the number of its first class among the step's fits

    @classmethod
    def observe(
        cls, by: Sequence[int], variables: Sequence[Variable], values: Floats, first: int, path: str
    ) -> "Classification":
        sizes = [len(variables[j].levels) for j in by]
        if math.prod(sizes) >= 2**62:
            raise options.invalid(path, "by", "These variables have too many combinations.")
        columns, radices = np.array(by, np.int64), np.array(sizes, np.int64)
        keys = np.unique(_keys(values, columns, radices))
        return cls(columns, radices, keys[keys >= 0], first)

    def members(self, values: Floats) -> Iterator[tuple[int, Ints]]:
        """Yield each fit's number with the rows of its class, if it has any."""
        if not len(self.keys):
            return
        keys = _keys(values, self.positions, self.sizes)
        order = np.argsort(keys, kind="stable")
        distinct, starts = np.unique(keys[order], return_index=True)
        places = np.searchsorted(self.keys, distinct).clip(max=len(self.keys) - 1)
        for key, place, rows in zip(distinct, places, np.split(order, starts[1:]), strict=False):
            if self.keys[place] == key:
                yield self.first + int(place), rows

    def codes(self, fit: int, variables: Sequence[Variable]) -> tuple[tuple[str, str], ...]:
        """Return the (variable, code) pairs of a class."""
        levels = np.unravel_index(self.keys[fit - self.first], self.sizes.tolist())
        used = [variables[j] for j in self.positions.tolist()]
        return tuple((v.name, v.levels[level]) for v, level in zip(used, levels, strict=True))


@kernel
def _keys(values: Floats, positions: Ints, sizes: Ints) -> Ints:
    """Return each record's key, or -1 if one of its codes is missing or unseen."""
    keys = np.zeros(len(values), np.int64)
    for i in range(len(values)):
        for k in range(len(positions)):
            code = values[i, positions[k]]
            if not code >= 0:
                keys[i] = -1
                break
            keys[i] = keys[i] * sizes[k] + int(code)
    return keys
