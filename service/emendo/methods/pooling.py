"""Totals with their sampling variance, and Rubin's rules for pooling them over imputations."""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats

_LEAST_OBSERVED_FREEDOM = 3.0


class RunningTotals:
    """The weighted totals of some columns, gathered in chunks. NaN counts as zero.

    The variance is Hajek's (1964), for a sample of fixed size with probabilities 1 / w:
    n / (n - 1) sum(c (w y - A)^2), with c = 1 - 1 / w and A the mean of w y weighted by c. It is
    exact for simple random sampling. Units with w <= 1 add nothing, and are not counted in n.
    """

    def __init__(self, columns: int) -> None:
        self.totals = np.zeros(columns)
        self.records = 0
        self._sampled = 0
        self._mass = 0.0
        self._mean = np.zeros(columns)
        self._squares = np.zeros(columns)

    def add(self, values: Floats, weights: Floats) -> None:
        expanded = np.nan_to_num(values) * weights[:, None]
        self.totals += expanded.sum(axis=0)
        self.records += len(weights)
        sampled = weights > 1
        if not sampled.any():
            return
        shares, expanded = 1 - 1 / weights[sampled, None], expanded[sampled]
        mass = float(shares.sum())
        mean = (shares * expanded).sum(axis=0) / mass
        # Centred sums are merged as in Chan, Golub and LeVeque (1983), so that nothing cancels.
        step, share = mean - self._mean, mass / (self._mass + mass)
        self._squares += (shares * (expanded - mean) ** 2).sum(axis=0)
        self._squares += step**2 * self._mass * share
        self._mean += step * share
        self._mass += mass
        self._sampled += len(shares)

    @property
    def variances(self) -> Floats:
        return self._squares * self._sampled / max(self._sampled - 1, 1)


class Pooled(NamedTuple):
    estimate: float
    standard_error: float
    within_variance: float
    between_variance: float
    degrees_of_freedom: float
    low: float
    high: float
    imputation_share: float


def pool(estimates: Floats, variances: Floats, complete_freedom: float) -> Pooled:
    """Pool the estimates of two or more imputations, with a 95% interval."""
    from scipy.special import stdtrit

    m = len(estimates)
    differences = estimates - estimates[0]  # so that equal estimates have no variance at all
    estimate, within = float(estimates[0] + differences.mean()), float(variances.mean())
    between = float(differences.var(ddof=1))
    total = within + (1 + 1 / m) * between
    share = 1 - within / total if total > 0 else 0.0
    freedom = _degrees_of_freedom(m, share, max(complete_freedom, 1.0))
    error = math.sqrt(total)
    reach = float(stdtrit(freedom, 0.975)) * error
    return Pooled(
        estimate, error, within, between, freedom, estimate - reach, estimate + reach, share
    )


def _degrees_of_freedom(imputations: int, share: float, complete: float) -> float:
    """Return those of Barnard and Rubin (1999).

    They fall to zero as the sampling variance does, though a census has no lack of data. So a
    census has Rubin's m - 1, and the observed degrees of freedom have a floor.
    """
    if share == 1:
        return imputations - 1.0
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    observed = max(observed, min(complete, _LEAST_OBSERVED_FREEDOM))
    return 1 / (share**2 / (imputations - 1) + 1 / observed)
