"""Predict one item by weighted least squares on a transformed scale, with its zeros apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Keys
from emendo.methods.design_matrix import Form, lay_out
from emendo.methods.equations import Chains, Equation, Equations
from emendo.methods.irls import mean_square
from emendo.methods.least_squares import cross_products, least_scale, residuals, solve
from emendo.methods.scatter import Scatter
from emendo.methods.transforms import Transform

_LOGS = (Transform.LOG, Transform.LOG1P)
_STANDARD = Scatter(1.0, 0, np.empty((0, 0)), np.empty(0), np.empty(0))


class Fit(NamedTuple):
    equation: Equation
    scatter: Scatter
    likelihood: float  # the mean log density of a value on the original scale (Box and Cox, 1964)


def fit_equation(
    form: Form, values: Floats, predictors: Floats, weights: Floats, observed: bool
) -> Fit | None:
    """Fit the values that are not NaN, or return None if they are too few."""
    response = form.response(values, predictors)
    layout = lay_out(form, predictors, np.isfinite(response) & (weights > 0))
    if layout is None:
        return None
    _, matrix, rows = layout
    response, weights = response[rows, None], weights[rows] / weights[rows].mean()
    coefficients, bread = solve(matrix, response, weights)
    errors = residuals(matrix, response, coefficients)[:, 0]
    variance = mean_square(errors, weights, matrix.width)
    covariance = variance * bread @ cross_products(matrix, response, weights**2)[0] @ bread
    scatter = Scatter.normal(variance, len(rows) - matrix.width, covariance)
    allowance = variance
    if form.transform in _LOGS:
        if observed:  # Duan's (1983) smearing factor is the mean of what is drawn
            allowance = 2 * math.log(np.average(np.exp(np.minimum(errors, 300)), weights=weights))
        coefficients[0] += _calibration(response[:, 0], errors - allowance / 2, weights)
    stretch = np.average(_log_slopes(response[:, 0], form.transform), weights=weights)
    return Fit(
        Equation.of(layout, coefficients[:, 0], allowance, weights),
        scatter.observing(errors, weights) if observed else scatter,
        float(stretch - math.log(math.sqrt(variance) + least_scale(response[:, 0]))),
    )


def _calibration(logs: Floats, misses: Floats, weights: Floats) -> float:
    """Return what to add to the predicted logarithms so that they give the respondents' total.

    A few values far below the line inflate exp(s^2 / 2), and with it every imputation. The
    correction is shrunk by its own variance, so a model that holds is left nearly alone.
    """
    actual, predicted = (weights * np.exp(own - own.max()) for own in (logs, logs - misses))
    shift = math.log(actual.sum() / predicted.sum()) + logs.max() - (logs - misses).max()
    variance = ((actual / actual.sum() - predicted / predicted.sum()) ** 2).sum()
    return float(shift - variance / shift) if shift**2 > variance else 0.0


def _log_slopes(response: Floats, transform: int) -> Floats:
    """Return the logarithm of the transform's derivative at each transformed value."""
    if transform == Transform.SQRT:
        return np.asarray(-np.log(2 * np.maximum(response, 1e-100)))
    if transform == Transform.SIGNED_LOG:
        return -np.abs(response)
    return -response if transform in _LOGS else np.zeros(len(response))


class Noise(NamedTuple):
    """What to draw."""

    keys: Keys
    residuals: int | None  # the purpose of the records' draws, if there are to be any
    parameters: int | None  # likewise, for one draw of the parameters


@dataclass(frozen=True)
class Regressions:
    """Equations in order of preference. A record uses the first that applies."""

    equations: Equations
    scatters: tuple[Scatter, ...]

    @classmethod
    def of(cls, fits: Sequence[Fit], optional_from: int) -> Self:
        equations = Equations.stack([fit.equation for fit in fits], optional_from)
        return cls(equations, tuple(fit.scatter for fit in fits))

    def predict(self, predictors: Floats, noise: Noise) -> tuple[Floats, Bools]:
        """Return each record's mean, or a draw, and whether it lacked one of the terms."""
        equations, factors = self.equations, np.ones(len(self.scatters))
        if noise.parameters is not None:
            equations = equations._replace(coefficients=equations.coefficients.copy())
            for f, scatter in enumerate(self.scatters):
                change, factors[f] = scatter.posterior(noise.parameters + f)
                equations.coefficients[f, : len(change)] += change
        errors = np.empty((0, len(predictors)))
        if noise.residuals is not None:
            drawn = [scatter.errors(noise.keys, noise.residuals) for scatter in self.scatters]
            normal = _STANDARD.errors(noise.keys, noise.residuals + 1)
            errors = np.array([*(factors[:, None] * drawn), normal])
        chain = Chains(equations, np.array([0, len(self.scatters)]))
        values, lacking = chain.predict(predictors, errors)
        return values[:, 0], lacking[:, 0]
