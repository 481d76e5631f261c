"""Limits on what a fit may conclude from few values, or from values that heap on one number.

A scale from a handful of values can be near zero by chance, and a slope can be anything. These
limits are applied to a method's results, so its own formulas stay as published.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.ties import commonest, fewest_ties
from emendo.steps.detectors.off_scale import FAR
from emendo.steps.findings import Findings, Verdict
from emendo.steps.interface import Block, FitContext
from emendo.steps.plan import Plan

# Below this count the spread is unknown, so a flag needs a value this many times too high or low.
FEW_TO_JUDGE, FACTOR = 10, 5.0
# The spread is also unknown below each of these counts, if this share of the values are equal.
_TOO_TIED = ((50, 0.4), (np.inf, 0.75))
# With fewer values, predictions go beyond them at most in proportion to a covariate.
FEW_TO_EXTRAPOLATE = 30
# Beside a heap, a value is flagged if it is this many times below all but a twentieth of the rest.
FAR_BELOW = 20.0
_MARGIN = 1.25
_NO_RANGE = (np.nan, np.nan)


@dataclass(frozen=True)
class SmallSampleLimits:
    """NaN where a limit does not apply. Figures keep one digit, so that none reveals an answer."""

    signed: Bools  # the targets with negative values
    quartiles: Floats  # 2 x targets: of the values' sizes, if their spread is unknown
    floors: Floats  # for each target: a positive value below this is far below a heap
    ranges: Floats  # 2 x targets: the least and the greatest value, if too few for a slope
    sizes: Floats  # 2 x (covariates + targets): the same of the covariates and the last values
    far_score: float

    @classmethod
    def fit(cls, plan: Plan, context: FitContext, block: Block) -> Self | None:
        """Return None if no limit applies."""
        judges = plan.detector.far_score is not None
        slopes = plan.imputer is not None and plan.imputer.fits_slopes
        if not (judges or slopes) or _follows_the_paper(plan):
            return None
        quartiles, ranges = np.full((2, 2, len(plan.targets)), np.nan)
        floors = np.full(len(plan.targets), np.nan)
        for j, column in enumerate(block.targets.T):
            values = column[~np.isnan(column)]
            fitted = values[values != 0] if plan.zeros_apart else values
            if 0 < len(fitted) < FEW_TO_EXTRAPOLATE:
                high = _one_digit(_MARGIN * np.abs(values).max(), up=True)
                low = -high if values.min() < 0 else _one_digit(values.min() / _MARGIN)
                ranges[:, j] = low, high
            if judges and fitted.any():
                ties = commonest(fitted)[1]
                quartiles[:, j] = _quartiles_if_unsure(fitted, ties)
                # A named scale, or pooled zeros, say that the values go down to zero.
                is_amount = plan.transform == "auto" and plan.zeros_apart and fitted.min() > 0
                if is_amount and ties >= fewest_ties(len(fitted)):
                    floors[j] = _one_digit(float(np.quantile(fitted, 0.05)) / FAR_BELOW)
        if np.isnan([quartiles[0], floors, ranges[0]]).all():
            return None
        signed = np.asarray((block.targets < 0).any(axis=0))
        sizes = _sizes(context, block)
        return cls(signed, quartiles, floors, ranges, sizes, plan.detector.far_score or FAR)

    def notice(self, context: FitContext, has_fit: Bools) -> str | None:
        few = np.flatnonzero(~np.isnan(self.quartiles[0]) & has_fit)
        if not len(few):
            return None
        return (
            f"Too few different values of {', '.join(context.names[j] for j in few)} to "
            f"know their spread, so a value is flagged only if it is also {FACTOR:g} times too "
            "high or too low."
        )

    def bounded(self, block: Block, predictions: Floats) -> Floats:
        """Keep predictions among the fit's values, stretched as far as a covariate is beyond."""
        if np.isnan(self.ranges).all():
            return predictions
        sizes, (least, greatest) = block.predictors, self.sizes
        below = np.where(least > 0, least / np.maximum(sizes, 1e-30), 1.0)
        beyond = np.fmax(np.fmax(np.abs(sizes) / greatest, below), 1.0)
        shared, own = np.split(beyond, [block.covariates.shape[1]], axis=1)
        stretch = np.maximum(shared.max(axis=1, initial=1.0, keepdims=True), own)
        low = np.where(self.signed, self.ranges[0] * stretch, self.ranges[0] / stretch)
        high = self.ranges[1] * stretch
        return np.where(predictions < low, low, np.where(predictions > high, high, predictions))

    def apply(self, block: Block, found: Findings) -> Findings:
        """Amend a method's findings in place."""
        values, expected = block.targets, self.bounded(block, found.expected)
        # A prediction that had to be bounded is no ground for a flag either.
        runaway = np.abs(expected - found.expected) > 0
        usual = np.where(np.isnan(self.quartiles), self.ranges, self.quartiles)
        found.expected[:] = expected
        if (unsure := runaway | ~np.isnan(self.quartiles[0])).any():
            high = FACTOR * np.fmax(np.abs(expected), usual[1])
            low = np.where(self.signed, -high, np.fmin(expected, usual[0]) / FACTOR)
            np.minimum(found.low, low, out=found.low, where=unsure)
            np.maximum(found.high, high, out=found.high, where=unsure)
            doubted = np.isin(found.verdict, (Verdict.EXTREME, Verdict.OUTLIER))
            cleared = unsure & doubted & (low <= values) & (values <= high)
            found.verdict[cleared] = Verdict.ORDINARY.value
            found.score[cleared], found.weight[cleared] = 0.0, 1.0
            found.probability[cleared] *= 0.0
        if not np.isnan(self.floors).all():
            floors = np.minimum(self.floors, expected / FAR_BELOW)
            np.copyto(found.low, floors, where=found.low < floors)
            tiny = (values > 0) & (values < floors) & (values < found.low) & ~found.flagged
            found.verdict[tiny] = Verdict.OUTLIER.value
            found.score[tiny], found.weight[tiny] = self.far_score, 0.0
        return found


def _follows_the_paper(plan: Plan) -> bool:
    option, given = plan.detector.published_option, getattr(plan.step, plan.method).ListFields()
    return any(option in ((field.name, value), (field.name, None)) for field, value in given)


def _quartiles_if_unsure(values: Floats, ties: int) -> tuple[float, float]:
    """Return the quartiles of the non-zero sizes, if the values are too few or too tied."""
    count = len(values)
    too_tied = any(count < most and share * count <= ties < count for most, share in _TOO_TIED)
    if count >= FEW_TO_JUDGE and not too_tied:
        return _NO_RANGE
    sizes = np.sort(np.abs(values[values != 0]))
    outside = min((len(sizes) + 2) // 4, (len(sizes) - 1) // 2)
    return _one_digit(sizes[outside]), _one_digit(sizes[-1 - outside])


def _sizes(context: FitContext, block: Block) -> Floats:
    predictors = block.predictors[~np.isnan(block.targets).all(axis=1)]
    sizes = np.full((2, predictors.shape[1]), np.nan)
    for k in np.flatnonzero(
        [*(v.type.is_quantity for v in context.covariates), *context.has_previous]
    ):
        own = predictors[~np.isnan(predictors[:, k]), k]
        if own.any():
            sizes[:, k] = _one_digit(own.min(), up=True), _one_digit(np.abs(own).max())
    return sizes


def _one_digit(size: float, up: bool = False) -> float:
    """Round down, or up, to one significant digit. Anything below zero becomes zero."""
    if size <= 0:
        return 0.0
    unit = 10.0 ** np.floor(np.log10(size))
    return float(f"{unit * (np.ceil if up else np.floor)(round(size / unit, 9)):.1g}")
