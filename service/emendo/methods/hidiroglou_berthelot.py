"""The edit of Hidiroglou and Berthelot (1986): quartile fences on ratios, weighted by size."""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.compiled import kernel
from emendo.methods.least_squares import ROUNDING
from emendo.methods.ties import are_ordinary, fewest_ties

FEWEST_RECORDS = 3


class Quartiles(NamedTuple):
    """The median of the effects, and its distances to their quartiles."""

    median: float
    below: float
    above: float
    exact: bool  # nearly all effects are equal


@kernel
def effect(value: float, base: float, median_ratio: float, exponent: float) -> float:
    """Return a ratio's distance from the median: alike on both sides, greater for large units."""
    relative = value / base / median_ratio
    centred = relative - 1 if relative >= 1 else 1 - 1 / relative
    return centred * math.pow(max(value, base), exponent)


@kernel
def value_at(wanted: float, base: float, median_ratio: float, exponent: float) -> float:
    """Return the value whose `effect` is the wanted one."""
    centre, centred = base * median_ratio, wanted / math.pow(base, exponent)
    value = centre * (1 + centred) if centred >= 0 else centre / (1 - centred)
    # That took the base as the size. Above it, Newton's steps approach the root from one side.
    for _ in range(200 if value > base and exponent > 0 and math.isfinite(value) else 0):
        centred = value / centre - 1 if wanted >= 0 else 1 - centre / value
        slope = 1 / centre if wanted >= 0 else centre / value**2
        change = (centred - wanted / math.pow(value, exponent)) / (
            slope + exponent * centred / value
        )
        value -= change
        if abs(change) <= 1e-9 * value:
            break
    return value


@kernel
def effects(values: Floats, bases: Floats, median_ratio: float, exponent: float) -> Floats:
    out = np.empty(len(values))
    for i in range(len(values)):
        out[i] = effect(values[i], bases[i], median_ratio, exponent)
    return out


def quartiles(
    scores: Floats, ratios: Floats, share: float, least_distance: float, unit: float
) -> Quartiles:
    """Return the median and its distances to the `share` points, at least a part of the median.

    Ties can put a quartile on or beside the median, which would flag every value on that side. So
    no distance is then below the median one of the untied records, unless those look like errors.
    `ratios` are the scores before sizes count. `unit`, the size of a score, tells rounding error.
    """
    low, median, high = np.quantile(scores, [share, 0.5, 1 - share], method="weibull").tolist()
    floor = ROUNDING * (unit or 1.0)
    below, above = (max(gap, abs(least_distance * median)) for gap in (median - low, high - median))
    gaps, usual, least = np.abs(scores - median), float(np.median(ratios)), floor
    untied = gaps > floor
    is_tied = min(below, above) <= floor or (~untied).sum() >= fewest_ties(len(scores))
    relative = np.abs(ratios[untied] - usual) / (abs(usual) or floor)
    if is_tied and are_ordinary(relative, len(scores)):
        least = float(np.median(gaps[untied]))
    return Quartiles(
        median, max(below, least), max(above, least), min(below, above) <= least == floor
    )
