"""Impute the value that the step's method expects."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.robust_tree.binning import Covariate
from emendo.methods.trimmed import Sampler
from emendo.methods.zero_shares import ZeroShares
from emendo.steps.detectors.robust_tree import tree_covariates
from emendo.steps.interface import Block, Detector, Draw, Filled, FitContext, Imputer
from emendo.steps.zeros import ZerosApart

_LAST_PERIOD = Covariate(levels=3, ordered=False)  # a zero, another value, or no reported one
_MOST_COMPARED = 20_000
# A miss of the respondents' total is reported past both this share and so many standard errors.
_LARGE_MISS, _SURE_MISS = 0.1, 3.0


@dataclass(frozen=True)
class Mean(Imputer):
    uses_predictions = True

    # The plain mean of a target with too few values for the method, if no wider class exists.
    spare: Floats
    zeros: tuple[ZeroShares | None, ...] = ()  # for each target, if the method keeps zeros apart

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        spare = np.full(len(context.targets), np.nan)
        for j in np.flatnonzero(~detector.has_fit & (not context.by)):
            if (weights := block.weights[clean[:, j]]).any():
                spare[j] = np.average(block.targets[clean[:, j], j], weights=weights)
        mean = cls(spare)
        if isinstance(detector, ZerosApart):
            mean = cls(spare, _zero_shares(context, block, clean, detector))
        if context.method.means_need_check:
            rows = Sampler(block.keys, 0).sample(_MOST_COMPARED)
            some = block.take(rows)
            _warn_of_bias(context, some, clean[rows], mean._means(some, detector))
        return mean

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        filled = Filled.blank(*wanted.shape)
        means = self._means(block, detector)
        np.copyto(filled.values, np.where(np.isnan(means), self.spare, means), where=wanted)
        return filled

    def _means(self, block: Block, detector: Detector) -> Floats:
        if not self.zeros or not isinstance(detector, ZerosApart):
            return detector.predict(block)
        means = detector.method.predict(block)
        for j, zeros in enumerate(self.zeros):
            if zeros is not None:
                means[:, j] *= 1 - zeros.of(_predictors(block, j))
        if not detector.has_fit.all():
            return np.where(detector.has_fit, means, detector.predict(block))
        return means + 0.0  # never a negative zero


def _zero_shares(
    context: FitContext, block: Block, clean: Bools, detector: ZerosApart
) -> tuple[ZeroShares | None, ...]:
    """A flagged value still counts as one that is not zero, and a flagged zero does not count."""
    zero = block.targets == 0
    counted = np.where(zero, clean, ~np.isnan(block.targets)) & (block.weights > 0)[:, None]
    shares: list[ZeroShares | None] = [None] * len(context.targets)
    if len(targets := np.flatnonzero((zero & counted).any(axis=0) & detector.has_fit)):
        # One wild covariate must not give its record all the say.
        largest = np.abs(np.where(clean, block.targets, 0)).max(axis=0)
        amounts = np.minimum(np.abs(detector.method.predict(block)), largest)
        covariates = [*tree_covariates(context), _LAST_PERIOD]
        for j in targets.tolist():
            rows = counted[:, j]
            predictors, weights = _predictors(block, j)[rows], block.weights[rows]
            shares[j] = ZeroShares.fit(
                zero[rows, j], predictors, covariates, weights, amounts[rows, j]
            )
    return tuple(shares)


def _warn_of_bias(context: FitContext, block: Block, clean: Bools, means: Floats) -> None:
    """A model of the wrong form can judge values well, and still miss their total."""
    compared = clean & ~np.isnan(means)
    weights = block.weights[:, None]
    misses = np.where(compared, means - block.targets, 0) * weights
    sizes = (np.where(compared, np.abs(block.targets), 0) * weights).sum(axis=0)
    miss, error = misses.sum(axis=0), np.sqrt((misses**2).sum(axis=0))
    for j in np.flatnonzero(np.abs(miss) > np.maximum(_LARGE_MISS * sizes, _SURE_MISS * error)):
        context.notify(
            f"The means that impute {context.names[j]} are too "
            f"{'high' if miss[j] > 0 else 'low'}: they miss the respondents' own total by more "
            f'than {_LARGE_MISS:.0%}. Try another transform, or imputation = "regression".'
        )


def _predictors(block: Block, target: int) -> Floats:
    """Return the covariates, and the code of `_LAST_PERIOD`."""
    last = np.where(block.previous_reported[:, target], block.previous[:, target], np.nan)
    return np.column_stack([block.covariates, np.where(np.isnan(last), 2.0, last != 0)])
