"""Tabulate a node's records by the bins of every covariate at once."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.cart.binning import Bins
from emendo.methods.routines import routine

MANY_LEVELS = 32


class CaseTable(NamedTuple):
    """The distinct records. One that is wholly held out has no mass and no count."""

    bins: Bins  # records x covariates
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


class Histogram(NamedTuple):
    """A slot for each bin of each covariate, after one that takes its missing values unread."""

    offsets: Ints  # the slot of each covariate's first bin
    mass: Floats  # slots x groups of records
    counts: Floats
    occupied: Ints  # a buffer for the list of one covariate's slots

    @classmethod
    def blank(cls, sample: CaseTable, groups: int) -> "Histogram":
        ends = np.cumsum(sample.sizes + 1)
        occupied = np.zeros(sample.sizes.max(), np.int64)
        return cls(ends - sample.sizes, np.zeros((ends[-1], groups)), np.zeros(ends[-1]), occupied)


@routine
def tabulate(sample: CaseTable, rows: Ints, keys: Ints, groups: Ints, histogram: Histogram) -> None:
    """Add each row under `groups[keys[row]]`, unless that is negative."""
    for signed in rows:
        row = np.uint64(signed)  # Unsigned indices spare the check for negative ones.
        group, mass, count = groups[np.uint64(keys[row])], sample.mass[row], sample.counts[row]
        if group >= 0:  # Adding a held-out record's zeros is quicker than a branch around them.
            for column in range(len(histogram.offsets)):
                slot = np.uint64(histogram.offsets[column] + sample.bins[row, column])
                histogram.mass[slot, np.uint64(group)] += mass
                histogram.counts[slot] += count


@routine
def list_occupied(histogram: Histogram, column: int, size: int) -> int:
    """Write a covariate's slots that hold records into `occupied`, and return their number."""
    levels, first = 0, histogram.offsets[column]
    for slot in range(first, first + size):
        histogram.occupied[np.uint64(levels)] = slot  # kept only if it counts, without a branch
        levels += int(histogram.counts[np.uint64(slot)] > 0)
    return levels


@routine
def clear(histogram: Histogram, slots: Ints, groups: int) -> None:
    for slot in slots:
        histogram.counts[np.uint64(slot)] = 0.0
    for group in range(groups):
        for slot in slots:
            histogram.mass[np.uint64(slot), group] = 0.0


@routine
def signal_share(histogram: Histogram, slots: Ints, groups: int) -> float:
    """Return the share of the variation between levels that chance does not explain: 1 - 1 / F.

    Among hundreds of levels some subset separates any classes by luck, and would crowd out the
    covariates that matter. With few levels the answer is 1.
    """
    levels = len(slots)
    if levels <= MANY_LEVELS:
        return 1.0
    records, mass, within, overall = 0.0, 0.0, 0.0, 0.0
    for slot in slots:
        own, squares = 0.0, 0.0
        for group in range(groups):
            own += histogram.mass[slot, group]
            squares += histogram.mass[slot, group] * histogram.mass[slot, group]
        records, mass, within = records + histogram.counts[slot], mass + own, within + squares / own
    for group in range(groups):
        total = 0.0
        for slot in slots:
            total += histogram.mass[slot, group]
        overall += total * total / mass
    if records <= levels or within <= overall:
        return 0.0
    return max(0.0, 1 - (mass - within) / (records - levels) * (levels - 1) / (within - overall))
