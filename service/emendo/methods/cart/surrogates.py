"""Surrogate splits, which mimic a node's own split and route the records that it cannot."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.histograms import (
    CaseTable,
    Histogram,
    Nodes,
    clear,
    list_occupied,
    signal_share,
    tabulate,
)
from emendo.methods.cart.splitting import LEFT, RIGHT, ROUNDING, UNDECIDED
from emendo.methods.routines import lean_kernel, routine


class Mimics(NamedTuple):
    """For each covariate, the split that best reproduces a node's."""

    histogram: Histogram
    groups: Ints  # by side: left records are the histogram's group 0, and right ones its group 1
    directions: Ints  # by slot; `UNDECIDED` for a level with no record to go by
    # The share that it saves of the mistakes made by sending all the larger way: at most 1.
    associations: Floats
    neighbours: Ints  # ordered covariates x the occupied bins just below and just above the cut
    records: Floats  # the numbers that the node's own split sends left and right

    @classmethod
    def blank(cls, sample: CaseTable) -> "Mimics":
        histogram = Histogram.blank(sample, 2)
        directions = np.zeros(len(histogram.counts), np.int64)
        width = len(sample.sizes)
        figures = np.zeros(width), np.zeros((width, 2), np.int64), np.zeros(2)
        return cls(histogram, np.array([-1, 0, 1]), directions, *figures)


@lean_kernel
def mimic(sample: CaseTable, rows: Ints, sides: Ints, mimics: Mimics) -> int:
    """Fill `mimics` from the rows that have a side. Return the side that most of those take."""
    left_mass, right_mass, lefts, rights, histogram = 0.0, 0.0, 0.0, 0.0, mimics.histogram
    for signed in rows:
        row = np.uint64(signed)
        is_left, is_right = sides[row] == LEFT, sides[row] == RIGHT
        left_mass += is_left * sample.mass[row]
        right_mass += is_right * sample.mass[row]
        lefts += is_left * sample.counts[row]
        rights += is_right * sample.counts[row]
    mimics.records[0], mimics.records[1] = lefts, rights
    majority = LEFT if lefts >= rights else RIGHT
    tabulate(sample, rows, sides, mimics.groups, histogram)
    for column in range(len(sample.sizes)):
        first, size = histogram.offsets[column], sample.sizes[column]
        slots = histogram.occupied[: list_occupied(histogram, column, size)]
        if sample.ordered[column]:
            agreeing, low, high, low_side = _best_cut(histogram.mass, slots)
            mimics.neighbours[column, 0], mimics.neighbours[column, 1] = low - first, high - first
            last_low = (low + high - 1) // 2
            for slot in range(first, first + size):
                mimics.directions[slot] = low_side if slot <= last_low else LEFT + RIGHT - low_side
        else:
            agreeing = 0.0
            for slot in range(first, first + size):
                left, right = histogram.mass[slot, 0], histogram.mass[slot, 1]
                side = majority if left == right else LEFT if left > right else RIGHT
                mimics.directions[slot] = side if left + right > 0 else UNDECIDED
                agreeing += max(left, right)
        saved = agreeing - max(left_mass, right_mass)
        if sample.discounted[column]:
            saved *= signal_share(histogram, slots, histogram.mass.shape[1])
        mimics.associations[column] = saved / min(left_mass, right_mass)
        clear(histogram, slots, histogram.mass.shape[1])
    return majority


@routine
def _best_cut(table: Floats, slots: Ints) -> tuple[float, int, int, int]:
    """Return the mass that the best cut agrees on, the slots beside it, and the low ones' side."""
    left, right = 0.0, 0.0
    for slot in slots:
        left, right = left + table[slot, 0], right + table[slot, 1]
    best, low, high, low_side, lead = 0.0, 0, 0, LEFT, 0.0
    for level in range(len(slots) - 1):
        lead += table[slots[level], 0] - table[slots[level], 1]
        if max(right + lead, left - lead) > best * (1 + ROUNDING):
            best = max(right + lead, left - lead)
            low, high = slots[level], slots[level + 1]
            low_side = LEFT if right + lead >= left - lead else RIGHT
    return best, low, high, low_side


@routine
def take_surrogate(associations: Floats) -> int:
    """Return the best covariate that is left, or -1 if none beats the majority, and remove it."""
    best, chosen = ROUNDING, -1
    for column in range(len(associations)):
        if associations[column] > best + ROUNDING:
            best, chosen = associations[column], column
    if chosen >= 0:
        associations[chosen] = 0.0
    return chosen


@lean_kernel
def decide(
    sample: CaseTable,
    nodes: Nodes,
    columns: Ints,
    surrogates: int,
    mimics: Mimics,
    sides: Ints,
    waiting: Ints,
) -> None:
    """Give every `UNDECIDED` record a side: by the first surrogate that can, else the larger.

    `waiting` is a buffer for a list of all the records.
    """
    for node in range(len(columns)):
        rows, count = nodes.rows[nodes.starts[node] : nodes.stops[node]], 0
        for row in rows:
            if sides[np.uint64(row)] == UNDECIDED:
                waiting[count] = row
                count += 1
        if count == 0:
            continue
        majority = mimic(sample, rows, sides, mimics)
        mimics.associations[columns[node]] = 0.0
        for _ in range(surrogates):
            column = take_surrogate(mimics.associations)
            if column < 0:
                break
            first = mimics.histogram.offsets[column]
            for row in waiting[:count]:
                if sides[row] == UNDECIDED and sample.bins[row, column] != MISSING:
                    sides[row] = mimics.directions[first + sample.bins[row, column]]
        for row in waiting[:count]:
            if sides[row] == UNDECIDED:
                sides[row] = majority
