"""How likely an answer is if it is true, and if it slipped. Densities are on the original scale.

A true answer follows Student's t around its prediction, times a factor for its own size. The
factors make the predictions add up to the item's histogram, so they carry what a t lacks: the ends
of a scale, heaps, and empty stretches.
"""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Count, Floats
from emendo.methods.joint.date_slips import ARBITRARY_DATE, CANDIDATES, calendar_date, meant_date
from emendo.methods.joint.encoding import BEND, WORKING_DEVIATION, to_working
from emendo.methods.routines import lean_kernel, routine

# The bins are centred on the item's mean, and their width is in working units.
BINS, WIDTH = 64, 0.125
# Columns of `Shapes.numbers`: the last decimal place or 0, and the t with its greatest density.
STEP, FREEDOM, SCALE, CONSTANT = range(4)
# Each kind's share of the slips. A digit too many or too few at the end is a power of ten, and one
# that is doubled, added or dropped further in comes to nearly the same. Only the first digits are
# swapped or changed, since such a slip in a later one is lost among true answers.
_ADDED, _DROPPED, _HUNDRED, _FIRST_ADDED, _FIRST_DROPPED = 0.2, 0.15, 0.03, 0.03, 0.04
_SWAPPED, _CHANGED, _ARBITRARY = 0.2, 0.1, 0.25
# The share of the slips' density that one answer must explain, to be taken for what was meant.
_SETTLED = 0.75
_DIGITS_IF_UNROUNDED = 6


class Shapes(NamedTuple):
    """Each array has a row for every target."""

    numbers: Floats
    factors: Floats  # by bin
    overall: Floats  # the density of true answers in each bin, in working units
    dates: Bools = np.zeros(0, np.bool_)  # which targets are dates; empty if none is checked


class Law(NamedTuple):
    """One record's prediction of a number, in working units."""

    item: int
    centre: float
    scale: float


@routine
def law_of(shapes: Shapes, scales: Floats, item: Count, centre: float, spread: float) -> Law:
    """Widen the prediction by rounding, so that a density stands for the whole of a last digit."""
    bend, unit = scales[item, BEND], scales[item, WORKING_DEVIATION]
    size = to_working(scales, item, 0.0)
    stretch = bend * math.cosh(min(abs(centre - size) * unit, 300.0)) if bend > 0 else 1.0
    rounding = 0.4 * shapes.numbers[item, STEP] / (unit * stretch)
    return Law(int(item), centre, math.hypot(shapes.numbers[item, SCALE] * spread, rounding))


@routine
def _stretch(scales: Floats, item: Count, value: float) -> float:
    """Return the original units in one working unit."""
    bend = scales[item, BEND]
    return float(scales[item, WORKING_DEVIATION] * (math.hypot(value, bend) if bend > 0 else 1.0))


@routine
def _place(working: float) -> float:
    """Return a value's bin. The first and the last hold all that lies beyond them."""
    return min(max(working / WIDTH + BINS / 2, 0.0), BINS - 1.0)


@routine
def true_density(shapes: Shapes, scales: Floats, law: Law, value: float) -> float:
    item, working = law.item, to_working(scales, law.item, value)
    freedom, miss = shapes.numbers[item, FREEDOM], (working - law.centre) / law.scale
    student = shapes.numbers[item, CONSTANT] * (1 + miss * miss / freedom) ** (-(freedom + 1) / 2)
    factor = shapes.factors[item, int(_place(working))]
    return float(factor * student / (law.scale * _stretch(scales, item, value)))


@routine
def overall_density(shapes: Shapes, scales: Floats, item: Count, value: float) -> float:
    """Return the density of the item's answers, whatever the record. Its tails are Cauchy's."""
    working = to_working(scales, item, value)
    beyond = max(abs(working) - WIDTH * BINS / 2, 0.0)
    density = shapes.overall[item, int(_place(working))] / (1 + beyond * beyond)
    return float(density / _stretch(scales, item, value))


@routine
def slip_density(shapes: Shapes, scales: Floats, law: Law, value: float) -> tuple[float, float]:
    """Sum over the answers that could slip to a value other than zero.

    Also return the answer that was meant, if one explains most of the sum and has all its digits.
    """
    if law.item < len(shapes.dates) and shapes.dates[law.item]:
        return _date_slip_density(shapes, scales, law, value)
    step, size = shapes.numbers[law.item, STEP], abs(value)
    last = step or 10.0 ** (math.floor(math.log10(size)) - _DIGITS_IF_UNROUNDED)
    last = math.copysign(last, value)
    digits = math.floor(value / last + 0.5) * 1.0
    # The place of the first digit that is typed, which for a fraction is the zero before the point.
    top = 10.0 ** math.floor(math.log10(max(digits, 1 / abs(last), 1.0)) + 1e-9)
    first, second = digits // top, digits * 10 // top % 10

    total = _ARBITRARY * overall_density(shapes, scales, law.item, value)
    for factor, share in ((10.0, _DROPPED), (100.0, _HUNDRED / 2), (0.01, _HUNDRED / 2)):
        total += share * factor * true_density(shapes, scales, law, (value + 0.45 * last) * factor)
    for digit in range(10):
        if digit != first:
            meant = value + (digit - first) * top * last
            total += _CHANGED / 9 * true_density(shapes, scales, law, meant)
        if digit:
            meant = value + digit * 10 * top * last
            total += _FIRST_DROPPED * true_density(shapes, scales, law, meant)
    shorter, exchanged = digits // 10 * last, value + (second - first) * 0.9 * top * last
    added = _ADDED / 10 * true_density(shapes, scales, law, shorter)
    swapped = 0.0
    if top > 1:
        swapped = _SWAPPED * true_density(shapes, scales, law, exchanged)
        meant = value - first * top * last
        total += _FIRST_ADDED / 9 * true_density(shapes, scales, law, meant)
    total += added + swapped
    if step and max(added, swapped) > _SETTLED * total:
        return total, shorter if added > swapped else exchanged
    return total, math.nan


@routine
def _date_slip_density(
    shapes: Shapes, scales: Floats, law: Law, value: float
) -> tuple[float, float]:
    total = ARBITRARY_DATE * overall_density(shapes, scales, law.item, value)
    (year, month, day), best, most = calendar_date(int(value)), math.nan, 0.0
    for candidate in range(CANDIDATES):
        meant, share = meant_date(year, month, day, candidate)
        density = share * true_density(shapes, scales, law, 1.0 * meant)
        total += density
        if density > most:
            best, most = 1.0 * meant, density
    return total, best if most > _SETTLED * total else math.nan


@lean_kernel
def densities(
    shapes: Shapes, scales: Floats, item: Count, laws: Floats, values: Floats, out: Floats
) -> None:
    """Write each value's true, overall and slip density. `laws` has its centre and its spread."""
    for i in range(len(values)):
        law = law_of(shapes, scales, item, laws[i, 0], laws[i, 1])
        out[i, 0] = true_density(shapes, scales, law, values[i])
        out[i, 1] = overall_density(shapes, scales, item, values[i])
        out[i, 2] = slip_density(shapes, scales, law, values[i])[0]
