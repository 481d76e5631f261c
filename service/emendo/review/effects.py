"""How far a review of each doubtful cell is expected to move each published figure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emendo.editing.engine.detection import USUAL_ERROR_RATE
from emendo.editing.spec.derived import Formula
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
        if estimate.statistic in ("total", "mean", "ratio") and j < len(schema.variables):
            part, count = figures.parts(figures.terms(k, values, weights))
            large[:, j] |= (part >= DOMINANT) & (so_far | (part * count >= TIMES_AVERAGE))
    amounts = schema.repairable & [each.is_summable for each in schema.types]
    return np.asarray(large & (doubts.states == State.REPORTED.value) & amounts)


def effects_of(schema: Schema, figures: Figures, doubts: Doubts) -> Effects:
    """Change one doubtful cell at a time, and see where and how much its record then counts."""
    values, weights = figures.inputs(doubts.counted())
    whole, real = np.zeros(0, np.int64), np.zeros(0)
    parts = [Effects(whole, whole, whole, real, real, real)]
    readers: dict[int, list[int]] = {}
    for k, estimate in enumerate(figures.publication.estimates):
        for j in schema.skips.sources(estimate.reads):
            readers.setdefault(j, []).append(k)

    def moves(j: int, cells: Floats, new: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield the records that have a cell, with the figures that they move and how far."""
        if len(rows := np.flatnonzero(cells * (doubts.doubt[:, j] > 0))):
            owners, taken, changed = _with_new_values(schema, doubts, values, j, rows, new[rows])
            for k in readers[j]:
                before = figures.terms(k, values[taken], weights[taken])
                after = figures.terms(k, changed, weights[taken])
                yield from ((owners, *move) for move in _moves(figures, before, after))

    for j in filter(readers.__contains__, np.flatnonzero(doubts.doubt.any(axis=0)).tolist()):
        chance, spread, number = (
            doubts.chance[:, j],
            doubts.spread[:, j],
            schema.types[j].is_summable,
        )
        for rows, where, move in moves(j, chance, doubts.other[:, j]):
            p, cells = chance[rows], (rows, np.full(len(rows), j), where)
            parts.append(Effects(*cells, p * abs(move), p * move, _variance(p, move)))
        for rows, where, move in moves(j, spread, values[:, j] + (spread if number else np.nan)):
            p, cells = spread[rows], (rows, np.full(len(rows), j), where)
            size = abs(move) * (_MEAN_DEVIATION if number else p)
            variance = _square(move) if number else _variance(p, move)
            parts.append(Effects(*cells, size, np.zeros(len(rows)), variance))
    effects = Effects._make(map(np.concatenate, zip(*parts, strict=True)))
    return effects.take((effects.figures != NOWHERE) & (effects.size > 0))


def _with_new_values(
    schema: Schema, doubts: Doubts, values: Floats, j: int, rows: Ints, new: Floats
) -> tuple[Ints, Ints, Floats]:
    """Return copies of records with a new value of variable j, and of what is derived from it.

    For a formula over a household, each record's whole household is copied. The results are, for
    each copy, the record that was changed, the record that it is a copy of, and its values.
    """
    skips = schema.skips
    formulas = [each for k, each in skips.formulas.items() if j in skips.sources([k]) - {k}]
    owners, taken, groups = rows, rows, None
    if any(each.on_group for each in formulas):
        starts = np.flatnonzero(np.append(doubts.firsts, True))
        homes = np.searchsorted(starts, rows, side="right") - 1
        sizes = np.diff(starts)[homes]
        owners, groups = np.repeat(rows, sizes), np.append(0, np.cumsum(sizes))
        taken = np.arange(len(owners)) + np.repeat(starts[homes] - groups[:-1], sizes)
    changed = values[taken]
    changed[owners == taken, j] = new

    def computed(formula: Formula, cells: Floats) -> Floats:
        cells = np.ascontiguousarray(cells[:, : len(schema.variables)])
        empty = np.where(doubts.skipped[taken], State.NOT_APPLICABLE.value, State.MISSING.value)
        states = np.where(np.isnan(cells), empty, State.REPORTED.value).astype(np.uint8)
        return formula.compute(cells, states, groups).values

    for formula in formulas:
        step = np.nan_to_num(computed(formula, changed) - computed(formula, values[taken]))
        # A derived value that is in doubt itself already has its own effects.
        changed[:, formula.position] += step * (doubts.doubt[taken, formula.position] == 0)
    return owners, taken, changed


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


def _variance(chance: Floats, move: Floats) -> Floats:
    return np.asarray(chance * (1 - chance) * _square(move))


def _square(move: Floats) -> Floats:
    return np.asarray(np.square(move.clip(-1e150, 1e150)))
