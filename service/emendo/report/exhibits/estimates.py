"""A table of estimates, with each confidence interval drawn beside its figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from emendo.methods.arrays import Floats
from emendo.report.wording import percent, roughly

MOST_ROWS, MOST_TABLES = 50, 40


class Interval(NamedTuple):
    """Positions on the scale, from 0 to 100. The ends are None if there is no interval."""

    point: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class EstimateExhibit:
    """The first rows of one estimate. A row has a cell for each of `labels`, then of `figures`."""

    name: str
    statistic: str
    labels: Sequence[str]
    figures: Sequence[str]
    rows: Sequence[Sequence[str]]
    remarks: Sequence[str]  # of each row: its marks and its failed rules
    values: Floats  # a row each of estimates, low ends and high ends
    cells: int  # with those that are not shown

    @cached_property
    def _range(self) -> tuple[float, float]:
        known = self.values[np.isfinite(self.values)]
        # From zero, the width of an interval can be judged against the size of its estimate.
        if self.statistic in ("total", "share") or len(self.rows) == 1 or not len(known):
            known = np.append(known, 0.0)
        if not np.ptp(known):
            return float(known[0]), float(known[0] + (abs(known[0]) or 1))
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(known.min(), known.max())
        return float(ticks[0]), float(ticks[-1])

    def ends(self) -> list[str]:
        """Return the labels of the scale's ends."""
        if self.statistic == "share":
            return [percent(end).replace(".0%", "%") for end in self._range]
        return [roughly(end, short=True) for end in self._range]

    def interval(self, row: int) -> Interval | None:
        first, last = self._range
        point, low, high = np.round(
            100 * (self.values[:, row] - first) / (last - first), 2
        ).tolist()
        if not np.isfinite(point):
            return None
        return (
            Interval(point, low, high) if np.isfinite(high - low) else Interval(point, None, None)
        )


@dataclass(frozen=True)
class Estimates:
    file: str
    exhibits: Sequence[EstimateExhibit]
    count: int  # with the estimates that are not shown
    cells: int
    marked: int
    meanings: dict[str, str]  # of the marks that occur
    is_pooled: bool  # over several imputations
