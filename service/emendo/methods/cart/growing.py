"""Grow a tree to its full size, one level at a time, scoring held-out records on the way."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.cart.binning import MISSING, Bands
from emendo.methods.cart.criteria import Criterion, Loss
from emendo.methods.cart.histograms import CaseTable, Histogram, Nodes
from emendo.methods.cart.linear import combine, discriminant
from emendo.methods.cart.splitting import LEFT, Search, best_splits
from emendo.methods.cart.surrogates import Mimics, decide
from emendo.methods.routines import lean_kernel

SUM_BINS = 1024
# A weighted sum is tried in nodes with this many records for each of its terms, and this share
# of all records. In smaller ones it would only fit noise, slowly.
_RECORDS_PER_TERM = 10
_SUM_SHARE = 0.01


@dataclass(frozen=True)
class Growth:
    criterion: Criterion = Criterion.GINI
    min_leaf: int = 5
    min_split: int = 10
    min_risk: float = 1e-4  # of a node that is split, as a share of the root's
    max_depth: int = 30
    surrogates: int = 5


class Scores(NamedTuple):
    """What each node would do as a leaf."""

    label: Ints
    risk: Floats
    held_risk: Floats
    held_squares: Floats  # the sum of squared losses, for the standard error
    held_wrong: Floats  # the held-out mass in other classes than the label


@dataclass(frozen=True)
class Grown:
    """A full tree, level after level. A node's right child follows its left one."""

    nodes: Nodes
    lefts: Ints  # -1 for a leaf
    columns: Ints
    gains: Floats
    scores: Scores
    sums: dict[int, Floats]  # by node, the coefficients of the weighted sum that was tried


def grow(
    sample: CaseTable,
    held: Floats,
    loss: Loss,
    classes: int,
    growth: Growth,
    numbers: Floats | None,
) -> Grown:
    """Grow on the sample's mass, and score the `held` mass.

    With `numbers` (records by numeric covariates), the sample's last covariate is a placeholder
    for their weighted sum.
    """
    if numbers is not None:
        sample = sample._replace(bins=sample.bins.copy())
    splitting, costs = _for_splitting(sample, loss, classes, growth.criterion)
    rows, mimics = np.arange(len(held)), Mimics.blank(sample)
    histogram = Histogram.blank(sample, classes)
    search = Search.of(histogram, growth.criterion, costs, growth.min_leaf)
    sides, spare = np.zeros((2, len(rows)), np.int64)
    level = Nodes(rows, np.array([0]), np.array([len(rows)]))
    levels: list[tuple[Ints, Ints, Ints, Floats]] = []
    scores: list[Scores] = []
    sums: dict[int, Floats] = {}
    while len(level.starts):
        totals, records = np.zeros((2, len(level.starts), classes)), np.zeros(len(level.starts))
        _add_up(sample, held, level, totals, records)
        scores.append(_score(totals[0], totals[1], loss))
        risky = scores[-1].risk > max(growth.min_risk, 1e-12) * scores[0].risk[0]
        tried = np.flatnonzero(
            risky & (records >= growth.min_split) & (len(levels) < growth.max_depth)
        )
        if numbers is not None:
            first = sum(len(starts) for starts, *_ in levels)
            tries = _try_sums(splitting, level, tried, records, numbers)
            sums |= {first + node: coefficients for node, coefficients in tries.items()}
        columns, gains = np.full(len(records), -1), np.zeros(len(records))
        found = best_splits(splitting, _some(level, tried), histogram, search, sides)
        columns[tried], gains[tried] = found
        levels.append((level.starts, level.stops, columns, gains))
        split = np.flatnonzero(columns >= 0)
        parents = _some(level, split)
        if numbers is not None:
            sample.bins[:, -1] = MISSING  # a sum is never a surrogate
        decide(sample, parents, columns[split], growth.surrogates, mimics, sides, spare)
        level = Nodes(rows, parents.starts.repeat(2), parents.stops.repeat(2))
        _divide(level, sides, spare)
    starts, stops, columns, gains = map(np.concatenate, zip(*levels, strict=True))
    lefts = np.where(columns >= 0, 2 * np.cumsum(columns >= 0) - 1, -1)
    every = Scores(*map(np.concatenate, zip(*scores, strict=True)))
    return Grown(Nodes(rows, starts, stops), lefts, columns, gains, every, sums)


def _for_splitting(
    sample: CaseTable, loss: Loss, classes: int, criterion: Criterion
) -> tuple[CaseTable, Floats]:
    """Bring costs into the choice of splits: as a symmetric matrix, or else by altered priors."""
    if loss.costs is None:
        return sample, 1 - np.eye(classes)
    if criterion is not Criterion.SYMMETRIC_GINI:
        factors = loss.costs.sum(axis=1)
        sample = sample._replace(mass=sample.mass * (factors / factors.mean())[sample.classes])
    return sample, np.ascontiguousarray(loss.costs + loss.costs.T) / 2


def _score(totals: Floats, held: Floats, loss: Loss) -> Scores:
    labels = loss.labels(totals)
    losses = loss.by_class(totals, labels)
    held_losses = held * losses
    return Scores(
        labels,
        (totals * losses).sum(axis=1),
        held_losses.sum(axis=1),
        (held_losses * losses).sum(axis=1),
        held.sum(axis=1) - held[np.arange(len(held)), labels],
    )


def _some(nodes: Nodes, chosen: Ints) -> Nodes:
    return Nodes(nodes.rows, nodes.starts[chosen], nodes.stops[chosen])


def _try_sums(
    sample: CaseTable, level: Nodes, tried: Ints, records: Floats, numbers: Floats
) -> dict[int, Floats]:
    """Put each large node's own weighted sum in the last covariate. Return the coefficients."""
    least = max(_RECORDS_PER_TERM * numbers.shape[1], _SUM_SHARE * sample.counts.sum())
    found = {}
    for node in tried[records[tried] >= least].tolist():
        rows = level.rows[level.starts[node] : level.stops[node]]
        coefficients = discriminant(numbers[rows], sample.classes[rows], sample.mass[rows])
        if coefficients is not None:
            values = combine(numbers[rows], coefficients)
            sample.bins[rows, -1] = Bands.fit(values, SUM_BINS).locate(values)
            found[node] = coefficients
    return found


@lean_kernel
def _add_up(sample: CaseTable, held: Floats, nodes: Nodes, totals: Floats, records: Floats) -> None:
    """Sum each node's learning mass and held-out mass by class, and count its learning records."""
    for node in range(len(nodes.starts)):
        count = 0.0
        for signed in nodes.rows[nodes.starts[node] : nodes.stops[node]]:
            row = np.uint64(signed)
            own = np.uint64(sample.classes[row])
            totals[0, node, own] += sample.mass[row]
            totals[1, node, own] += held[row]
            count += sample.counts[row]
        records[node] = count


@lean_kernel
def _divide(children: Nodes, sides: Ints, spare: Ints) -> None:
    """Share out the range of each pair of children, which both start with their parent's."""
    rows = children.rows
    for left in range(0, len(children.starts), 2):
        middle, rights = children.starts[left], 0
        for place in range(children.starts[left], children.stops[left]):
            row = rows[np.uint64(place)]
            goes_left = 1 if sides[np.uint64(row)] == LEFT else 0
            # It is written to both, as a branch here is unpredictable.
            rows[np.uint64(middle)], spare[np.uint64(rights)] = row, row
            middle, rights = middle + goes_left, rights + 1 - goes_left
        for place in range(rights):
            rows[np.uint64(middle + place)] = spare[place]
        children.stops[left], children.starts[left + 1] = middle, middle
