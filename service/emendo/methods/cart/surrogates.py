"""Splits that mimic a node's own, and send on the records that it cannot."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats, Ints, Marks
from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.criteria import signal_share
from emendo.methods.cart.splitting import LEFT, RIGHT, UNDECIDED, Nodes, Sample
from emendo.methods.compiled import kernel

_ROUNDING = 1e-10


class Mimics(NamedTuple):
    """For each covariate, the split that best reproduces a node's."""

    directions: Marks  # covariates x bins; `UNDECIDED` for a bin with no record to go by
    # The share that it saves of the mistakes made by sending all the larger way: at most 1.
    associations: Floats

    @classmethod
    def blank(cls, sample: Sample) -> "Mimics":
        covariates = len(sample.sizes)
        return cls(np.zeros((covariates, int(sample.sizes.max())), np.uint8), np.zeros(covariates))


@kernel
def mimic(sample: Sample, rows: Ints, sides: Marks, mimics: Mimics) -> bool:
    """Fill `mimics` from the rows that have a side. Return whether most of those go left."""
    left_mass, right_mass, lead = 0.0, 0.0, 0.0
    for row in rows:
        if sides[row] == LEFT:
            left_mass, lead = left_mass + sample.mass[row], lead + sample.counts[row]
        elif sides[row] == RIGHT:
            right_mass, lead = right_mass + sample.mass[row], lead - sample.counts[row]
    for column in range(len(sample.sizes)):
        table, records = np.zeros((sample.sizes[column], 3)), 0.0
        for row in rows:
            if sample.bins[column, row] != MISSING and sides[row] != UNDECIDED:
                table[sample.bins[column, row], sides[row]] += sample.mass[row]
                records += sample.counts[row]
        directions = mimics.directions[column]
        if sample.ordered[column]:
            agreeing = _mimic_in_order(table, directions)
        else:
            agreeing = _mimic_by_level(table, lead >= 0, directions)
        saved = agreeing - max(left_mass, right_mass)
        if sample.discounted[column]:
            saved *= signal_share(table, table.shape[1], records)
        mimics.associations[column] = saved / min(left_mass, right_mass)
    return lead >= 0


@kernel
def _mimic_by_level(table: Floats, mostly_left: bool, directions: Marks) -> float:
    agreeing = 0.0
    for place in range(len(table)):
        left, right = table[place, LEFT], table[place, RIGHT]
        side = LEFT if left > right or (left == right and mostly_left) else RIGHT
        directions[place] = side if left + right > 0 else UNDECIDED
        agreeing += max(left, right)
    return agreeing


@kernel
def _mimic_in_order(table: Floats, directions: Marks) -> float:
    left, right = 0.0, 0.0
    for place in range(len(table)):
        left, right = left + table[place, LEFT], right + table[place, RIGHT]
    best, last_low, low_side, lead = 0.0, -1, LEFT, 0.0
    for place in range(len(table)):
        lead += table[place, LEFT] - table[place, RIGHT]
        if max(right + lead, left - lead) > best * (1 + _ROUNDING):
            best, last_low = max(right + lead, left - lead), place
            low_side = LEFT if right + lead >= left - lead else RIGHT
    for place in range(len(table)):
        directions[place] = low_side if place <= last_low else LEFT + RIGHT - low_side
    return best


@kernel
def take_surrogate(associations: Floats) -> int:
    """Return the best covariate that is left, or -1 if none beats the majority; strike it out."""
    best, chosen = _ROUNDING, -1
    for column in range(len(associations)):
        if associations[column] > best + _ROUNDING:
            best, chosen = associations[column], column
    if chosen >= 0:
        associations[chosen] = 0.0
    return chosen


@kernel
def decide(
    sample: Sample, nodes: Nodes, columns: Ints, surrogates: int, mimics: Mimics, sides: Marks
) -> None:
    """Give every `UNDECIDED` record a side: by the first surrogate that can, else the larger."""
    waiting = np.zeros(len(sides), np.int64)
    for node in range(len(columns)):
        rows, count = nodes.rows[nodes.starts[node] : nodes.stops[node]], 0
        for row in rows:
            if sides[row] == UNDECIDED:
                waiting[count] = row
                count += 1
        if count == 0:
            continue
        mostly_left = mimic(sample, rows, sides, mimics)
        mimics.associations[columns[node]] = 0.0
        for _ in range(surrogates):
            column = take_surrogate(mimics.associations)
            if column < 0:
                break
            for row in waiting[:count]:
                if sides[row] == UNDECIDED and sample.bins[column, row] != MISSING:
                    sides[row] = mimics.directions[column, sample.bins[column, row]]
        for row in waiting[:count]:
            if sides[row] == UNDECIDED:
                sides[row] = LEFT if mostly_left else RIGHT
