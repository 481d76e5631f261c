"""How values scatter around a prediction: random residuals, and draws of the parameters."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Floats, Keys
from emendo.methods.draws import uniforms

_MOST_RESIDUALS = 10_000


@dataclass(frozen=True)
class Scatter:
    deviation: float  # the errors' standard deviation
    freedom: int  # its degrees of freedom; 0 if it is unknown
    root: Floats  # root @ root.T is the covariance of the coefficients
    # Sorted residuals, and the share of the weight up to each. Without them, errors are normal.
    residuals: Floats
    shares: Floats

    @classmethod
    def normal(cls, variance: float, freedom: int, covariance: Floats) -> Self:
        roots, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.maximum(roots, 0.0))
        return cls(math.sqrt(variance), freedom, root, np.empty(0), np.empty(0))

    def observing(self, residuals: Floats, weights: Floats) -> "Scatter":
        """Draw from these residuals instead, centred. Of very many, a systematic sample is kept."""
        if not len(residuals):
            return self
        order = np.argsort(residuals)
        residuals, shares = residuals[order], np.cumsum(weights[order]) / weights.sum()
        if len(residuals) > _MOST_RESIDUALS:
            ends = np.arange(1, _MOST_RESIDUALS + 1) / _MOST_RESIDUALS
            residuals, shares = residuals[shares.searchsorted(ends - ends[0] / 2)], ends
        centred = residuals - (residuals * np.diff(shares, prepend=0.0)).sum()
        return Scatter(self.deviation, self.freedom, self.root, centred, shares)

    def errors(self, keys: Keys, purpose: int) -> Floats:
        """Draw each record's residual."""
        from scipy.special import ndtri

        draws = uniforms(keys, purpose)
        if len(self.residuals):
            return self.residuals[self.shares[:-1].searchsorted(draws)]
        return np.asarray(self.deviation * ndtri(draws))

    def mean_above_zero(self, centres: Floats) -> Floats:
        """Return the mean of max(centre + error, 0) for each centre."""
        from scipy.special import ndtr

        if len(self.residuals):
            masses = np.diff(self.shares, prepend=0.0)
            mass, moment = (
                np.append(part[::-1].cumsum()[::-1], 0.0)
                for part in (masses, masses * self.residuals)
            )
            first = self.residuals.searchsorted(-centres)
            return np.asarray(centres * mass[first] + moment[first])
        scores = (centres / max(self.deviation, 1e-100)).clip(-40, 40)
        density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(centres * ndtr(scores) + self.deviation * density)

    def posterior(self, purpose: int) -> tuple[Floats, float]:
        """Draw the change in the coefficients, and the factor on the errors (Rubin, 1987).

        With a flat prior the variance is s^2 df / chi-square, and the coefficients are normal.
        """
        from scipy.special import chdtri, ndtri

        draws = uniforms(np.arange(len(self.root) + 1, dtype=np.uint64), purpose)
        factor = math.sqrt(self.freedom / chdtri(self.freedom, draws[0])) if self.freedom else 1.0
        return factor * (self.root * ndtri(draws[1:])).sum(axis=1), factor
