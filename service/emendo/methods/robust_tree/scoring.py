"""A value's average weight over the stages of growth, and the range in which it stays high."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import in_blocks, kernel
from emendo.methods.psi import Psi, weight, weights
from emendo.methods.robust_tree.growing import Tree
from emendo.methods.robust_tree.shape import LEAF, Shape, find_ends, side_by_side

# Whose deviations make a cell's weight.
ALONE = 0  # its own
AVERAGED = 1  # each item's own tree gives a weight, and the record has their mean
JOINT = 2  # the items share one tree, and the record's distance gives the weight


class Forest(NamedTuple):
    """A tree for each item, with its nodes numbered as in `shape`."""

    shape: Shape
    centre: Floats
    scale: Floats
    passing: Floats  # boost x the share of stages at which the node was a leaf
    ending: Floats  # boost x the share of stages since it appeared, for a record that ends there
    psi: int
    tuning: float
    mode: int


def forest_of(trees: Sequence[Tree], psi: Psi, tuning: float, mode: int = ALONE) -> Forest:
    """Join trees. One that has several items counts once for each."""
    shapes, passing, ending = [], [], []
    for tree in trees:
        left = tree.shape.left
        stages = (len(left) + 1) // 2
        made = (np.arange(len(left)) + 1) // 2
        divided = np.where(left == LEAF, stages, (left + 1) // 2)
        items = len(tree.centre)
        shapes += [tree.shape] * items
        passing += [tree.boost * (divided - made) / stages] * items
        ending += [tree.boost * (stages - made) / stages] * items
    centre = np.concatenate([tree.centre.ravel() for tree in trees])
    scale = np.concatenate([tree.scale.ravel() for tree in trees])
    shares = np.concatenate(passing), np.concatenate(ending)
    return Forest(side_by_side(shapes), centre, scale, *shares, int(psi), float(tuning), mode)


def average_weights(forest: Forest, values: Floats, covariates: Floats) -> tuple[Floats, Ints]:
    """Return each value's average weight, NaN if it is NaN, and its last node from the root."""
    averages, nodes = np.empty(values.shape), np.empty(values.shape, np.int64)

    def work(start: int, stop: int) -> None:
        part = slice(start, stop)
        weigh_records(forest, values[part], covariates[part], averages[part], nodes[part])

    in_blocks(work, len(values))
    return averages, nodes


@kernel
def weigh_records(
    forest: Forest, values: Floats, covariates: Floats, averages: Floats, nodes: Ints
) -> None:
    """Write each cell's last node, and sum its weights on the way back up from there."""
    shape, centre, scale, passing, ending, psi, tuning, mode = forest
    roots, parent, items = shape.roots, shape.parent, values.shape[1]
    find_ends(shape, covariates, nodes)
    for i in range(len(values)):
        summed = present = 0.0
        for item in range(items):
            averages[i, item] = math.nan
            if math.isnan(values[i, item]):
                continue
            first, last = (0, items) if mode == JOINT else (item, item + 1)
            position, average = nodes[i, item], 0.0
            share = ending[roots[item] + position]
            while position >= 0:
                squares = count = 0.0
                for other in range(first, last):
                    node = roots[other] + position
                    deviation = (values[i, other] - centre[node]) / scale[node]
                    if not math.isnan(deviation):
                        squares, count = squares + deviation * deviation, count + 1
                average += share * weight(math.sqrt(squares / count), psi, tuning)
                position = parent[roots[item] + position]
                share = passing[roots[item] + position]
            averages[i, item], summed, present = average, summed + average, present + 1
        for item in range(items if mode == AVERAGED else 0):
            if not math.isnan(values[i, item]):
                averages[i, item] = summed / present


def plausible_ranges(forest: Forest, item: int, threshold: float) -> Floats:
    """Return, for each node of an item's tree, where the average weight crosses the threshold.

    The two rows are the low and the high end, for the item taken alone. An end is NaN if the
    weight never crosses.
    """
    paths, shares = _paths(forest, item)
    centres, scales = forest.centre[paths], forest.scale[paths]

    def passes(values: Floats) -> Bools:
        distances = (values[..., None] - centres) / scales
        each = weights(distances.ravel(), 1.0, forest.psi, forest.tuning).reshape(distances.shape)
        return np.asarray((each * shares).sum(axis=-1) >= threshold)

    # No weight function exceeds tuning / |u|, so the average is below the threshold out here.
    reach = forest.tuning * scales * shares.sum(axis=1, keepdims=True) / threshold
    outside = np.array([(centres - 2 * reach).min(axis=1), (centres + 2 * reach).max(axis=1)])
    plausible = np.where(passes(centres.T), centres.T, np.nan)
    inside = np.array([np.fmin.reduce(plausible), np.fmax.reduce(plausible)])
    inside[passes(outside)] = np.nan
    for _ in range(60):
        middle = inside / 2 + outside / 2
        passed = passes(middle)
        inside, outside = np.where(passed, middle, inside), np.where(passed, outside, middle)
    return inside


def _paths(forest: Forest, item: int) -> tuple[Ints, Floats]:
    """Return each node with its ancestors, padded with the root, and their shares of the stages."""
    root, parents = forest.shape.roots[item], forest.shape.parents(item)
    current = np.arange(len(parents))
    paths, shares = [root + current], [forest.ending[root + current]]
    while current.any():
        above = np.maximum(parents[current], 0)
        paths.append(root + above)
        shares.append(np.where(current > 0, forest.passing[root + above], 0.0))
        current = above
    return np.column_stack(paths), np.column_stack(shares)
