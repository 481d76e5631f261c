"""The respondents in each node, counted by class. A class is a combination of targets' codes.

In a matrix of codes a target's number of levels stands for "not applicable", which is an answer
like any other, and `MISSING` for a code that is not known.
"""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.cart.binning import MISSING, distinct_rows
from emendo.methods.cart.tree import ranges
from emendo.methods.compiled import kernel
from emendo.methods.draws import uniforms


class Cells(NamedTuple):
    """One entry for each class that a node itself holds, in the order of the nodes."""

    parents: Ints  # of the nodes, which are in preorder
    starts: Ints  # each node's first cell
    stops: Ints  # the cell that follows its whole branch
    classes: Ints
    weights: Floats


class Pool(NamedTuple):
    codes: Ints  # classes x targets, in sorted order; `MISSING` for a target that is no part
    combinations: Ints  # those of all targets that some respondent has
    class_of: Ints  # each combination's class
    cells: Cells
    sizes: Floats  # each cell's respondents; with unequal weights, Kish's effective number

    @classmethod
    def fit(cls, codes: Ints, parts: Bools, nodes: Ints, weights: Floats, parents: Ints) -> "Pool":
        """Count the records that have a code for each of the targets in `parts`."""
        inside = (codes[:, parts] != MISSING).all(axis=1)
        codes, nodes, weights = codes[inside], nodes[inside], weights[inside]
        examples, classes = distinct_rows(codes[:, parts])
        complete = np.flatnonzero((codes != MISSING).all(axis=1))
        complete = complete[distinct_rows(codes[complete])[0]]
        firsts, cell = distinct_rows(np.stack([nodes, classes], axis=1))
        totals = np.bincount(cell, weights).astype(np.float64)
        cells = Cells(parents, *ranges(parents, nodes[firsts]), classes[firsts], totals)
        return cls(
            np.where(parts, codes[examples], MISSING),
            codes[complete],
            classes[complete],
            cells,
            totals**2 / np.bincount(cell, weights**2),
        )

    def classes_of(self, codes: Ints) -> Ints:
        """Return each record's class, or `MISSING` if it lacks a part or the pool lacks it."""
        parts = (self.codes != MISSING).any(axis=0)
        examples, rows = distinct_rows(np.concatenate([self.codes, codes])[:, parts])
        classes = np.full(len(examples), MISSING)
        classes[rows[: len(self.codes)]] = np.arange(len(self.codes))
        return classes[rows[len(self.codes) :]]

    def applicable(self, wanted: Bools, levels: Ints) -> Bools:
        """Return the classes in which the wanted targets apply."""
        return np.asarray((self.codes[:, wanted] < levels[wanted]).all(axis=1))

    def compatible(self, known: Ints, wanted: Bools, levels: Ints) -> Bools:
        """Return, records by classes, those that complete the known codes as some respondent does.

        If no respondent has a record's known codes, those who share the most of them count.
        """
        usable = np.flatnonzero((self.combinations[:, wanted] < levels[wanted]).all(axis=1))
        shared = np.zeros((len(known), len(usable)), np.int16)
        for target in np.flatnonzero(~wanted):
            shared += known[:, target, None] == self.combinations[usable, target]
        records, nearest = np.nonzero(shared == shared.max(axis=1, keepdims=True, initial=0))
        allowed = np.zeros((len(known), len(self.codes)), np.bool_)
        allowed[records, self.class_of[usable[nearest]]] = True
        return allowed

    def resampled(self, purpose: int) -> "Pool":
        """Draw the cells' weights from their posterior, by Rubin's (1981) Bayesian bootstrap."""
        from scipy.special import gammaincinv

        draws = uniforms(np.arange(len(self.sizes), dtype=np.uint64), purpose)
        weights = self.cells.weights * gammaincinv(self.sizes, draws) / self.sizes
        return self._replace(cells=self.cells._replace(weights=weights))


@kernel
def class_weights(cells: Cells, nodes: Ints, allowed: Bools) -> tuple[Floats, Marks]:
    """Weigh each record's allowed classes in the nearest node, from its own up, that has any.

    Also return 1 where that is a wider node than its own.
    """
    weights, widened = np.zeros(allowed.shape), np.zeros(len(nodes), np.uint8)
    for i in range(len(nodes)):
        node, found = nodes[i], False
        while node >= 0 and not found:
            for cell in range(cells.starts[node], cells.stops[node]):
                if allowed[i, cells.classes[cell]]:
                    weights[i, cells.classes[cell]] += cells.weights[cell]
                    found = True
            widened[i] = node != nodes[i]
            node = cells.parents[node]
    return weights, widened


def draw_classes(weights: Floats, draws: Floats) -> Ints:
    """Turn a uniform draw into a class, in proportion to the weights; `MISSING` if all are 0."""
    running = weights.cumsum(axis=1)
    beyond = running > draws[:, None] * running[:, -1:]
    return np.where(beyond[:, -1], beyond.argmax(axis=1), MISSING)


def sum_by(weights: Floats, groups: Ints, width: int) -> Floats:
    """Sum each record's class weights within groups of classes."""
    places = np.arange(len(weights))[:, None] * width + groups
    sums = np.bincount(places.ravel(), weights.ravel(), len(weights) * width)
    return sums.astype(np.float64).reshape(len(weights), width)
