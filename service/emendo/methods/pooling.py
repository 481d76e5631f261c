"""Rubin's rules for pooling estimates over imputations."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats

_LEAST_OBSERVED_FREEDOM = 3.0


class Pooled(NamedTuple):
    estimate: Floats
    standard_error: Floats
    within_variance: Floats
    between_variance: Floats
    degrees_of_freedom: Floats
    low: Floats
    high: Floats
    imputation_share: Floats


def t_quantile(freedom: Floats, confidence: float) -> Floats:
    """Return the number of standard errors on each side of an interval."""
    from scipy.special import stdtrit

    distinct, index = np.unique(freedom, return_inverse=True)
    return np.asarray(stdtrit(distinct, (1 + confidence) / 2)[index], np.float64)


def pool(
    estimates: Floats, variances: Floats, complete_freedom: Floats | float, confidence: float = 0.95
) -> Pooled:
    """Pool estimates that have one row for each of two or more imputations."""
    m = len(estimates)
    differences = estimates - estimates[0]  # so that equal estimates have no variance at all
    estimate, within = estimates[0] + differences.mean(axis=0), variances.mean(axis=0)
    between = differences.var(axis=0, ddof=1)
    total = within + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / np.where(total == 0, 1, total)
    freedom = _degrees_of_freedom(m, share, np.maximum(complete_freedom, 1.0))
    error = np.sqrt(total)
    reach = t_quantile(freedom, confidence) * error
    return Pooled(
        estimate, error, within, between, freedom, estimate - reach, estimate + reach, share
    )


def _degrees_of_freedom(imputations: int, share: Floats, complete: Floats) -> Floats:
    """Return those of Barnard and Rubin (1999).

    They fall to zero as the sampling variance does, though a census has no lack of data. So a
    census has Rubin's m - 1, and the observed degrees of freedom have a floor. An estimate that no
    imputation touches keeps those of the complete data.
    """
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    observed = np.maximum(observed, np.minimum(complete, _LEAST_OBSERVED_FREEDOM))
    freedom = 1 / (share**2 / (imputations - 1) + 1 / observed)
    return np.select([share == 1, share == 0], [imputations - 1.0, complete], freedom)
