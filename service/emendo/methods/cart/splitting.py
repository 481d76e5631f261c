"""Find the best split of each node from its table of bins by classes."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.cart.binning import MISSING, Bins
from emendo.methods.cart.criteria import Criterion, gini_gain, other_gain, signal_share
from emendo.methods.compiled import kernel

UNDECIDED, LEFT, RIGHT = 0, 1, 2

# Every subset of a category's levels is tried if there are at most this many, or at most as many
# as the node has records, which keeps the time linear. Times the classes, they must fit the budget.
_FEW_SUBSETS = 128
_SUBSET_BUDGET = 2**16
# The level that moves at each step of a Gray code, which visits every subset once.
_GRAY_MOVES = np.log2(np.arange(1, _SUBSET_BUDGET) & -np.arange(1, _SUBSET_BUDGET)).astype(np.int64)
_ROUNDING = 1e-10


class Sample(NamedTuple):
    """The distinct records. One that is wholly held out has no mass and no count."""

    bins: Bins  # covariates x records
    sizes: Ints  # each covariate's number of bins
    ordered: Bools  # whether each covariate is cut in order
    discounted: Bools  # whether its merit is multiplied by `signal_share`
    classes: Ints
    mass: Floats  # weight, times the factor that gives its class its prior
    counts: Floats  # the learning records that it stands for


class Nodes(NamedTuple):
    """Nodes as ranges of one permutation of the records."""

    rows: Ints
    starts: Ints
    stops: Ints


def best_splits(
    sample: Sample, nodes: Nodes, criterion: Criterion, costs: Floats, min_leaf: int
) -> tuple[Ints, Floats, Marks]:
    """Return each node's best covariate, or -1, with its gain; and each record's side.

    `costs` is a symmetric matrix of the classes. A record that lacks the covariate, or has a level
    that the node's learning records do not, is `UNDECIDED`.
    """
    columns, gains = np.full(len(nodes.starts), -1), np.zeros(len(nodes.starts))
    sides = np.zeros(len(sample.classes), np.uint8)
    scratch = np.zeros((int(sample.sizes.max()), len(costs) + 1))
    rule = _Rule(int(criterion), costs, float(min_leaf), _GRAY_MOVES)
    _split_nodes(sample, nodes, rule, scratch, columns, gains, sides)
    return columns, gains, sides


class _Rule(NamedTuple):
    criterion: int
    costs: Floats
    min_leaf: float
    gray_moves: Ints


@kernel
def _split_nodes(
    sample: Sample,
    nodes: Nodes,
    rule: _Rule,
    scratch: Floats,
    columns: Ints,
    gains: Floats,
    sides: Marks,
) -> None:
    places, occupied = np.zeros(len(rule.costs), np.int64), np.zeros(len(scratch), np.int64)
    best = np.zeros(len(scratch), np.int64)
    for node in range(len(nodes.starts)):
        rows = nodes.rows[nodes.starts[node] : nodes.stops[node]]
        classes, costs = _present_classes(sample, rows, rule, places)
        for column in range(len(sample.sizes)):
            table = _histogram(sample, rows, column, places, classes, scratch, occupied)
            share = 1.0
            if sample.discounted[column]:
                records = 0.0
                for level in range(len(table)):
                    records += table[level, classes]
                share = signal_share(table, classes, records)
            moves = _moves(table, sample.ordered[column], rule.gray_moves)
            gain, steps = _best_step(table, moves, rule.criterion, costs, rule.min_leaf)
            if gain * share > gains[node] * (1 + _ROUNDING):
                columns[node], gains[node] = column, gain * share
                _replay(moves[:steps], occupied[: len(table)], best[: sample.sizes[column]])
        if columns[node] >= 0:
            for row in rows:
                place = sample.bins[columns[node], row]
                sides[row] = UNDECIDED if place == MISSING else best[place]
            if sample.ordered[columns[node]]:
                _close_gaps(sample.bins[columns[node]], rows, best, sides)


@kernel
def _present_classes(sample: Sample, rows: Ints, rule: _Rule, places: Ints) -> tuple[int, Floats]:
    """Number the node's own classes in `places`, so that absent ones cost nothing."""
    for j in range(len(places)):
        places[j] = -1
    for row in rows:
        places[sample.classes[row]] = 0
    classes = 0
    for j in range(len(places)):
        if places[j] == 0:
            places[j] = classes
            classes += 1
    size = classes if rule.criterion == Criterion.SYMMETRIC_GINI.value else 0
    costs = np.zeros((size, size))
    for j in range(len(places) if size else 0):
        for i in range(len(places)):
            if places[j] >= 0 and places[i] >= 0:
                costs[places[j], places[i]] = rule.costs[j, i]
    return classes, costs


@kernel
def _histogram(
    sample: Sample,
    rows: Ints,
    column: int,
    places: Ints,
    classes: int,
    scratch: Floats,
    occupied: Ints,
) -> Floats:
    """Return a row for each `occupied` bin: its mass in each class, and last its count."""
    bins = sample.bins[column]
    for row in rows:
        if bins[row] != MISSING:
            scratch[bins[row], places[sample.classes[row]]] += sample.mass[row]
            scratch[bins[row], classes] += sample.counts[row]
    levels = 0
    for place in range(sample.sizes[column]):
        if scratch[place, classes] > 0:
            occupied[levels] = place
            levels += 1
    table = np.zeros((levels, classes + 1))
    for level in range(levels):
        for j in range(classes + 1):
            table[level, j] = scratch[occupied[level], j]
            scratch[occupied[level], j] = 0.0
    return table


@kernel
def _moves(table: Floats, ordered: bool, gray_moves: Ints) -> Ints:
    """List the splits to try, as the level that changes side at each step. All start right."""
    levels, classes = len(table), table.shape[1] - 1
    order, records = np.zeros(levels, np.int64), 0.0
    for level in range(levels):
        order[level] = level
        records += table[level, classes]
    if ordered or levels <= 2:
        return order
    subsets = 1 << min(levels - 1, 30)
    affordable = subsets <= max(_FEW_SUBSETS, records) and subsets * classes <= _SUBSET_BUDGET
    if classes > 2 and affordable:
        return gray_moves[: subsets - 1]
    _sort_by(_principal_scores(table), order)
    return order


@kernel
def _principal_scores(table: Floats) -> Floats:
    """Score the levels on the first principal component of their class shares.

    Cutting in that order finds the best subset for two classes, and nearly so for more
    (Coppersmith, Hong and Hosking, 1999). The component comes from power iteration.
    """
    levels, classes = len(table), table.shape[1] - 1
    masses, scores, axis = np.zeros(levels), np.zeros(levels), np.zeros(classes)
    for j in range(classes):
        axis[j] = (j * 0.6180339887) % 1  # a start with no symmetry
        for level in range(levels):
            masses[level] += table[level, j]
    for _ in range(12 if classes > 2 else 1):
        mean, mass, largest = 0.0, 0.0, 1e-300
        for level in range(levels):
            score = 0.0
            for j in range(classes):
                score += table[level, j] * axis[j]
            scores[level] = score / masses[level]
            mean, mass = mean + score, mass + masses[level]
        for level in range(levels):
            scores[level] -= mean / mass
            largest = max(largest, abs(scores[level]))
        for j in range(classes):
            axis[j] = 0.0
        for level in range(levels):
            for j in range(classes):
                axis[j] += table[level, j] * (scores[level] / largest)
    return scores


@kernel
def _sort_by(scores: Floats, order: Ints) -> None:
    """Shell sort, as NumPy's sorts take seconds to compile."""
    gap = len(order)
    while gap > 1:
        gap = max(1, gap * 4 // 9)
        for i in range(gap, len(order)):
            moving, place = order[i], i
            while place >= gap and scores[order[place - gap]] > scores[moving]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = moving


@kernel
def _best_step(
    table: Floats, moves: Ints, criterion: int, costs: Floats, min_leaf: float
) -> tuple[float, int]:
    """Return the greatest gain along the moves, and the number of moves that reaches it."""
    classes = table.shape[1] - 1
    left, total, is_left = np.zeros(classes), np.zeros(classes), np.zeros(len(table))
    mass, records = 0.0, 0.0
    for level in range(len(table)):
        records += table[level, classes]
        for j in range(classes):
            total[j] += table[level, j]
            mass += table[level, j]
    best, steps, left_records = mass * _ROUNDING**2, 0, 0.0
    for step in range(len(moves)):
        level, left_mass = moves[step], 0.0
        sign = 1 - 2 * is_left[level]
        is_left[level] += sign
        left_records += sign * table[level, classes]
        for j in range(classes):
            left[j] += sign * table[level, j]
            left_mass += left[j]
        small = min(left_mass, mass - left_mass) <= mass * _ROUNDING
        if small or min(left_records, records - left_records) < min_leaf:
            continue
        if criterion == Criterion.GINI.value:
            gain = gini_gain(left, total, left_mass, mass - left_mass)
        else:
            gain = other_gain(criterion, costs, left, total, left_mass, mass - left_mass)
        if gain > best * (1 + _ROUNDING):
            best, steps = gain, step + 1
    return (best if steps else 0.0), steps


@kernel
def _replay(moves: Ints, occupied: Ints, sides: Ints) -> None:
    """Write the side of each bin after these moves."""
    for place in range(len(sides)):
        sides[place] = UNDECIDED
    for place in occupied:
        sides[place] = RIGHT
    for level in moves:
        sides[occupied[level]] = LEFT + RIGHT - sides[occupied[level]]


@kernel
def _close_gaps(bins: Bins, rows: Ints, best: Ints, sides: Marks) -> None:
    """Send held-out values that no learning record has by a cut midway between the two sides."""
    first_right = 0
    while best[first_right] != RIGHT:
        first_right += 1
    last_left = first_right
    while best[last_left] != LEFT:
        last_left -= 1
    for row in rows:
        if bins[row] != MISSING:
            sides[row] = LEFT if 2 * bins[row] < last_left + first_right else RIGHT
