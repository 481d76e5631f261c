"""One step of the search: fit a subset, and measure every record's distance from that fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.irls import Estimator, m_estimate
from emendo.methods.least_squares import Matrix, least_scale, leverages, residuals, solve
from emendo.methods.trimmed import smallest

_SMALL = 128  # up to this many records, every step is taken
_SINGLE_STEPS = 16  # and so are the last steps of any search


@dataclass(frozen=True)
class Fit:
    size: int
    coefficients: Floats  # parameters x targets
    covariance: Floats  # of the residuals: sum(e e') / (m - q)
    inverse: Floats  # of X'X
    exact: bool  # some target has no residuals but rounding error

    @property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.covariance)[1])


@dataclass(frozen=True)
class Step:
    """A fit, with what it says about all n records. Distances are squared."""

    fit: Fit
    inside: Bools
    residuals: Floats
    distances: Floats

    @property
    def size(self) -> int:
        return self.fit.size


@dataclass(frozen=True)
class Search:
    matrix: Matrix
    responses: Floats  # records x targets
    atkinson: bool = False  # a residual inside the subset is not corrected for its leverage
    robust: bool = False  # subsets are fitted by Tukey's biweight
    every_step: bool = False
    min_scales: Floats | float = 0.0  # for each target; see `ties.untied_scale`
    small_sample_factor: bool = True  # in the cut-off for several targets

    @property
    def records(self) -> int:
        return len(self.responses)

    @property
    def targets(self) -> int:
        return int(self.responses.shape[1])

    @property
    def fewest(self) -> int:
        """The size of the smallest subset that has a covariance matrix: p + q."""
        return self.matrix.width + self.targets

    @property
    def half(self) -> int:
        return (self.records + self.fewest) // 2

    @property
    def is_stepwise(self) -> bool:
        return self.every_step or self.records <= _SMALL

    @cached_property
    def _floors(self) -> Floats:
        return np.array([least_scale(column) ** 2 for column in self.responses.T])

    def fit(self, inside: Bools, coefficients: Floats | None = None) -> Step:
        """Fit a subset. A level that it lacks keeps its effect from `coefficients`."""
        if coefficients is None:
            coefficients = np.zeros((self.matrix.width, self.targets))
        errors = residuals(self.matrix, self.responses, coefficients)
        return self._refit(inside, coefficients, errors)

    def advance(self, step: Step, size: int) -> Step:
        """Fit the `size` records that are nearest to a step's fit."""
        return self._refit(smallest(step.distances, size), step.fit.coefficients, step.residuals)

    def sizes(self, first: int, count: int = 48) -> list[int]:
        """Return the sizes after `first` at which to look: all, or about `count` and the last."""
        span = self.records - first
        if self.is_stepwise or span <= count + _SINGLE_STEPS:
            return list(range(first + 1, self.records + 1))
        early = np.geomspace(first, self.half, count // 2 if first < self.half else 0)
        even = np.linspace(first, self.records, count // 2)
        late = self.records - np.geomspace(_SINGLE_STEPS, span, count // 2)
        last = self.records - np.arange(_SINGLE_STEPS)
        sizes = np.unique(np.rint(np.concatenate([early, even, late, last])).astype(np.int64))
        return [int(size) for size in sizes if size > first]

    def outside_distances(self, step: Step, pivot: float = 0.0) -> Floats:
        """Return the distances as they are measured for a record that is new to the model.

        One target's variance is multiplied by 1 - pivot + |h - pivot|. That is 1 + h by default,
        and 1 - h for each leverage h up to the pivot.
        """
        distances = mahalanobis(step.residuals, step.fit.covariance)
        if self.targets == 1:
            distances /= 1 - pivot + np.abs(leverages(self.matrix, step.fit.inverse) - pivot)
        return distances

    def _refit(self, inside: Bools, coefficients: Floats, errors: Floats) -> Step:
        weights = inside.astype(np.float64)
        size = int(np.count_nonzero(inside))
        change, inverse = solve(self.matrix, errors, weights)
        coefficients = coefficients + change
        if self.robust and size >= 2 * self.fewest:
            coefficients = self._robust_coefficients(inside, coefficients)
        errors = residuals(self.matrix, self.responses, coefficients)
        squares = np.einsum("ij,ik->jk", errors * weights[:, None], errors)
        covariance = squares / max(size - self.matrix.width, 1)
        variances = np.maximum(covariance.diagonal(), np.square(self.min_scales))
        # Targets that add up exactly must still leave a matrix that can be inverted.
        np.fill_diagonal(covariance, variances * (1 + 1e-10) + self._floors)
        distances = mahalanobis(errors, covariance)
        if self.targets == 1:
            spread = leverages(self.matrix, inverse)
            spread *= 1 - weights * (1 if self.atkinson else 2)
            distances /= np.maximum(spread + 1, 1e-9, out=spread)
        fit = Fit(size, coefficients, covariance, inverse, bool((variances <= self._floors).any()))
        return Step(fit, inside, errors, distances)

    def _robust_coefficients(self, inside: Bools, coefficients: Floats) -> Floats:
        matrix, responses = self.matrix.take(inside), self.responses[inside]
        equal, estimator = np.ones(len(responses)), Estimator(tolerance=1e-3, max_iterations=20)
        return np.column_stack(
            [
                m_estimate(matrix, response, equal, estimator, start).coefficients
                for response, start in zip(responses.T, coefficients.T, strict=True)
            ]
        )


def whitened(errors: Floats, covariance: Floats) -> Floats:
    """Return the residuals in units in which their covariance is the identity."""
    if len(covariance) == 1:
        return np.asarray(errors / np.sqrt(covariance[0, 0]))
    return np.asarray(errors @ np.linalg.inv(np.linalg.cholesky(covariance)).T)


def mahalanobis(errors: Floats, covariance: Floats) -> Floats:
    scores = whitened(errors, covariance)
    return np.asarray(np.einsum("ij,ij->i", scores, scores))
