"""The ratio model y = R x + e, whose errors have a variance in proportion to x."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.scatter import Scatter

_LEAST_FREEDOM = 2


@dataclass(frozen=True)
class Rate:
    ratio: float
    scatter: Scatter  # of e / sqrt(x)
    signed: bool = True  # some y is negative, so a draw may be

    @classmethod
    def fit(
        cls, y: Floats, x: Floats, weights: Floats, observed: bool, given: float | None = None
    ) -> Self:
        """Estimate R = sum(g y) / sum(g x), unless it is given. No x may be negative.

        The variance is sum(g e^2) / sum(g x), and that of R is the sandwich estimate. Both then
        suit a total even if the errors grow faster or slower than the model says.
        """
        size = (weights * x).sum()
        ratio = float((weights * y).sum() / size) if given is None else given
        freedom = len(y) - (given is None)
        if freedom < _LEAST_FREEDOM or not size > 0:
            return cls(ratio, Scatter.normal(0.0, 0, np.zeros((1, 1))))
        errors, correction = y - ratio * x, len(y) / freedom
        variance = correction * (weights * errors**2).sum() / size
        own = correction * ((weights * errors / size) ** 2).sum() if given is None else 0.0
        scatter = Scatter.normal(variance, freedom, np.full((1, 1), own))
        if observed:
            sized = x > 0
            scatter = scatter.observing(errors[sized] / np.sqrt(x[sized]), weights[sized])
        return cls(ratio, scatter, bool((y < 0).any()))
