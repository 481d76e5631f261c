"""Fit the trees of a plan."""

from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.cart.binning import MISSING, distinct_rows
from emendo.methods.cart.criteria import Loss
from emendo.methods.cart.fitting import Curve, Fitted, extend_tree, fit_tree
from emendo.methods.cart.learning import Cases
from emendo.methods.cart.tree import Tree
from emendo.methods.draws import salt, uniforms
from emendo.steps.categories.features import Columns
from emendo.steps.categories.tree_options import TreeOptions
from emendo.steps.categories.tree_plan import Plan, Several
from emendo.steps.interface import Block

# Growth tells this many classes apart, and treats the rarer ones as one. All are imputed.
MOST_CLASSES = 1000


@dataclass(frozen=True)
class Planted:
    tree: Tree
    importance: Floats  # of each column of the features
    curve: Curve | None
    classes: Ints  # the codes of the curve's classes, less the last if it holds the rare ones


def plant(
    plan: Plan, columns: Columns, features: Floats, block: Block, options: TreeOptions, seed: int
) -> tuple[Planted, ...]:
    codes, draws = columns.codes(features), uniforms(block.keys, salt(seed, "folds"))
    fits: list[Fitted] = []
    planted = []
    for number, parts in enumerate(plan.parts):
        rows = _respondents(plan.codes_for(number, codes), parts, columns.target_levels)
        class_codes, classes = _classes(np.where(parts, codes[rows], MISSING))
        weights = block.weights[rows]
        factors = options.stakes.factors(
            class_codes, np.bincount(classes, weights).astype(np.float64)
        )
        cases = Cases(features[rows], classes, weights * factors[classes], draws[rows])
        cases, class_codes, loss = _lump_rare(cases, class_codes, options)
        others = columns.first_target + plan.other_targets(number)
        if plan.several is Several.EXTENDED and number > 0:
            trunk, covariates = fits[0], columns.covariates(others)
            fit = extend_tree(trunk.nodes, cases, covariates, loss, options.recipe)
            fit = fit._replace(importance=fit.importance + trunk.importance)
        else:
            covariates = columns.covariates(np.append(columns.predictors, others))
            fit = fit_tree(cases, covariates, loss, options.recipe)
        tree = Tree.build(fit.nodes)
        if options.fill_covariates:
            tree = tree.with_modes(cases.features, weights, np.isnan(columns.skip_codes))
        fits.append(fit)
        planted.append(Planted(tree, fit.importance, fit.curve, class_codes))
    return tuple(planted)


def _respondents(codes: Ints, parts: Bools, levels: Ints) -> Ints:
    """Return the records that have all the parts, at least one of which applies."""
    own = codes[:, parts]
    return np.flatnonzero((own != MISSING).all(axis=1) & (own < levels[parts]).any(axis=1))


def _classes(codes: Ints) -> tuple[Ints, Ints]:
    examples, classes = distinct_rows(codes)
    return codes[examples], classes


def _lump_rare(cases: Cases, codes: Ints, options: TreeOptions) -> tuple[Cases, Ints, Loss]:
    kept = np.sort(np.argsort(-np.bincount(cases.classes), kind="stable")[:MOST_CLASSES])
    costs = options.stakes.class_costs(codes[kept]) if len(kept) else None
    if len(kept) < len(codes):
        numbers = np.full(len(codes), len(kept))
        numbers[kept] = np.arange(len(kept))
        cases = cases._replace(classes=numbers[cases.classes])
        if costs is not None:
            costs = np.pad(costs, (0, 1), constant_values=costs.mean())
            costs[-1, -1] = 0
    return cases, codes[kept], Loss(options.class_probability, costs)
