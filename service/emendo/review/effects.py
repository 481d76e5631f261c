"""How far a review of each doubtful cell is expected to move each published figure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emendo.editing.engine.detection import USUAL_ERROR_RATE
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.states import State
from emendo.review.doubts import LEAST_PROBABILITY, Doubt, Doubts
from emendo.review.figures import NOWHERE, Figures, Terms

# An answer is dominant if it is this part of a total, and this many times its average record.
DOMINANT, TIMES_AVERAGE = 0.05, 10
# A gap is listed if its expected error is this part of a figure's tolerance, and an answer that is
# only slightly doubtful if it is the second. That is lower, since such errors are rare but large.
LEAST_PRIORITY, _LEAST_OF_AN_ANSWER = 0.05, 0.002
_MEAN_DEVIATION = np.sqrt(2 / np.pi)  # of a standard normal


class Effects(NamedTuple):
    """Entries that each tie a cell to a figure, and describe the move that a review would bring."""

    records: Ints  # positions in the `Doubts`
    variables: Ints
    figures: Ints
    size: Floats  # its expected value, without its sign
    mean: Floats
    variance: Floats

    def take(self, chosen: Ints | Bools) -> "Effects":
        return Effects._make(array[chosen] for array in self)

    def by_cell(self, doubts: Doubts, units: Floats) -> Floats:
        """Add up each cell's sizes, each measured in its figure's unit."""
        sums = np.zeros(doubts.doubt.shape)
        np.add.at(sums, (self.records, self.variables), self.size / units[self.figures])
        return sums

    def by_figure(self, figures: int) -> Floats:
        """Return the sums of the sizes, the means and the variances."""
        parts = (self.size, self.mean, self.variance)
        return np.array([np.bincount(self.figures, part, figures) for part in parts], float)


def assessed(schema: Schema, figures: Figures, doubts: Doubts, so_far: bool = False) -> Doubts:
    """Add the dominant answers to the doubts, and drop the slight ones that have little effect.

    With `so_far` the figures lack the later records. All that may yet matter is then kept.
    """
    dominant = _dominant(schema, figures, doubts, so_far) & (doubts.doubt <= Doubt.DOUBTFUL)
    slight = (doubts.doubt <= Doubt.DOUBTFUL) & (doubts.probability < LEAST_PROBABILITY)
    spread = np.where(dominant, USUAL_ERROR_RATE * np.abs(doubts.values), doubts.spread)
    doubt = np.where(dominant, Doubt.DOMINANT, doubts.doubt).astype(np.uint8)
    doubts = doubts._replace(doubt=doubt, spread=spread)
    priority = effects_of(schema, figures, doubts).by_cell(doubts, figures.tolerances())
    least = np.where(doubt == Doubt.DOUBTFUL, _LEAST_OF_AN_ANSWER, LEAST_PRIORITY)
    doubt[slight & ~dominant & (priority < least / (2 if so_far else 1))] = Doubt.NONE
    return doubts


def _dominant(schema: Schema, figures: Figures, doubts: Doubts, so_far: bool) -> Bools:
    values, weights = figures.inputs(doubts.counted(edited=True))
    large = np.zeros(doubts.doubt.shape, np.bool_)
    for k, estimate in enumerate(figures.publication.estimates):
        j = estimate.variable
        if estimate.statistic in ("total", "mean", "ratio") and j < large.shape[1]:
            part, count = figures.parts(figures.terms(k, values, weights))
            large[:, j] |= (part >= DOMINANT) & (so_far | (part * count >= TIMES_AVERAGE))
    amounts = schema.repairable & [each.is_summable for each in schema.types]
    return np.asarray(large & (doubts.states == State.REPORTED.value) & amounts)


def effects_of(schema: Schema, figures: Figures, doubts: Doubts) -> Effects:
    """Change one doubtful cell at a time, and see where and how much its record then counts."""
    values, weights = figures.inputs(doubts.counted())
    listed = doubts.doubt > 0
    doubted = set(np.flatnonzero(listed.any(axis=0)).tolist())
    whole, real = np.zeros(0, np.int64), np.zeros(0)
    parts = [Effects(whole, whole, whole, real, real, real)]

    def moves(k: int, j: int, rows: Ints, new: Floats) -> Iterator[tuple[Ints, Floats]]:
        changed = values[rows]
        before = figures.terms(k, changed, weights[rows])
        changed[:, j] = new
        return _moves(figures, before, figures.terms(k, changed, weights[rows]))

    for k, estimate in enumerate(figures.publication.estimates):
        for j in (j for j in estimate.reads if j in doubted):
            chance, spread = (each[:, j] * listed[:, j] for each in (doubts.chance, doubts.spread))
            if len(rows := np.flatnonzero(chance)):
                p, cells = chance[rows], (rows, np.full(len(rows), j))
                for where, move in moves(k, j, rows, doubts.other[rows, j]):
                    parts.append(Effects(*cells, where, p * abs(move), p * move, _var(p, move)))
            if len(rows := np.flatnonzero(spread)):
                s, cells = spread[rows], (rows, np.full(len(rows), j))
                number = schema.types[j].is_summable
                for where, move in moves(k, j, rows, values[rows, j] + (s if number else np.nan)):
                    size = abs(move) * (_MEAN_DEVIATION if number else s)
                    variance = move**2 if number else _var(s, move)
                    parts.append(Effects(*cells, where, size, np.zeros(len(rows)), variance))
    effects = Effects._make(map(np.concatenate, zip(*parts, strict=True)))
    return effects.take((effects.figures != NOWHERE) & (effects.size > 0))


def likely_error(sums: Floats) -> Floats:
    """Return a move that is seldom exceeded, from what `by_figure` gives.

    Errors in one direction add up. Those that may go either way partly cancel.
    """
    return np.asarray(np.abs(sums[1]) + 2 * np.sqrt(sums[2]))


def _moves(figures: Figures, before: Terms, after: Terms) -> Iterator[tuple[Ints, Floats]]:
    """A record that changes its domain or its code moves two figures."""
    old, new = figures.influence(before), figures.influence(after)
    stays = before.figures == after.figures
    yield before.figures, new * stays - old
    yield after.figures, new * ~stays


def _var(chance: Floats, move: Floats) -> Floats:
    return np.asarray(chance * (1 - chance) * move.clip(-1e150, 1e150) ** 2)
