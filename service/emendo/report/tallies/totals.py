"""A number's weighted total, before and after, with the change split by cause."""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.report.tallies.causes import Cause


@dataclass(frozen=True)
class Account:
    """Totals rounded for print, such that `before` and the `changes` add up to `after`."""

    decimals: int
    before: Fraction
    after: Fraction
    changes: dict[Cause, Fraction]


class Totals:
    """Sums are fractions, so that one absurd answer cannot round the others away."""

    def __init__(self) -> None:
        self.before = self.after = Fraction(0)
        self.changes: dict[Cause, Fraction] = {}
        self.cells: Counter[Cause] = Counter()
        self.by_stage = np.zeros(1)
        """The edited total under the weights of each stage."""
        self._weights_before = self._weights_after = 0.0
        self._size = self._size_made = self._size_kept = 0.0

    def add(
        self, before: Floats, after: Floats, causes: Ints, flagged: Bools, weights: Floats
    ) -> None:
        design = weights[0]
        self._weights_before += design[~np.isnan(before)].sum()
        self._weights_after += design[~np.isnan(after)].sum()
        after = np.nan_to_num(after)
        old, new = design * np.nan_to_num(before), design * after
        for cause in map(Cause, np.flatnonzero(np.bincount(causes)).tolist()):
            cells = causes == cause
            was, now = Fraction(old[cells].sum()), Fraction(new[cells].sum())
            self.before, self.after = self.before + was, self.after + now
            if cause is not Cause.UNCHANGED:
                self.changes[cause] = self.changes.get(cause, 0) + now - was
                self.cells[cause] += int(cells.sum())
        self.by_stage = self.by_stage + (weights * after).sum(axis=1)
        sizes, stands = np.abs(new), causes == Cause.UNCHANGED
        self._size += sizes.sum()
        self._size_made += sizes[~stands].sum()
        self._size_kept += sizes[stands & flagged].sum()

    @property
    def relative_change(self) -> float:
        return _ratio(self.after - self.before, abs(self.before))

    @property
    def weighting_change(self) -> float:
        return _ratio(self.by_stage[-1] - self.by_stage[0], abs(self.by_stage[0]))

    @property
    def movement(self) -> float:
        """How much editing did, from 0, with no cause cancelling another."""
        moved = sum(map(abs, self.changes.values()))
        return float(moved / (max(abs(self.before), abs(self.after)) or 1))

    @property
    def means(self) -> tuple[float, float]:
        return _ratio(self.before, self._weights_before), _ratio(self.after, self._weights_after)

    @property
    def share_made(self) -> float:
        """The share of the edited total, without signs, in values that editing supplied."""
        return _ratio(self._size_made, self._size)

    @property
    def share_kept(self) -> float:
        """The same for flagged values that stand."""
        return _ratio(self._size_kept, self._size)

    def account(self) -> Account:
        """Round to five digits or to units, and give the odd units to the largest remainders."""
        smaller = min(filter(None, (abs(self.before), abs(self.after))), default=Fraction(1))
        decimals = min(max(4 - math.floor(math.log10(smaller)), 0), 9)
        while decimals and all(
            (value * 10 ** (decimals - 1)).denominator == 1
            for value in (self.before, *self.changes.values())
        ):
            decimals -= 1
        unit, half = Fraction(1, 10**decimals), Fraction(1, 2)
        before, after = (math.floor(total / unit + half) for total in (self.before, self.after))
        units = {cause: self.changes[cause] // unit for cause in sorted(self.changes)}
        by_remainder = sorted(units, key=lambda cause: -(self.changes[cause] % unit))
        for cause in by_remainder[: after - before - sum(units.values())]:
            units[cause] += 1
        changes = {cause: count * unit for cause, count in units.items()}
        return Account(decimals, before * unit, after * unit, changes)


def _ratio(part: Fraction | float, whole: Fraction | float) -> float:
    return float(part) / float(whole) if whole else math.nan
