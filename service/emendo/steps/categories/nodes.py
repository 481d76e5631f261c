"""A detector of categories sorts records into nodes, within which the imputers work."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.cart.pools import Pool, class_weights, sum_by
from emendo.steps.categories.features import Columns
from emendo.steps.categories.priors_and_costs import PriorsAndCosts
from emendo.steps.categories.tree_plan import TreePlan
from emendo.steps.interface import Block, Detector

# A group's matrices of records by classes hold at most this many entries.
_GROUP_ENTRIES = 2**20


class GapGroup(NamedTuple):
    """Records whose same targets are to be filled from one tree."""

    rows: Ints
    tree: int
    fills: Bools
    nodes: Ints
    notes: Marks
    features: Floats
    allowed: Bools  # records x the classes of the tree's pool


@dataclass(frozen=True)
class CategoryDetector(Detector):
    step_options = frozenset({"covariates"})

    columns: Columns
    plan: TreePlan
    stakes: PriorsAndCosts  # stored under this name
    answered: Bools  # the targets that some record has a code for
    pools: tuple[Pool, ...]  # for each tree, of every reported code

    @abstractmethod
    def parents(self, tree: int) -> Ints:
        """Return each node's parent, for nodes in preorder."""

    @abstractmethod
    def locate(self, tree: int, features: Floats) -> tuple[Ints, Marks]:
        """Return each record's node, and its `Note`. It may fill missing features."""

    @property
    def has_fit(self) -> Bools:
        return self.answered

    @classmethod
    def with_pools(
        cls, columns: Columns, plan: TreePlan, costs: PriorsAndCosts, block: Block, *own: Any
    ) -> Self:
        """Build the detector from its `own` fields, and pool the block's codes in its nodes."""
        features = columns.read_for_fit(block)
        answered = np.asarray((features[:, columns.first_target :] < columns.target_levels).any(0))
        empty = cls(columns, plan, costs, answered, (), *own)
        return replace(empty, pools=empty.fit_pools(features, block.weights))

    def fit_pools(self, features: Floats, weights: Floats) -> tuple[Pool, ...]:
        pools = []
        for tree, parts in enumerate(self.plan.parts):
            codes, nodes = self.codes_for(tree, features), self.locate(tree, features.copy())[0]
            pools.append(Pool.fit(codes, parts, nodes, weights, self.parents(tree)))
        return tuple(pools)

    def codes_for(self, tree: int, features: Floats) -> Ints:
        return self.plan.codes_for(tree, self.columns.codes(features))

    def gap_groups(
        self, pools: tuple[Pool, ...], features: Floats, wanted: Bools
    ) -> Iterator[GapGroup]:
        """Go through the stages of each pattern of wanted targets.

        A group reads `features` as it is yielded, so it sees the codes written there since.
        """
        waiting = np.flatnonzero(wanted.any(axis=1))
        while len(waiting):
            pattern = wanted[waiting[0]]
            alike = (wanted[waiting] == pattern).all(axis=1)
            rows, waiting = waiting[alike], waiting[~alike]
            for tree, fills in self.plan.stages(pattern):
                unknown = pattern if self.plan.conditioned else None
                yield from self.stage(pools[tree], features, rows, tree, fills, unknown)
                pattern = pattern & ~fills

    def stage(
        self,
        pool: Pool,
        features: Floats,
        rows: Ints,
        tree: int,
        fills: Bools,
        unknown: Bools | None = None,
    ) -> Iterator[GapGroup]:
        """With `unknown`, the targets still wanted, condition on the other targets' codes."""
        if not len(pool.codes):
            return
        size = _GROUP_ENTRIES // max(len(pool.codes), len(pool.combinations)) + 1
        levels = self.columns.target_levels
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            records = features[some]
            if unknown is None:
                allowed = pool.applicable(fills, levels)[None].repeat(len(some), axis=0)
            else:
                allowed = pool.compatible(self.columns.codes(records), unknown, levels)
            yield GapGroup(some, tree, fills, *self.locate(tree, records), records, allowed)

    def code_probabilities(self, block: Block, target: int) -> Floats:
        features = self.columns.read(block)
        features[:, self.columns.first_target + target] = np.nan
        wanted = np.zeros(block.targets.shape, np.bool_)
        wanted[:, target] = True
        levels = int(self.columns.target_levels[target])
        shares = np.zeros((len(features), levels))
        for group in self.gap_groups(self.pools, features, wanted):
            pool = self.pools[group.tree]
            weights = class_weights(pool.cells, group.nodes, group.allowed)[0]
            shares[group.rows] = sum_by(weights, pool.codes[:, target], levels + 1)[:, :levels]
        totals = shares.sum(axis=1, keepdims=True)
        return shares / np.where(totals > 0, totals, 1)
