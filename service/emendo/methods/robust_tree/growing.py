"""Grow a tree by always splitting its most heterogeneous leaf."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.compiled import BLOCK_ROWS, in_parallel, kernel
from emendo.methods.psi import Psi, weight
from emendo.methods.robust_tree.binning import Binned, Covariate
from emendo.methods.robust_tree.location import Estimator, Location, capped
from emendo.methods.robust_tree.shape import Shape, shape_of
from emendo.methods.robust_tree.splitting import (
    Split,
    best_split,
    histogram,
    partition,
    restore_groups,
)

# Where a redescending weight has fallen to about 0.1, in units of the tuning constant.
_REACH = {Psi.TUKEY: 0.83, Psi.HAMPEL: 3.3}


@dataclass(frozen=True)
class Growth:
    max_leaves: int = 50
    min_leaf_size: int = 5
    split_off_groups: bool = True


@dataclass(frozen=True)
class Sample:
    """The records that trees are grown on, without their targets."""

    binned: Binned
    covariates: Sequence[Covariate]
    design: Floats  # positive, with a mean near 1

    def take(self, rows: Ints) -> "Sample":
        binned = Binned(self.binned.codes.take(rows, axis=0), self.binned.bins)
        return Sample(binned, self.covariates, self.design[rows])


class Node(NamedTuple):
    locations: tuple[Location, ...]  # one for each item
    boost: float  # rescales the node's weights so that they sum to its size
    heterogeneity: float
    split: Split | None


class Tree(NamedTuple):
    shape: Shape
    centre: Floats  # items x nodes
    scale: Floats  # items x nodes
    boost: Floats


def grow(values: Floats, sample: Sample, estimator: Estimator, growth: Growth) -> Tree:
    """Grow one item's tree on its values that are not NaN. There must be some.

    The values are sorted once. Splits keep that order, so each median costs a bisection.
    """
    held = np.flatnonzero(~np.isnan(values))
    order = held[np.argsort(values[held])]
    values, sample = values[order], sample.take(order)
    binned = sample.binned

    def assess(rows: Ints, _parent: Node | None) -> Node:
        own, design, least = values[rows], capped(sample.design[rows]), growth.min_leaf_size
        location = estimator.locate(own, design)
        weights, deviations = np.empty((2, len(rows)))
        boost, squares = _weigh(
            own, design, *location, int(estimator.psi), estimator.tuning, weights, deviations
        )
        if len(rows) < 2 * least:
            return Node((location,), boost, boost * squares, None)
        sums = histogram(binned, rows, weights, deviations)
        if growth.split_off_groups and estimator.psi in _REACH:
            reach = _REACH[estimator.psi] * estimator.tuning * location.scale
            low, high = deviations.searchsorted([-reach, reach])
            for side, signed in ((slice(low), -reach), (slice(high, None), reach)):
                squares += restore_groups(binned, sums, rows[side], design[side], signed, least)
        split = best_split(binned, [sums], least)
        return Node((location,), boost, boost * squares, unless_negligible(split, squares))

    return grow_best_first(sample, assess, growth.max_leaves)


def grow_best_first(
    sample: Sample, assess: Callable[[Ints, Node | None], Node], max_leaves: int
) -> Tree:
    """Grow a tree whose nodes `assess` estimates, from their rows and their parent."""
    nodes: list[Node] = []
    splits: list[tuple[int, Split]] = []
    waiting: list[tuple[float, int, Split, Ints]] = []

    def add(parts: Sequence[Ints], parent: Node | None) -> None:
        spread = in_parallel if min(map(len, parts)) > BLOCK_ROWS // 4 else map
        for rows, node in zip(parts, spread(lambda rows: assess(rows, parent), parts), strict=True):
            if node.split:
                heapq.heappush(waiting, (-node.heterogeneity, len(nodes), node.split, rows))
            nodes.append(node)

    add([np.arange(len(sample.design))], None)
    while waiting and len(splits) + 1 < max_leaves:
        _, position, split, rows = heapq.heappop(waiting)
        splits.append((position, split))
        add(partition(sample.binned, rows, split), nodes[position])
    centre, scale = np.array([node.locations for node in nodes]).T
    shape = shape_of(splits, sample.binned, sample.covariates)
    return Tree(shape, centre, scale, np.array([node.boost for node in nodes]))


def unless_negligible(split: Split | None, heterogeneity: float) -> Split | None:
    """Drop a split whose gain is no more than rounding error."""
    return split if split and split.gain > 1e-9 * heterogeneity else None


@kernel
def _weigh(
    values: Floats,
    design: Floats,
    centre: float,
    scale: float,
    psi: int,
    tuning: float,
    weights: Floats,
    deviations: Floats,
) -> tuple[float, float]:
    """Fill in weights and deviations; return the boost and the weighted sum of squares."""
    size = total = squares = 0.0
    per_unit = 1.0 / (scale * tuning)
    for i in range(len(values)):
        deviations[i] = values[i] - centre
        weights[i] = design[i] * weight(deviations[i] * per_unit, psi, 1.0)
        size += design[i]
        total += weights[i]
        squares += weights[i] * deviations[i] * deviations[i]
    return size / total, squares
