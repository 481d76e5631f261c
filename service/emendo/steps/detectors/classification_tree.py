"""Classification trees for categories: they flag unlikely codes, and their leaves impute."""

import math
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Floats, Ints, Marks
from emendo.methods.cart.tree import Tree, route
from emendo.methods.cart.unlikely import plausibilities, plausibility
from emendo.methods.compiled import in_blocks
from emendo.methods.routines import lean_kernel
from emendo.steps.categories.description import describe_trees
from emendo.steps.categories.features import Columns
from emendo.steps.categories.nodes import CategoryDetector
from emendo.steps.categories.tree_fitting import (
    FittedTree,
    fit_trees,
    fold_draws,
    with_sample_priors,
)
from emendo.steps.categories.tree_options import ClassificationOptions
from emendo.steps.categories.tree_plan import Several, TreePlan
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.interface import Block, FitContext
from emendo_client.v1.classification_tree_pb2 import ClassificationTree as TreeMessage
from emendo_client.v1.spec_pb2 import Step


@dataclass(frozen=True)
class ClassificationTree(CategoryDetector):
    default_imputation = "probability"

    trees: tuple[FittedTree, ...]
    tables: tuple[Floats, ...]  # for each target, the `plausibilities` of its tree's nodes
    unlikely_below: float

    @classmethod
    def baseline(cls, step: Step) -> Step | None:
        """A tree with one leaf, which imputes without the covariates."""
        if step.classification_tree.leaves == 1:
            return None
        names = ("several_targets", "condition_on_reported")
        kept = {f.name: v for f, v in step.classification_tree.ListFields() if f.name in names}
        simpler = deepcopy(step)
        simpler.classification_tree.CopyFrom(TreeMessage(leaves=1, **kept))
        return simpler

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        path = f"{context.path}.classification_tree"
        options, columns = ClassificationOptions.read(context, path), Columns.of(context)
        features = columns.read_for_fit(block)
        codes = columns.codes(features)
        plan = TreePlan.fit(context, context.step.classification_tree, path, codes, list(Several))
        draws = fold_draws(block, context.seed)
        options = with_sample_priors(options, codes, columns.target_levels, block.weights, draws)
        trees = fit_trees(plan, columns, features, block, options, draws)
        tables = []
        for target, levels in enumerate(columns.target_levels.tolist()):
            tree = trees[plan.tree_of(target)].tree
            rows = (codes[:, target] >= 0) & (codes[:, target] < levels)
            leaves, weights = route(tree, features[rows])[0], block.weights[rows]
            tables.append(
                plausibilities(tree.parents, leaves, codes[rows, target], weights, levels)
            )
        own = trees, tuple(tables), options.unlikely_below
        return cls.with_pools(columns, plan, options.priors_and_costs, block, *own)

    def parents(self, tree: int) -> Ints:
        return self.trees[tree].tree.parents

    def locate(self, tree: int, features: Floats) -> tuple[Ints, Marks]:
        leaves, guessed = route(self.trees[tree].tree, features)
        return leaves, guessed * np.uint8(Note.MISSING_COVARIATE)

    def detect(self, block: Block) -> Findings:
        findings, features = Findings.blank(*block.targets.shape), self.columns.read(block)
        for target, table in enumerate(self.tables):
            if self.answered[target]:
                tree = self.trees[self.plan.tree_of(target)].tree
                bound = tree, table, self.unlikely_below, features, target, *findings[:4]
                in_blocks(partial(_judge, *bound), len(features))
        return findings

    def describe(self, context: FitContext) -> dict[str, Any]:
        return {
            "several_targets": self.plan.several.value,
            "unlikely_below": self.unlikely_below,
            "trees": describe_trees(context, self.trees, self.pools, self.plan),
        }


@lean_kernel
def _judge(
    tree: Tree,
    table: Floats,
    threshold: float,
    features: Floats,
    target: int,
    verdicts: Marks,
    notes: Marks,
    scores: Floats,
    weights: Floats,
    start: int,
    stop: int,
) -> None:
    """Score a code by -log10 of its plausibility. Its weight is one half at the threshold."""
    column = features.shape[1] - verdicts.shape[1] + target
    for i in range(start, stop):
        if features[i, column] < table.shape[1]:
            plausible, lacking = plausibility(tree, table, features[i], int(features[i, column]))
            unlikely = plausible < threshold
            verdicts[i, target] = (
                Verdict.UNLIKELY_CODE.value if unlikely else Verdict.ORDINARY.value
            )
            notes[i, target] = Note.MISSING_COVARIATE.value if lacking else 0
            scores[i, target] = max(0.0, -math.log10(plausible))
            weights[i, target] = 1 / (1 + (threshold / plausible) ** 2)
