"""Grow a step's robust trees, choose their thresholds, and work out what each node expects."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import BLOCK_ROWS
from emendo.methods.overlap import meanwhile
from emendo.methods.psi import NORMAL_MAD
from emendo.methods.robust_tree import scoring
from emendo.methods.robust_tree.growing import Sample, Tree, grow
from emendo.methods.robust_tree.location import Estimator, Heap, rounding_noise
from emendo.methods.robust_tree.multivariate import grow_on_distances, grow_on_own_weights
from emendo.methods.robust_tree.shape import Shape, inherit, shape_of, subtree_sums
from emendo.methods.robust_tree.threshold import FIXED_THRESHOLD, best_threshold, curve_at
from emendo.methods.ties import are_ordinary, commonest, fewest_ties
from emendo.methods.transforms import Transform, forward, inverse, transformed
from emendo.steps.detectors.robust_tree_options import RobustTreeOptions
from emendo.steps.interface import Block, FitContext

CURVE_THRESHOLDS = np.array([0.002, 0.005, 0.01, 0.02, 0.035, 0.075, *np.arange(1, 20) / 20])
CURVE_THRESHOLDS.sort()

_MODES = {"average_weight": scoring.AVERAGED, "distance": scoring.JOINT}


class Judge(NamedTuple):
    """What scoring needs. The arrays by node are on the scale that the trees were grown on."""

    forest: scoring.Forest
    transforms: Ints
    thresholds: Floats  # NaN for a target that has no tree
    mean: Floats
    low: Floats
    high: Floats


class Threshold(NamedTuple):
    value: float
    source: str
    curve: Floats  # the fields of a `Curve` as rows; those that need errors are NaN without them


@dataclass(frozen=True)
class Trees:
    """One tree for each target, on its values or on their changes."""

    judge: Judge
    thresholds: tuple[Threshold, ...]
    sizes: Floats  # the records in each node
    # The two averaging options weigh by the targets' own trees, and impute within this one.
    shared: Shape | None
    shared_means: Floats  # nodes x targets, on the original scale


@dataclass(frozen=True)
class TreeFitter:
    """Fits trees to one class of records."""

    context: FitContext
    options: RobustTreeOptions
    block: Block
    sample: Sample
    transforms: Ints
    # Each value's probability of being wrong, or NaN. It is slow, so it is cached on demand.
    probabilities: Callable[[], Floats]

    def fit(self, bases: Floats | None, least: int) -> Trees:
        """Fit the targets that have `least` values, or the changes to them from `bases`."""
        values = self._scaled(self.block.targets)
        if bases is not None:
            values -= self._scaled(bases)
        has_fit = np.count_nonzero(~np.isnan(values), axis=0) >= least
        values[:, ~has_fit] = np.nan
        estimators = [self._estimator(j, own, bases) for j, own in enumerate(values.T)]
        heaped = [estimator.heap is not None for estimator in estimators]
        mode = _MODES.get(self.options.multivariate, scoring.ALONE)
        covariates = self.block.covariates
        # With few records the trees take too little time to be worth a thread.
        early = len(values) > BLOCK_ROWS and any(
            fitted and name not in self.options.labels and self._estimates(name, heap)
            for name, fitted, heap in zip(self.context.names, has_fit, heaped, strict=True)
        )
        with meanwhile(self.probabilities) if early else nullcontext():
            trees = self._grow(values, has_fit, estimators)
            forest = scoring.forest_of(trees, self.options.psi, self.options.tuning, mode)
            weights, nodes = scoring.average_weights(forest, values, covariates)
        thresholds = tuple(map(self._threshold, range(len(heaped)), weights.T, heaped))
        cuts = np.array([threshold.value for threshold in thresholds])
        if mode != scoring.ALONE:  # one gross item can hide in a record's weight
            alone = forest._replace(mode=scoring.ALONE)
            weights = np.minimum(weights, scoring.average_weights(alone, values, covariates)[0])
        means, sizes, ranges = [], [], []
        for j, tree in enumerate(trees):
            parents = forest.shape.parents(j)
            own = self._means(j, parents, nodes[:, j], weights[:, j], cuts[j], bases)
            centres = tree.centre[0]
            means.append(
                centres if self.options.robust_means else np.where(np.isnan(own), centres, own)
            )
            sizes.append(subtree_sums(parents, nodes[:, j], 1.0 - np.isnan(values[:, j])))
            ranges.append(scoring.plausible_ranges(forest, j, cuts[j]))
        judge = Judge(forest, self.transforms, cuts, np.concatenate(means), *np.hstack(ranges))
        shared, shared_means = None, np.empty((0, len(has_fit)))
        if bases is None and has_fit.any() and self.options.multivariate.startswith("average"):
            shared = grow_on_own_weights(
                values[:, has_fit],
                self.sample,
                [trees[j] for j in np.flatnonzero(has_fit)],
                nodes[:, has_fit],
                estimators[0],
                self.options.growth,
                averaged=self.options.multivariate == "average_weight",
            )
            shared_means = self._shared_means(shared, weights, cuts)
        return Trees(judge, thresholds, np.concatenate(sizes), shared, shared_means)

    def _scaled(self, values: Floats) -> Floats:
        return np.column_stack(list(map(transformed, values.T, self.transforms)))

    def _estimator(self, target: int, values: Floats, bases: Floats | None) -> Estimator:
        whole, transform = self.context.targets[target].whole, int(self.transforms[target])
        held, typical = self.block.targets[~np.isnan(values), target], None
        if bases is not None and len(held):  # a change is known as finely as a typical value is
            typical = forward(np.median(held), transform)
        resolution = partial(_resolution, whole, transform, typical)
        heap = self._heap(target, values, bases)
        return Estimator(self.options.psi, self.options.tuning, resolution, heap)

    def _heap(self, target: int, values: Floats, bases: Floats | None) -> Heap | None:
        """Find a common answer, or lack of change, beside which the others are ordinary."""
        held = ~np.isnan(values)
        if self.options.robust_means or not held.any():  # the published recipe knows no heaps
            return None
        values, answers = values[held], self.block.targets[held, target]
        usual = commonest(answers)[0] if bases is None else bases[held, target]
        tied = answers == usual
        if not fewest_ties(len(tied)) <= tied.sum() < len(tied) or not np.all(usual):
            return None
        if not are_ordinary(np.abs(answers / usual - 1)[~tied], len(tied)):
            return None
        value = float(values[tied][0])
        return Heap(value, float(np.median(np.abs(values[~tied] - value))) / NORMAL_MAD)

    def _grow(self, values: Floats, has_fit: Bools, estimators: list[Estimator]) -> list[Tree]:
        blank = np.full((1, 1), np.nan)
        trees = [Tree(shape_of([], self.sample.binned, []), blank, blank, np.ones(1))] * len(
            has_fit
        )
        items, growth = np.flatnonzero(has_fit), self.options.growth
        if self.options.multivariate == "distance" and len(items):
            used = [estimators[j] for j in items]
            joint = grow_on_distances(values[:, items], self.sample, used, growth)
            centre, scale = np.full((2, len(has_fit), 1, len(joint.boost)), np.nan)
            centre[items, 0], scale[items, 0] = joint.centre, joint.scale
            return [Tree(joint.shape, *own, joint.boost) for own in zip(centre, scale, strict=True)]
        for j in items:
            trees[j] = grow(values[:, j], self.sample, estimators[j], growth)
        return trees

    def _shared_means(self, shared: Shape, weights: Floats, cuts: Floats) -> Floats:
        parents, nodes = shared.parents(0), shared.descend(self.block.covariates)[:, 0]
        means = [self._means(j, parents, nodes, weights[:, j], cut) for j, cut in enumerate(cuts)]
        return np.array([list(map(inverse, node, self.transforms)) for node in np.transpose(means)])

    def _means(
        self,
        target: int,
        parents: Ints,
        nodes: Ints,
        weights: Floats,
        cut: float,
        bases: Floats | None = None,
    ) -> Floats:
        """Return each node's mean, or mean change, on the tree's scale.

        A mean of logarithms, transformed back, is too low. So the unflagged values are averaged on
        the original scale. A change of sign has no ratio, so there the changes are averaged.
        """
        transform, robust = self.transforms[target], self.options.robust_means
        kept = np.flatnonzero(weights >= (0.0 if robust else cut))
        shares = self.sample.design[kept] * (weights[kept] if robust else 1.0)
        ends = nodes[kept]
        totals = subtree_sums(parents, ends, shares)
        totals[totals == 0] = np.nan

        def mean(values: Floats) -> Floats:
            if robust or (bases is not None and transform == Transform.SIGNED_LOG):
                return subtree_sums(parents, ends, shares * transformed(values, transform)) / totals
            return transformed(subtree_sums(parents, ends, shares * values) / totals, transform)

        means = mean(self.block.targets[kept, target])
        return inherit(parents, means if bases is None else means - mean(bases[kept, target]))

    def _estimates(self, name: str, heaped: bool) -> bool:
        """Say whether a target's threshold is estimated, if labels do not settle it."""
        # Beside a heap, the weights of ordinary values are so near 1 that an estimate is unsafe.
        return name not in self.options.given and self.options.estimate_thresholds and not heaped

    def _threshold(self, target: int, weights: Floats, heaped: bool) -> Threshold:
        name, options = self.context.names[target], self.options
        held = ~np.isnan(weights)
        if not held.any():
            return Threshold(np.nan, "none", np.empty((0, 0)))
        if name in options.labels:
            if chosen := _tuned(weights, options.labels[name], "labels"):
                return chosen
            self.context.notify(
                f"The labels of {name} mark no error that a threshold can find, so they are unused."
            )
        estimate = self._estimates(name, heaped)
        if estimate and (chosen := _tuned(weights, self.probabilities()[:, target], "estimated")):
            return chosen
        curve = np.full((4, len(CURVE_THRESHOLDS)), np.nan)
        curve[:2] = CURVE_THRESHOLDS, np.sort(weights[held]).searchsorted(CURVE_THRESHOLDS)
        source = "given" if name in options.given else "fixed"
        return Threshold(options.given.get(name, FIXED_THRESHOLD), source, curve)


def _tuned(weights: Floats, errors: Floats, source: str) -> Threshold | None:
    known = ~np.isnan(weights) & ~np.isnan(errors)
    value = best_threshold(weights[known], errors[known], certain=source == "labels")
    if value is None:
        return None
    curve = curve_at(np.union1d(CURVE_THRESHOLDS, [value]), weights[known], errors[known])
    flagged = np.sort(weights[~np.isnan(weights)]).searchsorted(curve.thresholds) * 1.0
    return Threshold(value, source, np.array(curve._replace(flagged=flagged.astype(float))))


def _resolution(whole: bool, transform: int, typical: float | None, centre: float) -> float:
    """Whole numbers are rounded, so half a unit either way says nothing."""
    centre = centre if typical is None else typical
    value = inverse(centre, transform)
    step = forward(value + 0.5, transform) - forward(value, transform) if whole else 0.0
    return max(rounding_noise(centre), step, 0.0 if transform == Transform.NONE else 1e-12)
