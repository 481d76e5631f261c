"""Heaps: values that far more respondents give than the values next to them, such as a set fee."""

import numpy as np

from emendo.methods.arrays import Floats

_TIMES_NEIGHBOURS = 3.0
_SHARE_OF_OTHERS = 0.15
_LEAST_COUNT = 2.0


def heap_weights(values: Floats, step: float) -> Floats:
    """Return each answer's weight in its item's spread: below 1 on a heap, 0 if zero or missing.

    Otherwise a heap would shrink the spread to nothing, and every other answer would look wrong.
    """
    sized = np.abs(values) > 0
    distinct, place, counts = np.unique(values[sized], return_inverse=True, return_counts=True)
    adjacent = np.diff(distinct) <= 1.01 * step
    neighbours = np.zeros(len(distinct))
    neighbours[1:] = counts[:-1] * adjacent
    neighbours[:-1] = np.maximum(neighbours[:-1], counts[1:] * adjacent)
    most = np.maximum(_TIMES_NEIGHBOURS * neighbours, _SHARE_OF_OTHERS * (sized.sum() - counts))
    weights = np.zeros(len(values))
    weights[sized] = np.minimum(np.maximum(most, _LEAST_COUNT) / counts, 1)[place]
    return weights
