"""Cost-complexity pruning. A penalty is the price of a leaf, as a share of the root's risk."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.cart.growing import Grown
from emendo.methods.compiled import kernel

_DECIMALS = 12


class Sizing(StrEnum):
    CROSS_VALIDATION = "cross_validation"
    TEST_SAMPLE = "test_sample"
    PENALTY = "penalty"
    LEAVES = "leaves"
    NONE = "none"


@dataclass(frozen=True)
class Pruning:
    sizing: Sizing = Sizing.CROSS_VALIDATION
    folds: int = 10
    test_share: float = 1 / 3
    standard_errors: float = 0.0
    penalty: float = 0.0
    leaves: int = 1


@dataclass(frozen=True)
class Subtrees:
    """The nested subtrees of a full tree that are best at some penalty."""

    grown: Grown
    limits: Floats  # a node is split at any penalty below its limit; -inf for a leaf
    splits: Ints  # the nodes that have children, from the highest limit down

    @classmethod
    def of(cls, grown: Grown) -> Self:
        risks = grown.scores.risk
        limits = _weakest_links(grown.lefts, risks / (risks[0] or 1.0)).round(_DECIMALS)
        limits = np.where(grown.lefts >= 0, np.maximum(limits, 0), -np.inf)
        splits = np.flatnonzero(grown.lefts >= 0)
        return cls(grown, limits, splits[np.argsort(-limits[splits], kind="stable")])

    def penalties(self) -> Floats:
        """Return the least penalty of each subtree, from the root alone to the largest."""
        return np.unique(np.append(self.limits[self.limits > 0], 0.0))[::-1]

    def total(self, values: Floats, penalties: Floats) -> Floats:
        """Sum a figure of the nodes over the leaves of the subtree at each penalty."""
        lefts, splits = self.grown.lefts, self.splits
        changes = values[lefts[splits]] + values[lefts[splits] + 1] - values[splits]
        totals = np.cumsum(np.append(values[0], changes))
        return np.asarray(totals[np.searchsorted(-self.limits[splits], -penalties)])

    def leaves(self, penalty: float) -> Ints:
        """Return the leaves of one subtree, from left to right."""
        lefts = self.grown.lefts[self.limits > penalty]
        reached = np.concatenate([[0], lefts, lefts + 1])
        leaves = reached[self.limits[reached] <= penalty]
        return np.asarray(leaves[np.argsort(self.grown.nodes.starts[leaves])])


def typical_penalties(penalties: Floats) -> Floats:
    """Return the geometric middle of each subtree's range, at which the folds' trees are cut."""
    return np.append(np.inf, np.sqrt(penalties[1:] * penalties[:-1]))


def smallest_within(risks: Floats, errors: Floats, standard_errors: float) -> int:
    """Return the first subtree whose risk is within so many standard errors of the least."""
    best = risks.argmin()
    return int(np.argmax(risks <= risks[best] + standard_errors * errors[best] + 1e-12))


@kernel
def _weakest_links(lefts: Ints, risks: Floats) -> Floats:
    """Find the penalty at which each node is as good a leaf as its own best subtree.

    That is (R(t) - R(subtree)) / (leaves - 1), for the subtree that is best at that very penalty.
    Repeating the formula raises the penalty and shrinks the subtree until both settle.
    """
    limits, stack = np.zeros(len(lefts)), np.zeros(len(lefts), np.int64)
    for node in range(len(lefts) - 1, -1, -1):
        penalty, previous = -1.0, len(lefts) + 1
        while lefts[node] >= 0:
            stack[0], stack[1] = lefts[node], lefts[node] + 1
            depth, leaves, risk = 2, 0, 0.0
            while depth:
                depth -= 1
                below = stack[depth]
                if lefts[below] >= 0 and limits[below] > penalty:
                    stack[depth], stack[depth + 1] = lefts[below], lefts[below] + 1
                    depth += 2
                else:
                    leaves, risk = leaves + 1, risk + risks[below]
            if leaves >= previous:
                break
            penalty, previous = (risks[node] - risk) / (leaves - 1), leaves
        limits[node] = penalty
    for node in range(len(lefts)):
        if lefts[node] >= 0:
            for child in range(lefts[node], lefts[node] + 2):
                limits[child] = min(limits[child], limits[node])
    return limits
