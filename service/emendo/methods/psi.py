"""The weight functions of M-estimation: w(u) = psi(u) / u for a residual u in units of scale."""

import math
from enum import IntEnum

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.compiled import kernel

NORMAL_MAD, NORMAL_UPPER_QUARTILE = 0.6745, 1.1503
"""The median of |e| for a standard normal e, as R's `MASS::rlm` rounds it, and the 75% point."""


class Psi(IntEnum):
    TUKEY = 0
    HUBER = 1
    HAMPEL = 2
    LEAST_SQUARES = 3

    @property
    def tuning(self) -> float:
        """The usual constant for a scale that estimates the standard deviation."""
        return (4.685, 1.345, 2.0, 1.0)[self]


@kernel
def weight(u: float, psi: int, tuning: float) -> float:
    """Return 1 at u = 0, falling toward 0. Hampel's corners are at 1, 2 and 4 times `tuning`."""
    size = abs(u) / tuning
    if psi == Psi.TUKEY.value:
        return (1.0 - size * size) ** 2 if size < 1.0 else 0.0
    if psi == Psi.LEAST_SQUARES.value or size <= 1.0:
        return 1.0
    if psi == Psi.HUBER.value or size <= 2.0:
        return 1.0 / size
    return (2.0 - 0.5 * size) / size if size < 4.0 else 0.0


@kernel
def _weigh_each(residuals: Floats, scale: float, psi: int, tuning: float, out: Floats) -> None:
    for i, residual in enumerate(residuals):
        u = residual / scale if scale > 0.0 else 0.0 if residual == 0.0 else math.inf
        out[i] = weight(u, psi, tuning)


def weights(residuals: Floats, scale: float, psi: int, tuning: float) -> Floats:
    """Return the `weight` of each residual. With a scale of 0, any but 0 is infinitely far."""
    out = np.empty(len(residuals))
    _weigh_each(np.ascontiguousarray(residuals), float(scale), int(psi), float(tuning), out)
    return out
