"""Find the best split of each node from its histogram of bins by classes."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.cart.criteria import Criterion, gini_gain, other_gain
from emendo.methods.cart.histograms import (
    CaseTable,
    Histogram,
    Nodes,
    clear,
    list_occupied,
    signal_share,
    tabulate,
)
from emendo.methods.cart.ordering import order_levels
from emendo.methods.routines import lean_kernel, routine

UNDECIDED, LEFT, RIGHT = 0, 1, 2
ROUNDING = 1e-10

# Every subset of a category's levels is tried if there are at most this many, or at most as many
# as the node has records, which keeps the time linear. Times the classes, they must fit the budget.
_FEW_SUBSETS = 128
_SUBSET_BUDGET = 2**16
# The level that moves at each step of a Gray code, which visits every subset once.
_GRAY_MOVES = np.log2(np.arange(1, _SUBSET_BUDGET) & -np.arange(1, _SUBSET_BUDGET)).astype(np.int64)


class Search(NamedTuple):
    """The rule for choosing splits, with the buffers that one thread needs to apply it."""

    criterion: int
    min_leaf: float
    costs: Floats  # a symmetric matrix of the classes
    # A search is a list of moves, each the level that changes side. All levels start right.
    moves_in_order: Ints
    gray_moves: Ints
    places: Ints  # each class's number among those of the node
    present: Ints  # the reverse
    by_class: Floats  # two rows
    by_slot: Floats
    best_sides: Ints  # by slot

    @classmethod
    def of(cls, histogram: Histogram, criterion: Criterion, costs: Floats, least: int) -> "Search":
        slots, classes = histogram.mass.shape
        return cls(
            int(criterion),
            float(least),
            costs,
            np.arange(slots),
            _GRAY_MOVES,
            np.zeros(classes, np.int64),
            np.zeros(classes, np.int64),
            np.zeros((2, classes)),
            np.zeros(slots),
            np.zeros(slots, np.int64),
        )


def best_splits(
    sample: CaseTable, nodes: Nodes, histogram: Histogram, search: Search, sides: Ints
) -> tuple[Ints, Floats]:
    """Return each node's best covariate, or -1, with its gain. Write its records' `sides`.

    A record that lacks the covariate, or has a level that the node's learning records do not, is
    `UNDECIDED`.
    """
    columns, gains = np.full(len(nodes.starts), -1), np.zeros(len(nodes.starts))
    _split_nodes(sample, nodes, histogram, search, columns, gains, sides)
    return columns, gains


@lean_kernel
def _split_nodes(
    sample: CaseTable,
    nodes: Nodes,
    histogram: Histogram,
    search: Search,
    columns: Ints,
    gains: Floats,
    sides: Ints,
) -> None:
    for node in range(len(nodes.starts)):
        rows = nodes.rows[nodes.starts[node] : nodes.stops[node]]
        classes = _number_classes(sample.classes, rows, search.places, search.present)
        tabulate(sample, rows, sample.classes, search.places, histogram)
        for column in range(len(sample.sizes)):
            first, size = histogram.offsets[column], sample.sizes[column]
            slots = histogram.occupied[: list_occupied(histogram, column, size)]
            moves = search.moves_in_order[: len(slots)]
            if not sample.ordered[column] and len(slots) > 2:
                if classes > 2 and _affordable(histogram, slots, classes):
                    moves = search.gray_moves[: (1 << len(slots) - 1) - 1]
                else:
                    axis = search.by_class[0][:classes]
                    order_levels(histogram.mass, slots, axis, search.by_slot)
            gain, steps = _best_step(histogram, slots, classes, moves, search)
            if sample.discounted[column]:
                gain *= signal_share(histogram, slots, classes)
            if gain > gains[node] * (1 + ROUNDING):
                columns[node], gains[node] = column, gain
                best = search.best_sides[first : first + size]
                _replay(moves[:steps], slots, first, sample.ordered[column], best)
            clear(histogram, slots, classes)
        if columns[node] >= 0:
            chosen, first = np.uint64(columns[node]), histogram.offsets[columns[node]]
            for row in rows:  # The slot of the missing values is never given a side.
                slot = first + sample.bins[np.uint64(row), chosen]
                sides[np.uint64(row)] = search.best_sides[np.uint64(slot)]


@routine
def _number_classes(classes: Ints, rows: Ints, places: Ints, present: Ints) -> int:
    """Number the node's own classes, so that absent ones cost nothing."""
    places[:] = -1
    for row in rows:
        places[np.uint64(classes[np.uint64(row)])] = 0
    count = 0
    for j in range(len(places)):
        if places[j] == 0:
            places[j], present[count] = count, j
            count += 1
    return count


@routine
def _affordable(histogram: Histogram, slots: Ints, classes: int) -> bool:
    """Whether to try every subset of these levels."""
    records = 0.0
    for slot in slots:
        records += histogram.counts[slot]
    subsets = 1 << min(len(slots) - 1, 30)
    return subsets <= max(_FEW_SUBSETS, records) and subsets * classes <= _SUBSET_BUDGET


@routine
def _best_step(
    histogram: Histogram, slots: Ints, classes: int, moves: Ints, search: Search
) -> tuple[float, int]:
    """Return the greatest gain along the moves, and the number of moves that reaches it."""
    left, total, signs = search.by_class[0][:classes], search.by_class[1][:classes], search.by_slot
    mass, records = 0.0, 0.0
    for j in range(classes):
        own = 0.0
        for slot in slots:
            own += histogram.mass[np.uint64(slot), j]
        left[j], total[j], mass = 0.0, own, mass + own
    for slot in slots:
        records, signs[slot] = records + histogram.counts[slot], 1.0
    best, steps, left_records = mass * ROUNDING * ROUNDING, 0, 0.0
    for step in range(len(moves)):
        slot, left_mass = np.uint64(slots[np.uint64(moves[step])]), 0.0
        sign, signs[slot] = signs[slot], -signs[slot]
        left_records += sign * histogram.counts[slot]
        for j in range(classes):
            left[j] += sign * histogram.mass[slot, j]
            left_mass += left[j]
        small = min(left_mass, mass - left_mass) <= mass * ROUNDING
        if small or min(left_records, records - left_records) < search.min_leaf:
            continue
        if search.criterion == Criterion.GINI.value:
            gain = gini_gain(left, total, left_mass, mass)
        else:
            gain = other_gain(
                search.criterion, search.costs, search.present, left, total, left_mass, mass
            )
        if gain > best * (1 + ROUNDING):
            best, steps = gain, step + 1
    return (best if steps else 0.0), steps


@routine
def _replay(moves: Ints, slots: Ints, first: int, ordered: bool, sides: Ints) -> None:
    """Write the side of each of a covariate's bins, whose slots start at `first`."""
    if ordered:
        twice_the_cut = slots[len(moves) - 1] + slots[len(moves)] - 2 * first
        for place in range(len(sides)):
            sides[place] = LEFT if 2 * place < twice_the_cut else RIGHT
        return
    sides[:] = UNDECIDED
    for slot in slots:
        sides[slot - first] = RIGHT
    for level in moves:
        sides[slots[level] - first] = LEFT + RIGHT - sides[slots[level] - first]
