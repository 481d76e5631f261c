"""Fit the trees of a plan."""

from dataclasses import dataclass, replace

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.cart.binning import MISSING, distinct_rows
from emendo.methods.cart.criteria import Loss
from emendo.methods.cart.fitting import Curve, Fitted, extend_tree, fit_tree, held_out
from emendo.methods.cart.learning import Cases
from emendo.methods.cart.tree import Tree
from emendo.methods.draws import salt, uniforms
from emendo.steps.categories.features import Columns
from emendo.steps.categories.tree_options import ClassificationOptions
from emendo.steps.categories.tree_plan import Several, TreePlan
from emendo.steps.interface import Block

# Growing a tree tells this many classes apart, and treats the rarer as one. All are imputed.
MOST_CLASSES = 1000


@dataclass(frozen=True)
class FittedTree:
    tree: Tree
    importance: Floats  # of each column of the features
    curve: Curve | None
    classes: Ints  # the codes of the curve's classes, less the last if it holds the rare ones


def fit_trees(
    plan: TreePlan,
    columns: Columns,
    features: Floats,
    block: Block,
    options: ClassificationOptions,
    draws: Floats,
) -> tuple[FittedTree, ...]:
    codes = columns.codes(features)
    fits: list[Fitted] = []
    trees = []
    # A record of no weight has no codes here, and is no gap.
    counted = block.weights > 0
    for number in range(len(plan.parts)):
        parts, usable = plan.learning_codes(number, codes[counted])
        rows = np.flatnonzero(counted)[_respondents(usable, parts, columns.target_levels)]
        own = np.where(parts, codes[rows], MISSING)
        examples, classes = distinct_rows(own)
        class_codes, weights = own[examples], block.weights[rows]
        totals = np.bincount(classes, weights).astype(np.float64)
        factors = options.priors_and_costs.factors(class_codes, totals)
        cases = Cases(features[rows], classes, weights * factors[classes], draws[rows])
        cases, class_codes, loss = _lump_rare(cases, class_codes, options)
        others = columns.first_target + plan.other_targets(number)
        if plan.several is Several.EXTENDED and number > 0:
            joint, covariates = fits[0], columns.covariates(others)
            fit = extend_tree(joint.nodes, cases, covariates, loss, options.recipe)
            fit = fit._replace(importance=fit.importance + joint.importance)
        else:
            covariates = columns.covariates(np.append(columns.predictors, others))
            fit = fit_tree(cases, covariates, loss, options.recipe)
        tree = Tree.build(fit.nodes)
        if options.fill_covariates:
            tree = tree.with_modes(cases.features, weights, np.isnan(columns.skip_codes))
        fits.append(fit)
        trees.append(FittedTree(tree, fit.importance, fit.curve, class_codes))
    return tuple(trees)


def fold_draws(block: Block, seed: int) -> Floats:
    """Return the random number that puts each record in its fold, or in the test sample."""
    return uniforms(block.keys, salt(seed, "folds"))


def with_sample_priors(
    options: ClassificationOptions, codes: Ints, levels: Ints, weights: Floats, draws: Floats
) -> ClassificationOptions:
    """Work out the priors that follow from the respondents' codes, for each target."""
    if options.priors not in ("learning_sample", "test_sample", "mixed"):
        return options
    priors = []
    for column, count in zip(codes.T, levels.tolist(), strict=True):
        rows = np.flatnonzero((column != MISSING) & (column < count))
        occurs = np.bincount(column[rows], minlength=count) > 0
        if options.priors != "mixed" and len(rows) > 1:
            tested = held_out(draws[rows], options.recipe.pruning)[0]
            rows = rows[tested == (options.priors == "test_sample")]
        totals = np.bincount(column[rows], weights[rows], count).astype(np.float64)
        # A code that the sample lacks counts as half a record, since a prior must be above 0.
        totals[occurs & (totals == 0)] = weights[rows].min(initial=np.inf) / 2
        shares = totals / (totals.sum() or 1)
        mixed = (shares + occurs / max(occurs.sum(), 1)) / 2
        priors.append(mixed if options.priors == "mixed" else shares)
    given = replace(options.priors_and_costs, priors=tuple(priors))
    return replace(options, priors_and_costs=given)


def _respondents(codes: Ints, parts: Bools, levels: Ints) -> Ints:
    """Return the records that have all the parts, at least one of which applies."""
    own = codes[:, parts]
    return np.flatnonzero((own != MISSING).all(axis=1) & (own < levels[parts]).any(axis=1))


def _lump_rare(
    cases: Cases, codes: Ints, options: ClassificationOptions
) -> tuple[Cases, Ints, Loss]:
    kept = np.sort(np.argsort(-np.bincount(cases.classes), kind="stable")[:MOST_CLASSES])
    costs = options.priors_and_costs.class_costs(codes[kept]) if len(kept) else None
    if len(kept) < len(codes):
        numbers = np.full(len(codes), len(kept))
        numbers[kept] = np.arange(len(kept))
        cases = cases._replace(classes=numbers[cases.classes])
        if costs is not None:
            costs = np.pad(costs, (0, 1), constant_values=costs.mean())
            costs[-1, -1] = 0
    return cases, codes[kept], Loss(options.class_probability, costs)
