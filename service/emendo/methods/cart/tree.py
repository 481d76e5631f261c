"""A fitted tree as flat arrays, and the routing of records down it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.cart.splitting import LEFT, RIGHT, UNDECIDED
from emendo.methods.compiled import in_blocks
from emendo.methods.routines import lean_kernel, routine

# The kinds of split: values below a cut go left, or right; each level has a side; a weighted sum
# below a cut goes left.
LOW_LEFT, LOW_RIGHT, BY_LEVEL, BY_SUM = range(4)


@dataclass(frozen=True)
class Split:
    kind: int
    column: int = -1
    cut: float = 0.0
    # The side of each level, or the coefficient of each column.
    terms: tuple[float, ...] = ()


@dataclass(frozen=True)
class Node:
    """A tree is built as a list of these in preorder: a node, its left branch, its right branch."""

    splits: tuple[Split, ...] = ()  # its own, then the surrogates; none for a leaf
    left_share: float = 0.0  # of the records that its own split decided


class Splits(NamedTuple):
    kinds: Ints
    columns: Ints
    cuts: Floats
    first_terms: Ints  # where each split's terms start, and last their number
    terms: Floats


class Tree(NamedTuple):
    """Nodes in preorder, so a node's left child follows it and its branch is a range."""

    parents: Ints
    rights: Ints  # -1 for a leaf
    left_shares: Floats
    first_splits: Ints  # where each node's splits start, and last their number
    splits: Splits
    modes: Floats  # nodes x columns, to fill missing covariates; no rows if they stay missing

    @classmethod
    def build(cls, nodes: Sequence[Node]) -> "Tree":
        parents, rights = np.full(len(nodes), -1), np.full(len(nodes), -1)
        unfinished: list[int] = []
        for number in range(1, len(nodes)):
            if nodes[number - 1].splits:
                parents[number] = number - 1
                unfinished.append(number - 1)
            else:
                parents[number] = unfinished.pop()
                rights[parents[number]] = number
        splits = [split for node in nodes for split in node.splits]
        flat = Splits(
            np.array([split.kind for split in splits], np.int64),
            np.array([split.column for split in splits], np.int64),
            np.array([split.cut for split in splits], np.float64),
            np.cumsum([0, *(len(split.terms) for split in splits)]),
            np.array([term for split in splits for term in split.terms], np.float64),
        )
        shares = np.array([node.left_share for node in nodes])
        firsts = np.cumsum([0, *(len(node.splits) for node in nodes)])
        return cls(parents, rights, shares, firsts, flat, np.empty((0, 0)))

    def splits_of(self, node: int) -> list[Split]:
        kinds, columns, cuts, firsts, terms = self.splits
        return [
            Split(
                int(kinds[i]),
                int(columns[i]),
                float(cuts[i]),
                tuple(terms[firsts[i] : firsts[i + 1]].tolist()),
            )
            for i in range(self.first_splits[node], self.first_splits[node + 1])
        ]

    def rows_by_node(self, features: Floats) -> list[Ints]:
        """Return the records that pass through each node."""
        leaves = route(self, features.copy())[0]
        order = np.argsort(leaves, kind="stable")
        starts, stops = ranges(self.parents, leaves[order])
        return [order[start:stop] for start, stop in zip(starts, stops, strict=True)]

    def with_modes(self, features: Floats, weights: Floats, numeric: Bools) -> "Tree":
        """Learn each node's usual values: the mode of a category, the median of a number."""
        modes = np.full((len(self.parents), features.shape[1]), np.nan)
        for node, rows in enumerate(self.rows_by_node(features)):
            for column in range(features.shape[1]):
                modes[node, column] = _usual(features[rows, column], weights[rows], numeric[column])
        return self._replace(modes=modes)


def _usual(values: Floats, weights: Floats, numeric: bool) -> float:
    seen = ~np.isnan(values)
    if not seen.any():
        return np.nan
    distinct, which = np.unique(values[seen], return_inverse=True)
    totals = np.bincount(which, weights[seen])
    place = np.searchsorted(totals.cumsum(), totals.sum() / 2) if numeric else totals.argmax()
    return float(distinct[place])


def depths_of(parents: Ints) -> Ints:
    """For nodes in preorder, return the number of each one's ancestors."""
    depths = [0]
    for parent in parents[1:].tolist():
        depths.append(depths[parent] + 1)
    return np.array(depths)


def branch_ends(parents: Ints) -> Ints:
    """For nodes in preorder, return the node that follows each one's branch."""
    ends, above = list(range(1, len(parents) + 1)), parents.tolist()
    for node in range(len(parents) - 1, 0, -1):
        ends[above[node]] = max(ends[above[node]], ends[node])
    return np.array(ends)


def ranges(parents: Ints, sorted_nodes: Ints) -> tuple[Ints, Ints]:
    """Return where each node's branch starts and stops among entries sorted by their nodes."""
    starts = np.searchsorted(sorted_nodes, np.arange(len(parents) + 1))
    return starts[:-1].copy(), starts[branch_ends(parents)]


@routine
def side_of(splits: Splits, split: int, record: Floats) -> int:
    """Return where one split sends a record, or `UNDECIDED` if it lacks what the split needs."""
    kind, first = splits.kinds[split], splits.first_terms[split]
    terms = splits.first_terms[split + 1] - first
    value = 0.0 if kind == BY_SUM else record[splits.columns[split]]
    if kind == BY_LEVEL:
        return int(splits.terms[first + int(value)]) if 0 <= value < terms else UNDECIDED
    for column in range(terms):
        if splits.terms[first + column] != 0:
            value += splits.terms[first + column] * record[column]
    if np.isnan(value):
        return UNDECIDED
    return LEFT if (value < splits.cuts[split]) != (kind == LOW_RIGHT) else RIGHT


def route(tree: Tree, features: Floats) -> tuple[Ints, Marks]:
    """Return each record's leaf, and 1 where a node's own split could not decide.

    A tree with modes fills the missing covariates in `features`: each as soon as a split has needed
    it, and the rest in the leaf.
    """
    leaves, guessed = np.zeros(len(features), np.int64), np.zeros(len(features), np.uint8)
    in_blocks(partial(_route, tree, features, leaves, guessed), len(features))
    return leaves, guessed


@lean_kernel
def _route(
    tree: Tree, features: Floats, leaves: Ints, guessed: Marks, start: int, stop: int
) -> None:
    splits = tree.splits
    for i in range(start, stop):
        node, record = 0, features[i]
        while tree.rights[node] >= 0:
            own, side = tree.first_splits[node], UNDECIDED
            for split in range(own, tree.first_splits[node + 1]):
                side = side_of(splits, split, record)
                if side != UNDECIDED:
                    break
                guessed[i] = 1
            goes_left = side == LEFT or (side == UNDECIDED and tree.left_shares[node] >= 0.5)
            node = node + 1 if goes_left else tree.rights[node]
            column = splits.columns[own]
            if len(tree.modes) and column >= 0 and np.isnan(record[column]):
                record[column] = tree.modes[node, column]
        for column in range(tree.modes.shape[1]):
            if np.isnan(record[column]):
                record[column] = tree.modes[node, column]
        leaves[i] = node
