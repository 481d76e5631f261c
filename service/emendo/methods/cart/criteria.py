"""What makes one split better than another, and what a node's mistakes cost."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.compiled import kernel

MANY_LEVELS = 32


class Criterion(IntEnum):
    GINI = 0
    SYMMETRIC_GINI = 1
    TWOING = 2
    ORDERED_TWOING = 3


@dataclass(frozen=True)
class Loss:
    """How a node is judged. `costs` is true by imputed classes; without it each mistake costs 1."""

    class_probability: bool
    costs: Floats | None = None

    def labels(self, totals: Floats) -> Ints:
        """Return the cheapest class to give each node, from its mass in each class."""
        if self.costs is None:
            return np.asarray(totals.argmax(axis=1))
        return np.asarray(np.einsum("nt,ti->ni", totals, self.costs).argmin(axis=1))

    def by_class(self, totals: Floats, labels: Ints) -> Floats:
        """Return what a record of each class loses in each node."""
        if self.class_probability:
            # The Brier score, whose mean over the node's own records is the Gini index.
            shares = totals / totals.sum(axis=1, keepdims=True)
            return np.asarray(1 - 2 * shares + (shares**2).sum(axis=1, keepdims=True))
        if self.costs is None:
            return np.asarray(np.arange(totals.shape[1]) != labels[:, None], np.float64)
        return self.costs.T[labels]


@kernel
def gini_gain(left: Floats, total: Floats, left_mass: float, right_mass: float) -> float:
    """Return the fall in mass x Gini index: L R / (L + R) x sum((p(j | L) - p(j | R))^2)."""
    mass, squares = left_mass + right_mass, 0.0
    for j in range(len(left)):
        squares += (left[j] * mass - total[j] * left_mass) ** 2
    return squares / (left_mass * right_mass * mass)


@kernel
def other_gain(
    criterion: int, costs: Floats, left: Floats, total: Floats, left_mass: float, right_mass: float
) -> float:
    """Return the same for the other criteria. Each is a function of d = p(. | L) - p(. | R)."""
    mass, separation, running = left_mass + right_mass, 0.0, 0.0
    for j in range(len(left)):
        difference = left[j] * mass - total[j] * left_mass
        if criterion == Criterion.SYMMETRIC_GINI.value:  # -d' C d
            for i in range(len(left)):
                separation -= difference * costs[j, i] * (left[i] * mass - total[i] * left_mass)
        elif criterion == Criterion.TWOING.value:  # (sum(|d|) / 2)^2
            running += abs(difference) / 2
            separation = running**2
        else:  # the largest squared partial sum of d
            running += difference
            separation = max(separation, running**2)
    return separation / (left_mass * right_mass * mass)


@kernel
def signal_share(table: Floats, classes: int, records: float) -> float:
    """Return the share of the variation between levels that chance does not explain: 1 - 1 / F.

    `table` holds each level's mass in its first `classes` columns. Among hundreds of levels some
    subset separates any classes by luck, and would crowd out the covariates that matter.
    """
    levels, mass, within, overall = 0, 0.0, 0.0, 0.0
    totals = np.zeros(classes)
    for level in range(len(table)):
        level_mass, squares = 0.0, 0.0
        for j in range(classes):
            level_mass, squares = level_mass + table[level, j], squares + table[level, j] ** 2
            totals[j] += table[level, j]
        if level_mass > 0:
            levels, mass, within = levels + 1, mass + level_mass, within + squares / level_mass
    if levels <= MANY_LEVELS:
        return 1.0
    for j in range(classes):
        overall += totals[j] ** 2 / mass
    if records <= levels or within <= overall:
        return 0.0
    return max(0.0, 1 - (mass - within) / (records - levels) * (levels - 1) / (within - overall))
