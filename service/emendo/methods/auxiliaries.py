"""Evidence on the size of an answer, from its record's other numbers and from the other records.

An auxiliary variable of an item is another number of the record that predicts it closely:

    log |item| = intercept + slope x log |auxiliary|

Its band, from a distance below that line to a distance above it, holds 95% of the records.
"""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.routines import routine

NO_COLUMN = -1
# The powers of ten at which a second cluster of answers is looked for.
POWERS = (2, 3, 6, -2, -3)

_KEPT, _KEPT_FROM_OUTSIDE, _CONSULTED = 32, 8, 5
_LEAST_PAIRS, _LEAST_CORRELATION, _LEAST_T = 6, 0.6, 5.0
# However precise a prediction, an answer within a factor of 2 does not clearly disagree with it.
_LEAST_FAR = math.log(2)
# Where nearly all answers lie within a factor of 2 of the middle, one 5 times away is an error.
_NARROW, _FAR_FROM_NARROW, _LEAST_FOR_NARROW = math.log(2), math.log(5), 20
# A zero or a negative answer disagrees only with a band this narrow, in an item with this few.
_TIGHT, _RARE = math.log(3), 0.01
# The other records count as much as an auxiliary whose band is this wide.
_WIDTH_OF_OTHERS = 3.0
_LEAST_IN_CLUSTER, _LEAST_FOR_SIDES, _LEAST_FOR_HIGH = 5, 200, 100
_FAR_ABOVE_OTHERS = 1.5  # times `highs`


class Auxiliaries(NamedTuple):
    """A row for each variable. Its auxiliaries come most precise first, and then `NO_COLUMN`."""

    columns: Ints
    intercepts: Floats
    slopes: Floats
    below: Floats  # the band's distances from the line
    above: Floats
    centres: Floats  # the mean log of the middle half of the answers
    highs: Floats  # the distance above the centre, under which 97.5% of the answers lie, or inf
    narrow: Bools
    positive: Bools  # zeros and negative answers are rare
    clusters: Bools  # variables x POWERS


def fit_auxiliaries(answers: Floats, flagged: Bools, items: Bools) -> Auxiliaries:
    """Relate each of the `items` to every other column. Cells that hold no number are NaN."""
    p = answers.shape[1]
    logs = np.log(np.where(answers != 0, np.abs(answers), np.nan)).T.copy()
    clean = np.where(flagged.T, np.nan, logs)
    shape = (p, min(_KEPT, p))
    found = Auxiliaries(
        columns=np.full(shape, NO_COLUMN, np.int64),
        intercepts=np.zeros(shape),
        slopes=np.zeros(shape),
        below=np.zeros(shape),
        above=np.zeros(shape),
        centres=np.full(p, np.nan),
        highs=np.full(p, np.inf),
        narrow=np.zeros(p, np.bool_),
        positive=(answers <= 0).sum(axis=0) <= _RARE * (answers > 0).sum(axis=0),
        clusters=np.zeros((p, len(POWERS)), np.bool_),
    )
    closeness = _squared_correlations(clean)
    for j in np.flatnonzero(items & ((~np.isnan(clean)).sum(axis=1) >= _LEAST_PAIRS)):
        lines = [(*_line(clean[k], clean[j], logs[j]), k) for k in _closest(closeness[j], items)]
        lines.sort(key=lambda line: line[0] + line[1])
        for place, (below, above, intercept, slope, k) in enumerate(lines):
            found.columns[j, place], found.below[j, place], found.above[j, place] = k, below, above
            found.intercepts[j, place], found.slopes[j, place] = intercept, slope
        ordered = np.sort(clean[j][~np.isnan(clean[j])])
        found.centres[j] = centre = ordered[len(ordered) // 4 : -(len(ordered) // 4)].mean()
        if len(ordered) >= _LEAST_FOR_HIGH:
            found.highs[j] = np.round(np.quantile(ordered, 0.975) - centre, 1)
        found.narrow[j] = _is_narrow(logs[j][~np.isnan(logs[j])] - centre)
        found.clusters[j] = [_has_cluster((logs[j] - centre) / math.log(10), k) for k in POWERS]
    # One huge value may be real. Only where several records have one is it a kind of error.
    far = np.maximum(_FAR_ABOVE_OTHERS * found.highs, _FAR_FROM_NARROW)
    if (flagged & (logs.T - found.centres > far)).any(axis=1).sum() < _LEAST_IN_CLUSTER:
        found.highs[:] = np.inf
    return found


def _squared_correlations(logs: Floats) -> Floats:
    """Return them over the records that have both numbers, or 0 where they are weak or unsure."""
    has = (~np.isnan(logs)).astype(np.float64)
    x = np.nan_to_num(logs)
    pairs, sums = has @ has.T, x @ has.T
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = x**2 @ has.T - sums**2 / pairs
        squares[squares < 1e-8 * pairs] = np.nan
        r2 = (x @ x.T - sums * sums.T / pairs) ** 2 / (squares * squares.T)
    sure = (pairs >= _LEAST_PAIRS) & (r2 * (pairs - 2) >= _LEAST_T**2 * (1 - r2))
    np.fill_diagonal(sure, False)
    return np.where(sure & (r2 >= _LEAST_CORRELATION**2), r2, 0.0)


def _closest(closeness: Floats, items: Bools) -> list[int]:
    """Keep places for numbers that are not edited, since a wrong unit flags all the others."""
    order = np.argsort(-closeness, kind="stable")[: np.count_nonzero(closeness)]
    outside = order[~items[order]][:_KEPT_FROM_OUTSIDE]
    return list(dict.fromkeys([*outside.tolist(), *order.tolist()]))[:_KEPT]


def _line(auxiliary: Floats, clean: Floats, reported: Floats) -> tuple[float, float, float, float]:
    """Return the band, intercept and slope, by least squares without the furthest 5%."""
    paired = ~np.isnan(auxiliary + clean)
    x, y = auxiliary[paired], clean[paired]
    across, up = x, y
    intercept = slope = reach = 0.0
    for _ in range(2):
        middle, level = across.sum() / len(across), up.sum() / len(up)
        across, up = across - middle, up - level
        slope = (across * up).sum() / max((across**2).sum(), 1e-12)
        intercept = level - slope * middle
        distances = np.abs(y - intercept - slope * x)
        reach = _quantile(distances, 0.95)
        near = distances <= reach
        across, up = x[near], y[near]
    below = above = reach
    if len(x) >= _LEAST_FOR_SIDES:
        residuals = y - intercept - slope * x
        below, above = _quantile(-residuals, 0.975), _quantile(residuals, 0.975)
    # A method that flags many true answers leaves the others looking closer than they are.
    distances = np.abs(reported - intercept - slope * auxiliary)
    least, doubt = 1.2 * _quantile(distances[~np.isnan(distances)], 0.8), 1 + 5 / len(x)
    return max(below, least) * doubt, max(above, least) * doubt, intercept, slope


def _quantile(values: Floats, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _is_narrow(offsets: Floats) -> bool:
    """A long tail would pass through the distances between ordinary and far."""
    distances = np.abs(offsets)
    between = (distances > _NARROW) & (distances <= _FAR_FROM_NARROW)
    spread = between.mean() > 0.005 or (distances > _NARROW).mean() > 0.1
    return len(offsets) >= _LEAST_FOR_NARROW and not spread


def _has_cluster(decades: Floats, power: int) -> bool:
    """Whether answers gather at a power of ten from the middle, with far fewer just short of it."""
    short, at, beyond = (
        int((np.abs(decades - power - step * np.sign(power)) < 0.5).sum()) for step in (-1, 0, 1)
    )
    return at >= max(_LEAST_IN_CLUSTER, 2 * short, beyond)


@routine
def evidence_for(
    a: Auxiliaries, j: int, answers: Floats, usable: Bools, instead: float, far: float
) -> float:
    """Return the evidence for putting `instead` in place of answer j, less that against it.

    An answer clearly disagrees with an auxiliary at `far` times the distance of its band's edge.
    Each counts by its precision, so that an imprecise one does not cancel a precise one.
    """
    new = math.log(abs(instead)) if instead != 0 else -math.inf
    has_size = answers[j] > 0 or (answers[j] < 0 and not a.positive[j])
    old = math.log(abs(answers[j])) if has_size else -math.inf
    votes, consulted = _vote_of_other_records(a, j, old, new) / _WIDTH_OF_OTHERS**2, 0
    for place, k in enumerate(a.columns[j]):
        if k == NO_COLUMN or consulted == _CONSULTED:
            break
        if usable[k] and answers[k] != 0:
            consulted += 1
            predicted = a.intercepts[j, place] + a.slopes[j, place] * math.log(abs(answers[k]))
            band = a.below[j, place], a.above[j, place]
            vote = _vote_of_auxiliary(old - predicted, new - predicted, band, far, a.positive[j])
            votes += vote / max(band[0] + band[1], _LEAST_FAR) ** 2
    return votes


@routine
def is_far_above_others(a: Auxiliaries, j: int, answer: float) -> bool:
    """Say whether an answer is far above nearly all answers to its item, whatever their records."""
    far = max(_FAR_ABOVE_OTHERS * a.highs[j], _FAR_FROM_NARROW)
    return answer != 0 and bool(math.log(abs(answer)) - a.centres[j] > far)


@routine
def _vote_of_auxiliary(
    before: float, after: float, band: tuple[float, float], far: float, positive: bool
) -> int:
    """The residuals are -inf for a zero, and for a negative answer where those are rare."""
    below, above = band
    if before == -math.inf:
        return int(positive and below <= _TIGHT and -max(below, 0.1) <= after <= max(above, 0.1))
    if -below <= before <= above:
        return -int(abs(before) < abs(after))
    if before > max(far * above, _LEAST_FAR):
        # Even a replacement that is too low, such as a donor's zero, leaves the total nearer.
        return int(after <= max(above, before / 3))
    if before < -max(far * below, _LEAST_FAR):
        return int(min(-below, before / 3) <= after <= max(above, _LEAST_FAR))
    return 0


@routine
def _vote_of_other_records(a: Auxiliaries, j: int, old: float, new: float) -> int:
    before, after = old - a.centres[j], new - a.centres[j]
    if a.narrow[j] and _FAR_FROM_NARROW < abs(before) < math.inf and abs(after) <= _NARROW:
        return 1
    for place, power in enumerate(POWERS):
        shift = power * math.log(10)
        # The answer lies in the cluster, and the replacement takes it most of the way back.
        if a.clusters[j, place] and 2 / 3 < before / shift < 2 and (old - new) / shift > 2 / 3:
            return 1
    return 0
