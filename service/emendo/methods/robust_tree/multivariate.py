"""One tree for several items, by the three options of the paper's section 3.2."""

from collections.abc import Sequence

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.psi import weights as psi_weights
from emendo.methods.robust_tree.growing import (
    Growth,
    Node,
    Sample,
    Tree,
    grow_best_first,
    unless_negligible,
)
from emendo.methods.robust_tree.location import Estimator, Location, capped
from emendo.methods.robust_tree.shape import Shape, shape_of
from emendo.methods.robust_tree.splitting import Split, best_split, histogram, partition

_TOLERANCE = 1e-6
_MOST_ITERATIONS = 100


def grow_on_own_weights(
    values: Floats,
    sample: Sample,
    trees: Sequence[Tree],
    ends: Ints,
    estimator: Estimator,
    growth: Growth,
    averaged: bool,
) -> Shape:
    """Options 1 and 2: at each stage, weigh the records as the items' own trees do at that stage.

    `ends` holds the node at which each record ends in each of those trees. With `averaged`, a
    record's weights are averaged over its items. Items count in units of their root's scale.
    """
    stages = [_Stages(values[:, j], ends[:, j], tree, estimator) for j, tree in enumerate(trees)]
    present = ~np.isnan(values.T)
    scaled = np.array(
        [(values[:, j] - t.centre[0, 0]) / t.scale[0, 0] for j, t in enumerate(trees)]
    )
    scaled[~present] = 0.0
    leaves = {0: np.flatnonzero(present.any(axis=0))}
    splits: list[tuple[int, Split]] = []
    while len(splits) + 1 < growth.max_leaves:
        weights = np.array([own.weights for own in stages])
        if averaged:
            weights = present * weights.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        chosen = _next_split(sample, leaves, scaled, weights * sample.design, growth.min_leaf_size)
        if chosen is None:
            break
        children = partition(sample.binned, leaves.pop(chosen[0]), chosen[1])
        leaves.update(enumerate(children, 2 * len(splits) + 1))
        splits.append(chosen)
        for own in stages:
            own.advance(len(splits))
    return shape_of(splits, sample.binned, sample.covariates)


class _Stages:
    """Replays the growth of one item's tree, keeping each record's current rescaled weight."""

    def __init__(self, values: Floats, ends: Ints, tree: Tree, estimator: Estimator) -> None:
        self._values, self._ends, self._tree, self._estimator = values, ends, tree, estimator
        self._parents = tree.shape.parents(0)
        self._rows = {0: np.flatnonzero(~np.isnan(values))}
        self.weights = np.zeros(len(values))
        self._weigh(0)

    def advance(self, stage: int) -> None:
        if 2 * stage >= len(self._parents):
            return
        rows = self._rows.pop(int(self._parents[2 * stage]))
        for node in (2 * stage - 1, 2 * stage):
            below = np.arange(len(self._parents)) == node
            for later in range(node + 1, len(below)):
                below[later] = below[self._parents[later]]
            self._rows[node] = rows[below[self._ends[rows]]]
            self._weigh(node)

    def _weigh(self, node: int) -> None:
        rows, tree, estimator = self._rows[node], self._tree, self._estimator
        deviations = self._values[rows] - tree.centre[0, node]
        own = psi_weights(deviations, tree.scale[0, node], estimator.psi, estimator.tuning)
        self.weights[rows] = tree.boost[node] * own


def _next_split(
    sample: Sample, leaves: dict[int, Ints], scaled: Floats, weights: Floats, min_size: int
) -> tuple[int, Split] | None:
    """Return the most heterogeneous leaf that can be split, with its best split."""
    squares = {
        node: _deviations(scaled.take(rows, axis=1), weights.take(rows, axis=1))[1]
        for node, rows in leaves.items()
        if len(rows) >= 2 * min_size
    }
    for node in sorted(squares, key=lambda node: -squares[node]):
        rows = leaves[node]
        split = _split(
            sample, rows, scaled.take(rows, axis=1), weights.take(rows, axis=1), min_size
        )
        if split:
            return node, split
    return None


def _deviations(scaled: Floats, weights: Floats) -> tuple[Floats, float]:
    """Return deviations from each item's weighted mean, and their weighted sum of squares."""
    totals = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    deviations = scaled - (weights * scaled).sum(axis=1, keepdims=True) / totals
    return deviations, float((weights * deviations * deviations).sum())


def _split(
    sample: Sample, rows: Ints, scaled: Floats, weights: Floats, min_size: int
) -> Split | None:
    deviations, squares = _deviations(scaled, weights)
    items = [
        histogram(sample.binned, rows, *item) for item in zip(weights, deviations, strict=True)
    ]
    # The items are in units of scale, so equal values leave squares of the order of 1e-30.
    return unless_negligible(best_split(sample.binned, items, min_size), max(squares, 1e-9))


def grow_on_distances(
    values: Floats, sample: Sample, estimators: Sequence[Estimator], growth: Growth
) -> Tree:
    """Option 3: a record's weight follows from its distance to the node's centre, in all items.

    An item with too few values in a node keeps its parent's location. Every item needs some.
    """
    held = np.flatnonzero(~np.isnan(values).all(axis=1))
    sample = sample.take(held)
    items = np.ascontiguousarray(values[held].T)
    units = np.empty((len(items), 1))

    def assess(rows: Ints, parent: Node | None) -> Node:
        own, design = items.take(rows, axis=1), capped(sample.design[rows])
        present = ~np.isnan(own)
        moves = present.sum(axis=1) >= (growth.min_leaf_size if parent else 0)
        start = [
            parent.locations[j] if parent and not moves[j] else _locate(own[j], design, estimator)
            for j, estimator in enumerate(estimators)
        ]
        centres, scales = np.array(start).T
        if parent is None:
            units[:, 0] = scales
        scaled = np.where(present, (own - centres[:, None]) / scales[:, None], 0.0)
        shifts, robust = _joint_weights(scaled, present, design, moves, estimators[0])
        boost = float(design.sum() / robust.sum()) if robust.any() else 1.0
        scaled, weights = scaled * scales[:, None] / units, present * robust * boost
        split = _split(sample, rows, scaled, weights, growth.min_leaf_size)
        locations = tuple(map(Location, centres + shifts * scales, scales))
        return Node(locations, boost, _deviations(scaled, weights)[1], split)

    return grow_best_first(sample, assess, growth.max_leaves)


def _locate(values: Floats, design: Floats, estimator: Estimator) -> Location:
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    return estimator.locate(values[order], design[order])


def _joint_weights(
    scaled: Floats, present: Bools, design: Floats, moves: Bools, estimator: Estimator
) -> tuple[Floats, Floats]:
    """Iterate w = psi(d) / d; return the centres' shifts, and w times the design weight."""
    shifts, counts = np.zeros(len(scaled)), present.sum(axis=0)
    for _ in range(_MOST_ITERATIONS):
        deviations = np.clip(present * (scaled - shifts[:, None]), -1e100, 1e100)
        distances = np.sqrt((deviations * deviations).sum(axis=0) / counts)
        robust = design * psi_weights(distances, 1.0, estimator.psi, estimator.tuning)
        totals = np.maximum((present * robust).sum(axis=1), 1e-300)
        steps = moves * (deviations * robust).sum(axis=1) / totals
        if np.abs(steps).max() <= _TOLERANCE:
            break
        shifts += steps
    return shifts, robust
