"""Find a target that is an exact linear function of one covariate, which leaves cannot follow."""

from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats

_FEWEST_POINTS = 5
_SHARE_ON_THE_LINE = 0.75
_ROUNDING = 1e-9


class Line(NamedTuple):
    target: int
    covariate: int
    intercept: float
    slope: float

    @classmethod
    def through(cls, target: int, covariate: int, x: Floats, y: Floats) -> Self | None:
        """Return the sloping line on which three quarters of the points lie, if there is one."""
        known = ~np.isnan(x) & ~np.isnan(y)
        x, y = x[known], y[known]
        places, first = np.unique(x, return_index=True)
        if len(places) < _FEWEST_POINTS:
            return None
        # Each point is in one pair at most, so a quarter of them cannot spoil over half the pairs.
        half, heights = len(places) // 2, y[first]
        slope = float(
            np.median((heights[-half:] - heights[:half]) / (places[-half:] - places[:half]))
        )
        line = cls(target, covariate, float(np.median(y - slope * x)), slope)
        on = line.holds(x, y)
        is_exact = on.mean() >= _SHARE_ON_THE_LINE and len(np.unique(y[on])) >= _FEWEST_POINTS
        return line if is_exact else None

    def at(self, x: Floats) -> Floats:
        return self.intercept + self.slope * x

    def holds(self, x: Floats, y: Floats) -> Bools:
        return np.abs(y - self.at(x)) <= _ROUNDING * (np.abs(y) + abs(self.intercept))
