"""Densities of standardised residuals, in tables."""

import math

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.routines import routine

REACH = 40.0  # a table runs from -REACH to REACH
PER_UNIT = 8.0
GRID = np.arange(-REACH * PER_UNIT, REACH * PER_UNIT + 1) / PER_UNIT
FLOOR = 1e-12
_PLACES = 2 * REACH * PER_UNIT

BROAD = 0.375 * (1 + GRID**2 / 4) ** -2.5  # Student's t with 4 degrees of freedom


@routine
def density(shape: Floats, residual: float) -> float:
    place = (residual + REACH) * PER_UNIT
    return _between(shape, place) if 0 <= place < _PLACES else FLOOR


@routine
def add_densities(
    shape: Floats, offset: float, slope: float, nodes: Floats, each: Floats, weight: float,
    total: Floats,
) -> None:  # fmt: skip
    """Write the `density` of `offset - slope * node` for ascending nodes, and add it to a total."""
    start, step = (offset + REACH) * PER_UNIT, slope * PER_UNIT
    first, last = start - step * nodes[0], start - step * nodes[len(nodes) - 1]
    if 0 <= first < _PLACES and 0 <= last < _PLACES:
        for g in range(len(nodes)):
            each[g] = value = _between(shape, start - step * nodes[g])
            total[g] += weight * value
    else:
        for g in range(len(nodes)):
            each[g] = value = density(shape, offset - slope * nodes[g])
            total[g] += weight * value


@routine
def _between(shape: Floats, place: float) -> float:
    k = int(place)
    # Unsigned indices need no test for counting from the end.
    low, high = shape[np.uint64(k)], shape[np.uint64(k + 1)]
    return float(low + (place - k) * (high - low))


@routine
def broad(residual: float, scale: float) -> float:
    """Return the density that `BROAD` tabulates, at any distance."""
    base = 1 + (residual / scale) ** 2 / 4
    return 0.375 / (scale * base**2 * math.sqrt(base))
