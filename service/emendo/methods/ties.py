"""A scale for data in which many records lie exactly on one line.

Many people work 40 hours, and many firms repeat last month's staff. A robust scale then shrinks
toward zero, and every other answer looks like an error.
"""

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.least_squares import Matrix, least_scale, residuals, solve
from emendo.methods.psi import NORMAL_MAD
from emendo.methods.transforms import Transform
from emendo.methods.trimmed import Sampler, smallest

_SAMPLE = 2000
_FEW = 10


def fewest_ties(records: int) -> int:
    """Return how many ties it takes to distort a robust scale, and to be no accident."""
    return max(records // 4, _FEW)


def commonest(values: Floats) -> tuple[float, int]:
    """Return the commonest of some values, and how many have it."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()]), int(counts.max())


def are_ordinary(relative_gaps: Floats, records: int) -> bool:
    """Say whether the untied records are the data's own spread, rather than its errors.

    They are if they are many, or if they are a fair number and mostly close to the tied value.
    """
    if 4 * len(relative_gaps) > records:
        return True
    return len(relative_gaps) >= max(_FEW, records / 20) and bool(np.median(relative_gaps) < 0.5)


def untied_scale(
    matrix: Matrix, response: Floats, coefficients: Floats, transform: int, sampler: Sampler
) -> float:
    """Return the scale of the other records if a quarter tie near a robust fit, and else zero."""
    rows = sampler.sample(_SAMPLE)
    tied = max(fewest_ties(len(rows)), 3 * matrix.width)
    if tied >= len(rows):
        return 0.0
    matrix, response, floor = matrix.take(rows), response[rows], least_scale(response)
    errors = residuals(matrix, response[:, None], coefficients[:, None])
    for _ in range(4):
        nearest = smallest(np.abs(errors[:, 0]), tied).astype(np.float64)
        errors = residuals(matrix, errors, solve(matrix, errors, nearest)[0])
    untied = np.abs(errors[:, 0]) > floor
    if len(rows) - untied.sum() < tied:
        return 0.0
    gaps = np.abs(errors[untied, 0])
    relative = gaps
    if transform in (Transform.NONE.value, Transform.SQRT.value):
        relative = gaps / np.maximum(np.abs(response - errors[:, 0])[untied], floor)
    return float(np.median(gaps)) / NORMAL_MAD if are_ordinary(relative, len(rows)) else 0.0
