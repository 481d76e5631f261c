"""Score imputed numbers, totals and simulated estimates against the truth."""

import numpy as np

from emendo.methods.arrays import Floats
from emendo_client.v1.evaluation_pb2 import (
    ImputationScore,
    SimulatedEstimate,
    TotalScore,
    ValuePairs,
)

MOST_PAIRS = 500
NORMAL_95 = 1.959963984540054


def imputation_score(cells: str, imputed: Floats, true: Floats, transform: str) -> ImputationScore:
    """Compare at least one imputed value with the true one. `log1p` keeps a value's sign."""
    if transform == "log1p":
        imputed, true = (np.sign(values) * np.log1p(np.abs(values)) for values in (imputed, true))
    both_vary = np.ptp(imputed) > 0 and np.ptp(true) > 0
    return ImputationScore(
        cells=cells,
        count=len(true),
        relative_difference=_relative(imputed.mean() - true.mean(), true.mean()),
        correlation=np.corrcoef(imputed, true)[0, 1] if both_vary else None,
        mean_absolute_error=np.abs(imputed - true).mean(),
        median_fill_error=np.abs(np.median(true) - true).mean(),
    )


def value_pairs(cells: str, edited: Floats, true: Floats) -> ValuePairs:
    shown = np.random.default_rng(0).permutation(len(true))[:MOST_PAIRS]
    return ValuePairs(
        cells=cells, count=len(true), true_values=true[shown], edited_values=edited[shown]
    )


def total_score(reported: Floats, edited: Floats, true: Floats, weights: Floats) -> TotalScore:
    as_reported, as_edited, truth = (np.nan_to_num([reported, edited, true]) @ weights).tolist()
    return TotalScore(
        truth=truth,
        reported=as_reported,
        edited=as_edited,
        reported_error=_relative(as_reported - truth, truth),
        edited_error=_relative(as_edited - truth, truth),
    )


def simulated_estimate(
    code: str, truth: float, estimates: Floats, intervals: Floats
) -> SimulatedEstimate:
    """Sum up the repeats. `intervals` has a row of (variance, low, high) for each, or NaN."""
    errors = estimates - truth
    result = SimulatedEstimate(
        code=code,
        truth=truth,
        bias=errors.mean(),
        relative_bias=_relative(errors.mean(), truth),
        mean_squared_error=(errors**2).mean(),
    )
    if len(errors) > 1:
        deviation = errors.std(ddof=1)
        result.variance = deviation**2
        result.empirical_coverage = np.mean(np.abs(errors) <= NORMAL_95 * deviation)
        if deviation > 0:
            result.standardised_bias = errors.mean() / deviation
    if not np.isnan(intervals).any():
        variances, low, high = intervals.T
        result.estimated_variance = variances.mean()
        result.coverage = np.mean((low <= truth) & (truth <= high))
    return result


def _relative(difference: float, reference: float) -> float | None:
    return difference / abs(reference) if reference else None


def imputation_interval(totals: Floats) -> tuple[float, float, float]:
    """Return the variance and 95% interval for the full-response total, from several imputations.

    These are Rubin's rules with no sampling variance, since the complete records are all there is.
    """
    from scipy.special import stdtrit

    variance = (1 + 1 / len(totals)) * totals.var(ddof=1)
    margin = stdtrit(len(totals) - 1, 0.975) * np.sqrt(variance)
    return float(variance), float(totals.mean() - margin), float(totals.mean() + margin)
