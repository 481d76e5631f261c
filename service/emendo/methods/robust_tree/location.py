"""The M-estimate of location in one node, from values that are already sorted."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.compiled import kernel
from emendo.methods.psi import NORMAL_MAD, NORMAL_UPPER_QUARTILE, Psi, weight

_TOLERANCE = 1e-6  # on the centre's step, in units of scale
_MOST_ITERATIONS = 100
_LEAST_RECORDS = 10


class Location(NamedTuple):
    centre: float
    scale: float


class Heap(NamedTuple):
    """A value that many records share, and the scale of the others around it."""

    value: float
    scale: float

    def scale_in(self, ordered: Floats) -> float:
        """Return the least scale of a node: that of its other values, if a quarter are on the heap.

        A node with few others takes the scale of all. Its next record can still be one of them.
        """
        others = ordered[ordered != self.value]
        if 4 * len(others) > 3 * len(ordered):
            return 0.0
        if len(others) < _LEAST_RECORDS:
            return self.scale
        return min(float(np.median(np.abs(others - self.value))) / NORMAL_MAD, self.scale)


def capped(design: Floats) -> Floats:
    """Return design weights of the same sum, in which no record holds over a tenth of it.

    A record with most of its node's weight would be the median, and could never be flagged. An
    error with a large weight is the one that matters most.
    """
    total = design.sum()
    if design.max() * _LEAST_RECORDS <= total:
        return design
    if len(design) <= _LEAST_RECORDS:
        return np.full(len(design), total / len(design))
    # With the k heaviest at the cap, it is the others' sum over 10 - k. The true k gives the least.
    others = np.sort(design).cumsum()[-_LEAST_RECORDS:]
    lowered = np.minimum(design, (others / np.arange(1, _LEAST_RECORDS + 1)).min())
    return np.asarray(lowered * (total / lowered.sum()))


def rounding_noise(centre: float) -> float:
    return max(1e-9 * abs(centre), 1e-100)


@dataclass(frozen=True)
class Estimator:
    psi: Psi = Psi.TUKEY
    tuning: float = Psi.TUKEY.tuning
    # The least scale around a centre: differences below it say nothing about a value.
    resolution: Callable[[float], float] = rounding_noise
    heap: Heap | None = None

    def locate(self, ordered: Floats, design: Floats) -> Location:
        """Iterate from the median, with the MAD about the current centre as scale.

        When over half of the values are equal the MAD is zero, and would reject all others. The
        scale then comes from the upper quartile of the deviations, or else is the resolution.
        """
        cumulative = np.cumsum(design)
        centre = _median(ordered, cumulative)
        least = max(self.resolution(centre), self.heap.scale_in(ordered) if self.heap else 0.0)
        if _spread(ordered, cumulative, centre, 0.5) / NORMAL_MAD < least:
            quartile = _deviation_within(ordered, cumulative, centre, 0.75 * cumulative[-1])
            least = max(least, quartile / NORMAL_UPPER_QUARTILE)
        return Location(
            *_iterate(ordered, design, cumulative, centre, least, int(self.psi), self.tuning)
        )


def _median(ordered: Floats, cumulative: Floats) -> float:
    lower, upper = cumulative.searchsorted(cumulative[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
    return float(ordered[lower] / 2 + ordered[upper] / 2)


@kernel
def _deviation_within(ordered: Floats, cumulative: Floats, centre: float, mass: float) -> float:
    """Return the least distance from the centre within which the values weigh `mass`.

    Runs of that weight reach less far down and further up as their start moves right, so the
    narrowest is found by bisection.
    """
    best = math.inf
    low, high = 0, len(ordered) - 1
    while low <= high:
        start = (low + high) >> 1
        goal = mass + (cumulative[start - 1] if start else 0.0)
        end = start + np.searchsorted(cumulative[start:], goal)
        down = centre - ordered[start]
        up = ordered[end] - centre if end < len(ordered) else math.inf
        best = min(best, max(down, up))
        if down > up:
            low = start + 1
        else:
            high = start - 1
    return best


@kernel
def _spread(ordered: Floats, cumulative: Floats, centre: float, share: float) -> float:
    """Return a weighted quantile of |value - centre|, halfway if it falls between two values."""
    mass = share * cumulative[-1]
    lower = _deviation_within(ordered, cumulative, centre, mass * (1 - 1e-12))
    return lower / 2 + _deviation_within(ordered, cumulative, centre, mass * (1 + 1e-12)) / 2


@kernel
def _iterate(
    ordered: Floats,
    design: Floats,
    cumulative: Floats,
    centre: float,
    least: float,
    psi: int,
    tuning: float,
) -> tuple[float, float]:
    scale = least
    for _ in range(_MOST_ITERATIONS):
        scale = max(_spread(ordered, cumulative, centre, 0.5) / NORMAL_MAD, least)
        per_unit = 1.0 / (scale * tuning)
        total = pull = 0.0
        for i in range(len(ordered)):
            deviation = ordered[i] - centre
            share = design[i] * weight(deviation * per_unit, psi, 1.0)
            total += share
            pull += share * deviation
        if not abs(pull) > _TOLERANCE * scale * total:
            break
        centre += pull / total
    return centre, scale
