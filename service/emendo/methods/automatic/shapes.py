"""Densities of standardised residuals, in tables."""

import math

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.routines import routine

REACH = 40.0  # a table runs from -REACH to REACH
PER_UNIT = 8.0
GRID = np.arange(-REACH * PER_UNIT, REACH * PER_UNIT + 1) / PER_UNIT
FLOOR = 1e-12

BROAD = 0.375 * (1 + GRID**2 / 4) ** -2.5  # Student's t with 4 degrees of freedom


@routine
def density(shape: Floats, residual: float) -> float:
    place = (residual + REACH) * PER_UNIT
    if not 0 <= place < 2 * REACH * PER_UNIT:
        return FLOOR
    k = int(place)
    # Unsigned indices need no test for counting from the end.
    low, high = shape[np.uint64(k)], shape[np.uint64(k + 1)]
    return float(low + (place - k) * (high - low))


@routine
def broad(residual: float, scale: float) -> float:
    """Return the density that `BROAD` tabulates, at any distance."""
    base = 1 + (residual / scale) ** 2 / 4
    return 0.375 / (scale * base**2 * math.sqrt(base))
