"""The splits of one or more trees as flat arrays, and a record's way down them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.robust_tree.binning import Binned, Covariate
from emendo.methods.robust_tree.splitting import LEFT, STAY, Split

LEAF = -1


class Shape(NamedTuple):
    """Within a tree, split k makes the nodes 2k + 1 (left) and 2k + 2 (right)."""

    roots: Ints  # each tree's first node, and then the number of nodes
    left: Ints  # the left child, or LEAF
    parent: Ints  # counting from the tree's root, which has -1
    covariate: Ints
    least: Floats  # a value below this is an unseen code
    cut: Floats  # the greatest value that goes left; NaN if the covariate is unordered
    first_side: Ints  # where an unordered covariate's levels begin in `sides`
    sides: NDArray[np.int8]

    def parents(self, tree: int) -> Ints:
        return self.parent[self.roots[tree] : self.roots[tree + 1]]

    def descend(self, covariates: Floats) -> Ints:
        """Return the node at which each record ends in each tree, counting from its root."""
        nodes = np.empty((len(covariates), len(self.roots) - 1), np.int64)
        find_ends(self, covariates, nodes)
        return nodes


def shape_of(
    splits: Sequence[tuple[int, Split]], binned: Binned, covariates: Sequence[Covariate]
) -> Shape:
    """Return one tree, from its splits and the nodes that they divide, in order of growth."""
    nodes = 2 * len(splits) + 1
    left, column, first_side = np.full(nodes, LEAF), np.full(nodes, -1), np.zeros(nodes, np.int64)
    least, cut = np.full(nodes, -math.inf), np.full(nodes, math.nan)
    sides = np.empty(0, np.int8)
    for stage, (node, split) in enumerate(splits):
        left[node], column[node] = 2 * stage + 1, split.covariate
        bins = binned.bins[split.covariate]
        if covariates[split.covariate].levels:
            least[node] = 0.0
        if bins.ordered:
            cut[node] = bins.edges[np.count_nonzero(split.sides == LEFT) - 1]
        else:
            first_side[node] = len(sides)
            sides = np.append(sides, split.sides[bins.of_level])
    parent = np.append(-1, np.repeat([node for node, _ in splits], 2)).astype(np.int64)
    return Shape(np.array([0, nodes]), left, parent, column, least, cut, first_side, sides)


def side_by_side(trees: Sequence[Shape]) -> Shape:
    """Join single trees, so that one call scores them all."""
    roots = np.cumsum([0, *(len(tree.left) for tree in trees)])
    firsts = np.cumsum([0, *(len(tree.sides) for tree in trees)])
    moved = [
        tree._replace(
            left=np.where(tree.left == LEAF, LEAF, tree.left + root),
            first_side=tree.first_side + first,
        )
        for tree, root, first in zip(trees, roots, firsts, strict=False)
    ]
    joined = Shape._make(np.concatenate(parts) for parts in zip(*moved, strict=True))
    return joined._replace(roots=roots)


@kernel
def find_ends(shape: Shape, covariates: Floats, nodes: Ints) -> None:
    """Walk each tree to a leaf, or to a node whose split has no side for the record."""
    roots, left, _, covariate, least, cut, first_side, sides = shape
    for i in range(len(covariates)):
        for tree in range(nodes.shape[1]):
            node = roots[tree]
            while left[node] != LEAF:
                value, side = covariates[i, covariate[node]], STAY
                if value >= least[node] and math.isnan(cut[node]):
                    side = sides[first_side[node] + int(value)]
                elif value >= least[node]:
                    side = value > cut[node]
                if side == STAY:
                    break
                node = left[node] + side
            nodes[i, tree] = node - roots[tree]


def subtree_sums(parents: Ints, nodes: Ints, amounts: Floats) -> Floats:
    """Sum the amounts of the records that end at or below each node."""
    sums = np.bincount(nodes, amounts, len(parents)).astype(np.float64)
    for node in range(len(parents) - 1, 0, -1):
        sums[parents[node]] += sums[node]
    return sums


def inherit(parents: Ints, values: Floats) -> Floats:
    """Give each node whose value is NaN that of its nearest ancestor with one."""
    values = values.copy()
    for node in np.flatnonzero(np.isnan(values[1:])) + 1:
        values[node] = values[parents[node]]
    return values
