"""Find the split that leaves a node's children least heterogeneous, under the node's weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.robust_tree.binning import NO_BIN, Binned

LEFT, RIGHT, STAY = 0, 1, 2
COUNT, WEIGHT, SUM = 0, 1, 2  # the last axis of a histogram

# Among records with 10% errors, five of six on one side arise by chance once in 20,000 times.
_GROUP_SIZE = 5
_GROUP_SHARE = 0.75


@dataclass(frozen=True)
class Split:
    covariate: int
    gain: float  # the fall in heterogeneity
    sides: NDArray[np.int8]  # LEFT, RIGHT or STAY for each bin, from NO_BIN on


def histogram(binned: Binned, rows: Ints, weights: Floats, deviations: Floats) -> Floats:
    """Return the COUNT, WEIGHT and weighted SUM of deviations, by covariate and bin."""
    width = max((bins.count for bins in binned.bins), default=0) + 1
    sums = np.zeros((len(binned.bins), width, 3))
    _accumulate(binned.codes, rows, weights, deviations, sums)
    return sums


@kernel
def _accumulate(
    codes: NDArray[np.uint16], rows: Ints, weights: Floats, deviations: Floats, sums: Floats
) -> None:
    for i in range(len(rows)):
        row, weight, moment = np.uint64(rows[i]), weights[i], weights[i] * deviations[i]
        for column in range(codes.shape[1]):
            code = codes[row, column]
            sums[column, code, COUNT] += 1.0
            sums[column, code, WEIGHT] += weight
            sums[column, code, SUM] += moment


def restore_groups(
    binned: Binned, sums: Floats, rows: Ints, design: Floats, reach: float, min_size: int
) -> float:
    """Give weight to groups that were rejected as a whole. Return the heterogeneity they add.

    A minority whose values all lie far from the others' has no weight, so no split would ever set
    it apart. Where a covariate singles it out, its records count as if they lay at `reach`.
    That is the signed deviation at which rejection begins, and `rows` are the records beyond it.
    """
    size = max(min_size, _GROUP_SIZE)
    if len(rows) < size:
        return 0.0
    own = histogram(binned, rows, design, np.ones(len(rows)))
    restored = 0.0
    dense = own[:, 1:, COUNT] >= np.maximum(_GROUP_SHARE * sums[:, 1:, COUNT], 1)
    for column in np.flatnonzero(dense.any(axis=1)):
        held, ordered = np.flatnonzero(sums[column, 1:, COUNT]) + 1, binned.bins[column].ordered
        found = _groups(own[column, held, COUNT], sums[column, held, COUNT], ordered, size)
        group = held[found]
        sums[column, group, WEIGHT] += own[column, group, WEIGHT]
        sums[column, group, SUM] += own[column, group, WEIGHT] * reach
        restored = max(restored, own[column, group, WEIGHT].sum())
    return restored * reach**2


def _groups(rejected: Floats, counts: Floats, ordered: bool, size: int) -> Bools:
    """Mark the bins, or runs of ordered bins, in which nearly all records are rejected."""
    if not ordered:
        return (rejected >= size) & (rejected >= _GROUP_SHARE * counts)
    rejected_before, before = (np.append(0, np.cumsum(part)) for part in (rejected, counts))
    stops = rejected_before.searchsorted(rejected_before[:-1] + size)
    starts = np.flatnonzero(stops < len(before))
    stops = stops[starts]
    inside = rejected_before[stops] - rejected_before[starts]
    dense = inside >= _GROUP_SHARE * (before[stops] - before[starts])
    opened, closed = (np.bincount(at[dense], minlength=len(before)) for at in (starts, stops))
    return np.cumsum(opened - closed)[:-1] > 0


def best_split(binned: Binned, items: Sequence[Floats], min_size: int) -> Split | None:
    """Return the best split for the items' histograms, or None if no split helps.

    Of equally good splits the first covariate's wins. Records that lack the covariate stay
    behind, and add nothing to its gain.
    """
    sums = np.stack(items)
    best = None
    for column, bins in enumerate(binned.bins):
        own = sums[:, column, : bins.count + 1]
        held = np.flatnonzero(own[0, 1:, COUNT]) + 1
        if len(held) < 2:
            continue
        for order in [held] if bins.ordered else [_by_mean(item, held) for item in own]:
            gains = _gains(own[:, order], min_size)
            cut = int(gains.argmax())
            if gains[cut] > (best.gain * (1 + 1e-9) if best else 0.0):
                best = Split(
                    column, float(gains[cut]), _sides(order, cut, bins.count, bins.ordered)
                )
    return best


def _by_mean(sums: Floats, held: Ints) -> Ints:
    """Sort levels by weighted mean. One that has no weight is placed at the node's centre."""
    weights = sums[held, WEIGHT]
    means = np.divide(sums[held, SUM], weights, out=np.zeros(len(held)), where=weights > 0)
    return held[np.argsort(means, kind="stable")]


def _gains(sums: Floats, min_size: int) -> Floats:
    """Return, for a cut after each bin, W_left W_right / W (mean_left - mean_right)^2."""
    left = sums.cumsum(axis=1)[:, :-1]
    right = sums[:, ::-1].cumsum(axis=1)[:, -2::-1]
    w_left, w_right = left[..., WEIGHT], right[..., WEIGHT]
    contrast = left[..., SUM] * w_right - right[..., SUM] * w_left
    divisor = w_left * w_right * (w_left + w_right)
    gains = np.divide(contrast**2, divisor, out=np.zeros(divisor.shape), where=divisor > 0)
    large_enough = np.minimum(left[0, :, COUNT], right[0, :, COUNT]) >= min_size
    return np.where(large_enough, gains.sum(axis=0), 0.0)


def _sides(order: Ints, cut: int, bins: int, ordered: bool) -> NDArray[np.int8]:
    sides = np.full(bins + 1, STAY, np.int8)
    if ordered:
        last = (order[cut] + order[cut + 1] - 1) // 2  # halfway through any empty bins
        sides[NO_BIN + 1 : last + 1], sides[last + 1 :] = LEFT, RIGHT
    else:
        sides[order[: cut + 1]], sides[order[cut + 1 :]] = LEFT, RIGHT
    return sides


def partition(binned: Binned, rows: Ints, split: Split) -> tuple[Ints, Ints]:
    """Return the rows of the two children, each in the order that they had."""
    parts = np.empty((2, len(rows)), np.int64)
    left, right = _partition(binned.codes, rows, split.covariate, split.sides, parts)
    return parts[LEFT, :left].copy(), parts[RIGHT, :right].copy()


@kernel
def _partition(
    codes: NDArray[np.uint16], rows: Ints, column: int, sides: NDArray[np.int8], parts: Ints
) -> tuple[int, int]:
    left = right = 0
    for row in rows:  # written to both sides and kept on one, so that nothing branches
        side = sides[codes[row, column]]
        parts[LEFT, left] = parts[RIGHT, right] = row
        left += side == LEFT
        right += side == RIGHT
    return left, right
