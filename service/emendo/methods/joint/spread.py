"""How far a number lies from its prediction, on the working scale.

The spread is the normal's deviation under the record's pattern of gaps, times a factor that depends
on the prediction. Residuals divided by it follow a Student's t.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from emendo.methods.arrays import Count, Floats
from emendo.methods.routines import routine

KNOTS = 10
_LEAST_PER_KNOT = 40
_FREEDOMS = np.array([1.5, 2.0, 3.0, 5.0, 10.0, 30.0])


class Spreads(NamedTuple):
    """Each array has a row for every target, or is that row."""

    knots: Floats  # predictions, in rising order
    factors: Floats  # at each knot
    laws: Floats  # the t's degrees of freedom, and its scale in spreads


def fit_spread(centres: Floats, deviations: Floats, residuals: Floats, weights: Floats) -> Spreads:
    misses = residuals / deviations
    # For normal residuals this is their standard deviation, and it is less moved by a few.
    sizes = np.sqrt(np.pi / 2) * np.abs(misses) * weights
    count = min(max(len(centres) // _LEAST_PER_KNOT, 1), KNOTS)
    order, ends = np.argsort(centres, kind="stable"), np.arange(count) * len(centres) // count
    totals = np.add.reduceat(weights[order], ends)
    knots = np.add.reduceat((centres * weights)[order], ends) / totals
    factors = np.add.reduceat(sizes[order], ends) / totals
    factors = np.maximum(factors, 0.02 * sizes.sum() / weights.sum() + 1e-9)
    law = _student((misses / np.interp(centres, knots, factors))[:1000])
    rest = (0, KNOTS - count)
    return Spreads(np.pad(knots, rest, "edge"), np.pad(factors, rest, "edge"), law)


def _student(residuals: Floats) -> Floats:
    """Return the likeliest degrees of freedom and scale, by EM for each of a few freedoms."""
    freedoms, squares = _FREEDOMS[:, None], residuals**2
    variances = np.ones_like(freedoms)
    for _ in range(12):
        pulls = (freedoms + 1) / (freedoms + squares / variances)
        variances = np.maximum((pulls * squares).sum(axis=1) / pulls.sum(axis=1), 0.01)[:, None]
    best = student_log_density(residuals, freedoms, np.sqrt(variances)).sum(axis=1).argmax()
    return np.array([_FREEDOMS[best], np.sqrt(variances[best, 0])])


def student_log_density(residuals: Floats, freedoms: Floats, scales: Floats) -> Floats:
    constant = gammaln((freedoms + 1) / 2) - gammaln(freedoms / 2) - np.log(np.pi * freedoms) / 2
    tail = (freedoms + 1) / 2 * np.log1p((residuals / scales) ** 2 / freedoms)
    return np.asarray(constant - np.log(scales) - tail)


@routine
def factor_at(knots: Floats, factors: Floats, item: Count, centre: float) -> float:
    """Interpolate an item's factors, which stay level beyond the outer knots."""
    if centre <= knots[item, 0]:
        return float(factors[item, 0])
    for k in range(1, KNOTS):
        if centre < knots[item, k]:
            along = (centre - knots[item, k - 1]) / (knots[item, k] - knots[item, k - 1])
            return float(factors[item, k - 1] + along * (factors[item, k] - factors[item, k - 1]))
    return float(factors[item, KNOTS - 1])
