"""Fit one tree: grow it, choose its size, and report how each size would do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.cart.criteria import Loss
from emendo.methods.cart.extracting import extract
from emendo.methods.cart.growing import Growth, grow
from emendo.methods.cart.histograms import CaseTable
from emendo.methods.cart.learning import Cases, Covariates, Learning
from emendo.methods.cart.pruning import (
    Pruning,
    Sizing,
    Subtrees,
    smallest_within,
    typical_penalties,
)
from emendo.methods.cart.tree import Node, Tree
from emendo.methods.compiled import in_parallel

_REPORTED_SIZES = 40


@dataclass(frozen=True)
class Recipe:
    growth: Growth
    pruning: Pruning
    linear_combinations: bool = False
    discount_many_levels: bool = True


class Curve(NamedTuple):
    """Some subtrees, smallest first. Risks are shares of the root's; held-out ones may be NaN."""

    leaves: Ints
    penalties: Floats
    risks: Floats
    held_risks: Floats
    held_errors: Floats  # the standard errors of `held_risks`
    wrong: Floats  # the share of the learning mass that is misclassified
    held_wrong: Floats
    wrong_by_class: Floats  # subtrees x classes; NaN for a class with no learning record


class Fitted(NamedTuple):
    nodes: list[Node]
    importance: Floats  # of each column of the features
    curve: Curve | None


def fit_tree(cases: Cases, covariates: Covariates, loss: Loss, recipe: Recipe) -> Fitted:
    """Fit a tree. With nothing to split or to split on, it is one leaf and has no curve."""
    pruning = recipe.pruning
    no_tree = pruning.sizing is Sizing.LEAVES and pruning.leaves == 1
    if no_tree or not len(covariates.columns) or np.count_nonzero(np.bincount(cases.classes)) < 2:
        return Fitted([Node()], np.zeros(cases.features.shape[1]), None)
    learning = Learning.of(
        cases, covariates, recipe.linear_combinations, recipe.discount_many_levels
    )
    classes = int(cases.classes.max()) + 1 if loss.costs is None else len(loss.costs)

    def grow_without(held: Bools) -> Subtrees:
        sample, mass = learning.hold_out(held)
        return Subtrees.of(grow(sample, mass, loss, classes, recipe.growth, learning.numbers))

    samples = held_out(cases.draws, pruning)
    main, *folds = in_parallel(grow_without, samples)
    sample = learning.hold_out(samples[0])[0]
    penalties = main.penalties()
    if pruning.sizing is Sizing.NONE and (main.limits == 0).any():
        penalties = np.append(penalties, -1.0)  # keeps the splits that lower no risk
    leaves = main.total(np.ones(len(main.limits)), penalties).astype(np.int64)
    held_mass = sum(learning.mass[held].sum() for held in samples)
    held = _held_scores(main, folds, penalties, held_mass, sample.mass.sum())
    chosen = _choose(pruning, penalties, leaves, held)
    shown = _some_sizes(len(penalties), chosen)
    risks = main.grown.scores.risk
    risks = main.total(risks / (risks[0] or 1.0), penalties[shown])
    wrong = _wrong_mass(main, penalties[shown], sample, classes)
    mass = np.bincount(sample.classes, sample.mass, classes)
    curve = Curve(
        leaves[shown],
        np.maximum(penalties[shown], 0),
        risks,
        held.risks[shown],
        held.errors[shown],
        wrong.sum(axis=1) / mass.sum(),
        held.wrong[shown],
        wrong / np.where(mass > 0, mass, np.nan),
    )
    nodes, importance = extract(main, penalties[chosen], learning, sample, recipe.growth.surrogates)
    return Fitted(nodes, importance, curve)


def extend_tree(
    trunk: list[Node], cases: Cases, covariates: Covariates, loss: Loss, recipe: Recipe
) -> Fitted:
    """Replace each leaf of a tree by a tree of its own cases. The importance is the branches'."""
    nodes, importance = [], np.zeros(cases.features.shape[1])
    for node, rows in zip(trunk, Tree.build(trunk).rows_by_node(cases.features), strict=True):
        if node.splits:
            nodes.append(node)
        else:
            branch = fit_tree(cases.take(rows), covariates, loss, recipe)
            nodes += branch.nodes
            importance += branch.importance
    return Fitted(nodes, importance, None)


def held_out(draws: Floats, pruning: Pruning) -> list[Bools]:
    """Return the cases to hold out of the main tree, and then out of each fold's."""
    if pruning.sizing not in (Sizing.CROSS_VALIDATION, Sizing.TEST_SAMPLE):
        return [np.zeros(len(draws), np.bool_)]
    ranks = np.empty(len(draws), np.int64)
    ranks[np.argsort(draws)] = np.arange(len(draws))
    if pruning.sizing is Sizing.TEST_SAMPLE:
        return [ranks < np.clip(round(pruning.test_share * len(draws)), 1, len(draws) - 1)]
    folds = ranks % pruning.folds
    return [folds == fold for fold in range(-1, min(pruning.folds, len(draws)))]


class _Held(NamedTuple):
    risks: Floats
    errors: Floats
    wrong: Floats


def _held_scores(
    main: Subtrees, folds: list[Subtrees], penalties: Floats, mass: float, learning_mass: float
) -> _Held:
    """Score each subtree on the test sample, or by the folds' trees at a like penalty."""
    if mass == 0:
        return _Held(*np.full((3, len(penalties)), np.nan))
    cuts = typical_penalties(penalties) if folds else penalties
    sums = np.zeros((3, len(penalties)))
    for tree in folds or [main]:
        scores = tree.grown.scores
        sums += [
            tree.total(values, cuts)
            for values in (scores.held_risk, scores.held_squares, scores.held_wrong)
        ]
    risks, squares, wrong = sums / mass
    errors = np.sqrt(np.maximum(squares - risks**2, 0) / mass)
    root = main.grown.scores.risk[0] / learning_mass or 1.0
    return _Held(risks / root, errors / root, wrong)


def _choose(pruning: Pruning, penalties: Floats, leaves: Ints, held: _Held) -> int:
    if pruning.sizing is Sizing.PENALTY:
        return int(np.argmax(penalties <= pruning.penalty))
    if pruning.sizing is Sizing.LEAVES:
        return int(np.count_nonzero(leaves <= pruning.leaves)) - 1
    if pruning.sizing is Sizing.NONE:
        return len(penalties) - 1
    return smallest_within(held.risks, held.errors, pruning.standard_errors)


def _some_sizes(subtrees: int, chosen: int) -> Ints:
    if subtrees <= _REPORTED_SIZES:
        return np.arange(subtrees)
    spread = np.geomspace(1, subtrees, _REPORTED_SIZES).round().astype(np.int64) - 1
    return np.unique(np.append(spread, chosen))


def _wrong_mass(subtrees: Subtrees, penalties: Floats, sample: CaseTable, classes: int) -> Floats:
    """Return, subtrees by classes, the mass that is misclassified."""
    rows, starts, stops = subtrees.grown.nodes
    true, mass = sample.classes[rows], sample.mass[rows]
    wrong = np.empty((len(penalties), classes))
    for size, leaves in enumerate(map(subtrees.leaves, penalties)):
        labels = np.repeat(subtrees.grown.scores.label[leaves], stops[leaves] - starts[leaves])
        wrong[size] = np.bincount(true, mass * (true != labels), classes)
    return wrong
