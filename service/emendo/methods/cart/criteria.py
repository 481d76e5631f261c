"""What makes one split better than another, and what a node's mistakes cost."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.routines import routine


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


@routine
def gini_gain(left: Floats, total: Floats, left_mass: float, mass: float) -> float:
    """Return the fall in mass x Gini index: L R / (L + R) x sum((p(j | L) - p(j | R))^2)."""
    squares = 0.0
    for j in range(len(left)):
        difference = left[j] * mass - total[j] * left_mass
        squares += difference * difference
    return squares / (left_mass * (mass - left_mass) * mass)


@routine
def other_gain(
    criterion: int,
    costs: Floats,
    classes: Ints,
    left: Floats,
    total: Floats,
    left_mass: float,
    mass: float,
) -> float:
    """Return the same for the other criteria. Each is a function of d = p(. | L) - p(. | R).

    `classes` gives the row of `costs` for each entry of `left` and `total`.
    """
    separation, running = 0.0, 0.0
    for j in range(len(left)):
        difference = left[j] * mass - total[j] * left_mass
        if criterion == Criterion.SYMMETRIC_GINI.value:  # -d' C d
            for i in range(len(left)):
                other = left[i] * mass - total[i] * left_mass
                separation -= difference * costs[classes[j], classes[i]] * other
        elif criterion == Criterion.TWOING.value:  # (sum(|d|) / 2)^2
            running += abs(difference) / 2
            separation = running * running
        else:  # the largest squared partial sum of d
            running += difference
            separation = max(separation, running * running)
    return separation / (left_mass * (mass - left_mass) * mass)
