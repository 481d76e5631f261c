"""Draw a number as a respondent's value, from among those whose prediction was like the record's.

This is predictive mean matching (Little, 1988) on the spread as well as the centre, so a record
with many gaps gets a donor that was as hard to predict. Where no donor is close, the donor's
residual is carried over, and the nearest value that anyone gave is taken.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Count, Floats, Ints, Keys
from emendo.methods.draws import mix, uniform
from emendo.methods.joint.encoding import BEND, from_working, to_working
from emendo.methods.joint.forest import Shorts, Singles
from emendo.methods.routines import routine
from emendo.methods.scale_ends import natural_end

MOST_DONORS = 4096
_NEAREST, _TRIES = 16, 48
# In the record's spreads: donors this close are all alike, and a value this close is not moved.
_WINDOW, _CLOSE = 0.15, 0.3
# How much a donor's spread may differ from the record's, as the deviation of their log ratio.
_SPREAD_TOLERANCE = 0.2


class Donors(NamedTuple):
    """Respondents' values of each number, in the order of their predictions."""

    first: Ints  # targets + 1: each one's part of the other arrays
    centres: Singles
    spreads: Singles
    cumulative: Singles  # of the weights, within the item
    values: Floats
    rows: Ints  # among the records of the fit
    tags: NDArray[np.uint32]  # the low bits of the keys
    by_value: Shorts  # positions within the item, in the order of the values


def donors_of(
    centres: Floats, spreads: Floats, values: Floats, weights: Floats, rows: Ints, keys: Keys
) -> Donors:
    """Keep one item's first records, which must be in random order."""
    order = np.argsort(centres[:MOST_DONORS], kind="stable")
    return Donors(
        np.array([0, len(order)]),
        centres[order].astype(np.float32),
        spreads[order].astype(np.float32),
        np.cumsum(weights[order] / weights[order].sum()).astype(np.float32),
        values[order],
        rows[order],
        keys[order].astype(np.uint32),
        np.argsort(values[order], kind="stable").astype(np.uint16),
    )


def no_donors() -> Donors:
    none = np.zeros(0)
    return donors_of(none, none, none, none, np.zeros(0, np.int64), np.zeros(0, np.uint64))


def joined_donors(items: Sequence[Donors]) -> Donors:
    whole = Donors._make(np.concatenate(arrays) for arrays in zip(*items, strict=True))
    return whole._replace(first=np.cumsum([0, *(len(item.values) for item in items)]))


@routine
def _position(rising: Singles, low: Count, high: Count, value: float) -> int:
    """Return the first position from `low` whose entry is at least the value, or `high`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return int(low)


@routine
def choose_donor(
    donors: Donors,
    scales: Floats,
    item: Count,
    centre: float,
    spread: float,
    key: np.uint64,
    purpose: int,
    variant: int,
) -> tuple[int, float]:
    """Return the position of the donor, or -1 if there is none, and the value that the record gets.

    A `variant` other than 0 keeps a random half of the donors, the same for every record and item.
    Their distribution then varies between imputations as it does between samples.
    """
    first, last, centres = donors.first[item], donors.first[item + 1], donors.centres
    tag = np.uint32(key & np.uint64(0xFFFFFFFF))
    low = _position(centres, first, last, centre - _WINDOW * spread)
    high = _position(centres, low, last, centre + _WINDOW * spread)
    while high - low < min(_NEAREST, last - first):
        if high == last or (low > first and centre - centres[low - 1] < centres[high] - centre):
            low -= 1
        else:
            high += 1
    before = donors.cumulative[low - 1] if low > first else 0.0
    donor, best = -1, -1.0
    for attempt in range(_TRIES):
        at = before + (donors.cumulative[high - 1] - before) * uniform(key, purpose + 2 * attempt)
        tried = _position(donors.cumulative, low, high - 1, at)
        if donors.tags[tried] == tag:
            continue
        likeness = math.exp(
            -((math.log(donors.spreads[tried] / spread) / _SPREAD_TOLERANCE) ** 2) / 2
        )
        if variant and mix(np.uint64(variant) ^ mix(np.uint64(donors.tags[tried]))) & np.uint64(1):
            likeness = -0.5
        accepted = uniform(key, purpose + 2 * attempt + 1) < likeness
        if accepted or likeness > best:
            donor, best = tried, likeness
        if accepted:
            break
    if donor < 0:
        return -1, math.nan
    given = to_working(scales, item, donors.values[donor])
    wanted = centre + (given - centres[donor]) * spread / donors.spreads[donor]
    apart = abs(centre - centres[donor]) / spread
    if apart <= _WINDOW and abs(wanted - given) <= _CLOSE * spread:
        return donor, donors.values[donor]
    if apart <= 1 and donors.values[donor] == 0:  # a zero is a kind of answer, not a small amount
        return donor, donors.values[donor]
    beyond = _beyond_donors(donors, scales, item, wanted) if variant else 0.0
    if beyond > 0:
        return -1, beyond
    low, high = first, last
    while low < high:
        middle = (low + high) // 2
        below = to_working(scales, item, donors.values[first + donors.by_value[middle]]) < wanted
        low, high = (middle + 1, high) if below else (low, middle)
    for place in range(max(low - 2, first), min(low + 2, last)):
        tried = first + donors.by_value[place]
        value = to_working(scales, item, donors.values[tried])
        if abs(value - wanted) < abs(given - wanted) and donors.tags[tried] != tag:
            donor, given = tried, value
    return donor, donors.values[donor]


@routine
def _beyond_donors(donors: Donors, scales: Floats, item: Count, wanted: float) -> float:
    """Return a value above the largest of a skewed item if one is wanted, or else 0.

    A gap can hide a larger value than anyone gave. Several imputations must allow for that, or
    the interval of a mean would be too low and too narrow.
    """
    first, last = donors.first[item], donors.first[item + 1]
    if scales[item, BEND] <= 0 or last - first < _NEAREST:
        return 0.0
    largest = donors.values[first + donors.by_value[last - 1]]
    if largest <= 0 or donors.values[first + donors.by_value[last - 2]] == largest:
        return 0.0  # a shared largest value may be the end of a scale
    # Two digits keep the draw as round as the answers, and whole if the largest of them is.
    value, places = from_working(scales, item, wanted), 1 - math.floor(math.log10(largest))
    if places > 0 and largest % 1:
        value = np.rint(value * 10.0**places) / 10.0**places
    else:
        step = 10.0 ** max(-places, 0)
        value = step * np.rint(value / step)
    # Half the range beyond the largest is the most, so an amount loses little to such an end.
    value = min(value, natural_end(donors.values[first + donors.by_value[first]], largest))
    return value if value > largest else 0.0
