"""Fit the densities of standardised residuals: skewed, heavy-tailed mixtures of normals."""

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic.shapes import FLOOR, GRID, PER_UNIT, REACH

# Each width has a component shifted down, a centred one and one shifted up. True values fall far
# below their expectation more often than they rise far above it.
_WIDTHS = np.repeat([0.4, 0.7, 1.0, 1.6, 2.8, 5.0, 10.0], 3)
_SHIFTS = np.tile([-1.0, 0.0, 1.0], 7)
_PRIOR = np.repeat([0.05, 0.3, 0.45, 0.15, 0.04, 0.008, 0.002], 3) * np.tile([0.3, 0.55, 0.15], 7)
_BASIS = np.exp(-0.5 * (GRID / _WIDTHS[:, None] - 0.8 * _SHIFTS[:, None]) ** 2)
_BASIS /= _BASIS.sum(axis=1, keepdims=True) / PER_UNIT
_PRIOR_RECORDS = 60.0
_NARROWEST = 1.6


def fit_shape(residuals: Floats, weights: Floats, widest_down: float, widest_up: float) -> Floats:
    """Fit the mixture by EM on a histogram, and return its table.

    Components beyond the widest are all but ruled out, or they would absorb the gross errors.
    """
    bins = np.rint((np.clip(residuals, -REACH, REACH) + REACH) * PER_UNIT).astype(np.int64)
    counts = np.bincount(bins, weights, len(GRID))
    basis, counts = _BASIS[:, counts > 0], counts[counts > 0]
    widest = np.maximum(np.where(_SHIFTS < 0, widest_down, widest_up), _NARROWEST)
    allowed = widest >= _WIDTHS
    prior = _PRIOR * np.where(allowed, 1, 0.01 * (widest / _WIDTHS) ** 4)
    shares = prior
    for _ in range(25):
        claimed = shares * (basis @ (counts / (shares @ basis + FLOOR)))
        shares = allowed * claimed + _PRIOR_RECORDS * prior
        shares /= shares.sum()
    return np.asarray(shares @ _BASIS + FLOOR)


def quantiles(table: Floats, levels: list[float]) -> Floats:
    return np.interp(levels, (np.cumsum(table) - table / 2) / table.sum(), GRID)
