"""M-estimation by iteratively reweighted least squares, with design weights (Wada and Abe)."""

import math
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.least_squares import Matrix, least_scale, residuals, solve
from emendo.methods.psi import NORMAL_MAD, NORMAL_UPPER_QUARTILE, Psi, weights

NORMAL_AAD = math.sqrt(2 / math.pi)
"""The mean of |e| for a standard normal e."""

_UNDAMPED_ITERATIONS = 25


@dataclass(frozen=True)
class Estimator:
    psi: Psi = Psi.TUKEY
    tuning: float = Psi.TUKEY.tuning  # in units of the scale
    aad: bool = False  # the scale is the mean of |e|, rather than the median over 0.6745
    tolerance: float = 1e-6
    max_iterations: int = 200

    @property
    def unit(self) -> float:
        """The scale of standard normal errors."""
        return NORMAL_AAD if self.aad else 1.0

    def cutoff(self, records: int, parameters: int) -> float:
        """Return where Tukey's weight reaches zero, widened for a fit on few records.

        Such a fit passes close to half of its records, so its median residual is too small and
        varies much. The mean residual does not need the allowance.
        """
        rejection = self.tuning if self.psi is Psi.TUKEY else Psi.TUKEY.tuning / self.unit
        freedom = records - parameters
        return rejection if self.aad else rejection * records / freedom * (1 + 2 / freedom)


@dataclass(frozen=True)
class Estimate:
    coefficients: Floats
    scale: float
    residuals: Floats
    weights: Floats  # the robustness weights w, without the design weights
    iterations: int
    converged: bool
    exact: bool  # the scale is zero but for rounding error


def m_estimate(
    matrix: Matrix,
    response: Floats,
    design_weights: Floats,
    estimator: Estimator,
    start: Floats | None = None,
    min_scale: float = 0.0,
) -> Estimate:
    """Solve sum(g w (y - b'x) x) = 0, from `start` or else from weighted least squares."""
    responses = np.ascontiguousarray(response)[:, None]
    coefficients = solve(matrix, responses, design_weights)[0] if start is None else start[:, None]
    floor = least_scale(response)
    scale_weights = _scale_weights(design_weights, matrix.width)
    scale, moved, iteration = math.inf, math.inf, 0
    while True:
        errors = residuals(matrix, responses, coefficients)
        sizes = np.abs(errors[:, 0])
        new = float(sizes.mean()) if estimator.aad else mad(sizes, scale_weights, floor)
        new = max(new, floor, min_scale * estimator.unit)
        # A median can stand still while the fit moves, so the paper's test is not enough for it.
        settled = estimator.aad or moved < max(estimator.tolerance * new, 1e-3 * floor)
        converged = settled and abs(1 - new / scale) < estimator.tolerance
        # It can also swing between two records for ever. Half steps have the same fixed points.
        scale = (new + scale) / 2 if iteration > _UNDAMPED_ITERATIONS and new > scale else new
        robust = weights(sizes, scale, estimator.psi, estimator.tuning)
        if new == floor and estimator.psi is not Psi.LEAST_SQUARES:
            robust[sizes > Psi.TUKEY.tuning * floor] = 0.0
        if converged or iteration == estimator.max_iterations:
            return Estimate(
                coefficients[:, 0], scale, errors[:, 0], robust, iteration, converged, new == floor
            )
        change = solve(matrix, errors, robust * design_weights)[0]
        coefficients, moved = coefficients + change, float(np.abs(change).max())
        iteration += 1


def mad(sizes: Floats, design_weights: Floats | None, floor: float) -> float:
    """Return the median of the absolute residuals, scaled to estimate a standard deviation.

    Where half of the records tie, as when most answer "40 hours", the upper quartile is used. A
    scale is zero only if three quarters of the records fit exactly.
    """
    median = _median(sizes) if design_weights is None else weighted_median(sizes, design_weights)
    if median > floor:
        return median / NORMAL_MAD
    upper = math.ceil(0.75 * len(sizes)) - 1
    return float(np.partition(sizes, upper)[upper]) / NORMAL_UPPER_QUARTILE


def weighted_median(values: Floats, design_weights: Floats) -> float:
    """Return the value with half of the weight on each side, or the middle of two such."""
    below = design_weights.sum() / 2
    if len(values) > 20_000:
        # Sort only the values that a sample shows to be near the middle, if it is among them.
        some = slice(None, None, len(values) // 10_000)
        low, high = np.quantile(
            values[some], [0.46, 0.54], weights=design_weights[some] + 1e-300, method="inverted_cdf"
        )
        near = np.flatnonzero((values >= low) & (values <= high))
        rest = below - (design_weights * (values < low)).sum()
        if 0 < rest < design_weights[near].sum() * (1 - 1e-9):
            values, design_weights, below = values[near], design_weights[near], rest
    order = np.argsort(values)
    ends = np.searchsorted(
        np.cumsum(design_weights[order]), [below * (1 - 1e-12), below * (1 + 1e-12)]
    )
    return float(values[order[ends]].mean())


def residual_variance(estimate: Estimate, design_weights: Floats, estimator: Estimator) -> float:
    """Return the variance of the errors, with each squared residual weighted by g w.

    The weights shrink the variance of normal errors too, so that share is given back.
    """
    grid = np.linspace(0.0, 8.0, 801)[1:] - 0.005
    mass = np.exp(-(grid**2) / 2) * weights(grid, estimator.unit, estimator.psi, estimator.tuning)
    kept = (mass * grid**2).sum() / mass.sum() if mass.any() else 1.0
    both = design_weights * estimate.weights
    return mean_square(estimate.residuals, both, len(estimate.coefficients)) / float(kept)


def mean_square(errors: Floats, error_weights: Floats, parameters: int) -> float:
    """Return sum(e^2) / (n - p), with weights that are scaled to a mean of 1."""
    used = error_weights > 0
    count = int(used.sum())
    if count <= parameters:
        return 0.0
    average = np.average(errors[used] ** 2, weights=error_weights[used])
    return float(average) * count / (count - parameters)


def _median(values: Floats) -> float:
    middle = len(values) // 2
    split = np.partition(values, middle)
    return float(split[middle] if len(values) % 2 else (split[middle] + split[:middle].max()) / 2)


def _scale_weights(design_weights: Floats, parameters: int) -> Floats | None:
    """Return the median's weights: none if they are equal, or if a few records hold so much of
    them that a fit through those records would collapse the scale."""
    if design_weights.min() == design_weights.max():
        return None
    heaviest = np.partition(design_weights, -parameters)[-parameters:]
    return None if heaviest.sum() > design_weights.sum() / 3 else design_weights
