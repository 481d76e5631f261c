"""Fitted regressions, stacked into flat arrays so that one compiled call can score any record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.design_matrix import BASE, NO_DIVISOR, UNKNOWN, Design, Layout
from emendo.methods.least_squares import ROUNDING
from emendo.methods.transforms import Transform, forward, inverse

# The fields of a term in `Equations.terms`.
_SOURCE, _LEVELS, _TRANSFORM, _OFFSET = range(4)


@dataclass(frozen=True)
class Equation:
    design: Design
    coefficients: Floats
    variance: float  # of the errors, as far as the mean on the original scale allows for it
    # The covariances of the terms and the fitted value, with their means as a last row. A
    # category counts as the effect of its level. They predict a record that lacks some terms.
    moments: Floats

    @classmethod
    def of(
        cls, layout: Layout, coefficients: Floats, variance: float, weights: Floats
    ) -> "Equation":
        """Complete a fit. `weights` says how much each record of the layout counts."""
        design, matrix, _ = layout
        weights = weights if weights.any() else np.ones(len(weights))
        scores = np.zeros((matrix.values.shape[1], len(weights)))
        scores[-1] = coefficients[0]
        for t, term in enumerate(design.form.terms):
            effects = matrix.values[:, t + 1] * coefficients[matrix.columns[:, t + 1]]
            scores[t] = effects if term.levels else matrix.values[:, t + 1]
            scores[-1] += effects
        means = np.einsum("ti,i->t", scores, weights) / weights.sum()
        scores -= means[:, None]
        covariances = np.einsum("ti,ui->tu", scores * weights, scores) / weights.sum()
        return cls(design, coefficients, variance, np.vstack([covariances, means]))


class Equations(NamedTuple):
    """Entry f of each array belongs to equation f, and is padded to the largest one."""

    transforms: Ints
    divisors: Ints
    needs: Ints  # the terms that a record must have, then -1
    sizes: Ints  # the number of terms
    terms: Ints
    scalings: Floats  # each term's centre and spread
    columns: Ints  # the terms' columns, end to end
    coefficients: Floats
    variances: Floats
    moments: Floats

    @classmethod
    def stack(cls, equations: Sequence[Equation], optional_from: int) -> "Equations":
        """An equation is skipped for a record that lacks a predictor from `optional_from` on."""
        designs = [equation.design for equation in equations]
        tables = [columns for design in designs for columns in design.columns]
        offsets = iter(np.cumsum([0, *map(len, tables)]))
        terms = [[[*term, next(offsets)] for term in design.form.terms] for design in designs]
        needs = [
            [t + 1 for t, term in enumerate(design.form.terms) if term.source >= optional_from]
            for design in designs
        ]
        return cls(
            np.array([design.form.transform for design in designs], np.int64),
            np.array([design.form.divisor for design in designs], np.int64),
            padded([np.array(need) for need in needs], 1, np.int64) - 1,
            np.array([len(design.columns) for design in designs], np.int64),
            padded([np.reshape(rows, (-1, 4)) for rows in terms], 2, np.int64),
            padded([np.column_stack([design.centres, design.spreads]) for design in designs], 2),
            np.concatenate([np.zeros(0, np.int64), *tables]),
            padded([equation.coefficients for equation in equations], 1),
            np.array([equation.variance for equation in equations], np.float64),
            padded([equation.moments for equation in equations], 2),
        )


def padded(arrays: Sequence[NDArray[Any]], dimensions: int, kind: type = np.float64) -> Any:
    """Stack arrays of different shapes, each filled out with zeros."""
    shape = np.max([(0,) * dimensions, *(array.shape for array in arrays)], axis=0)
    out: NDArray[Any] = np.zeros((len(arrays), *shape), kind)
    for entry, array in zip(out, arrays, strict=True):
        entry[tuple(map(slice, array.shape))] = array
    return out


@kernel
def read_terms(
    equations: Equations, f: int, record: Floats, columns: Ints, values: Floats
) -> float:
    """Write the record's column and value for each term, with NaN for one that it lacks.

    Return its divisor, which is 1 outside ratio models, or NaN if the equation does not apply.
    """
    divisor = 1.0 if equations.divisors[f] == NO_DIVISOR else record[equations.divisors[f]]
    if not divisor > 0:
        return math.nan
    terms, scalings = equations.terms, equations.scalings
    for t in range(equations.sizes[f]):
        value, offset = record[terms[f, t, _SOURCE]], terms[f, t, _OFFSET]
        if terms[f, t, _LEVELS] == 0:
            value = forward(value / divisor, terms[f, t, _TRANSFORM])
            columns[t] = equations.columns[offset]
            values[t] = (value - scalings[f, t, 0]) / scalings[f, t, 1]
        elif (
            0 <= value < terms[f, t, _LEVELS] and equations.columns[offset + int(value)] != UNKNOWN
        ):
            columns[t] = equations.columns[offset + int(value)]
            values[t] = 0.0 if columns[t] == BASE else 1.0
        else:
            columns[t], values[t] = BASE, math.nan
    for n in range(equations.needs.shape[1]):
        if equations.needs[f, n] >= 0 and math.isnan(values[equations.needs[f, n]]):
            return math.nan
    return divisor


@kernel
def fitted_value(
    equations: Equations, f: int, columns: Ints, values: Floats, work: Floats
) -> tuple[float, float, bool]:
    """Return the fitted value, the variance that missing terms add, and whether any is missing.

    It is then the regression of the fitted value on the terms that the record has. `work` has the
    shape of one equation's moments.
    """
    size, coefficients = equations.sizes[f], equations.coefficients
    centre = coefficients[f, 0]
    for t in range(size):
        centre += values[t] * coefficients[f, columns[t]]
    if not math.isnan(centre):
        return centre, 0.0, False
    for t in range(size + 2):
        for u in range(size + 1):
            work[t, u] = equations.moments[f, t, u]
    for t in range(size):
        if math.isnan(values[t]) or work[t, t] <= 1e-10 * equations.moments[f, t, t]:
            continue
        is_category = equations.terms[f, t, _LEVELS] > 0
        score = values[t] * coefficients[f, columns[t]] if is_category else values[t]
        for u in range(t + 1, size + 1):
            slope = work[t, u] / work[t, t]
            work[size + 1, u] += slope * (score - work[size + 1, t])
            for v in range(u, size + 1):
                work[u, v] -= slope * work[t, v]
    return work[size + 1, size], max(work[size, size], 0.0), True


@kernel
def error_variance(variance: float, centre: float, added: float) -> float:
    """Return a variance with what missing terms add, and never below the rounding error."""
    return variance + added + (ROUNDING * centre) ** 2


@kernel
def original_mean(centre: float, variance: float, transform: int) -> float:
    """Return the mean of a value that is normal on the transform's scale."""
    if transform == Transform.SQRT.value:
        return inverse(centre, transform) + variance
    if transform == Transform.NONE.value or variance == 0.0:
        return inverse(centre, transform)
    if transform != Transform.SIGNED_LOG.value:
        return inverse(centre + variance / 2, transform)
    mean, width = 0.0, math.sqrt(2 * variance)
    for sign in (1.0, -1.0):
        side = sign * centre
        grown = math.exp(min(side + variance / 2, 700.0)) * math.erfc(-(side + variance) / width)
        mean += sign * (grown - math.erfc(-side / width)) / 2
    return mean


class Chains(NamedTuple):
    """For each target, equations in order of preference. A record uses the first that applies."""

    equations: Equations
    starts: Ints  # target j has the equations from starts[j] up to starts[j + 1]

    @classmethod
    def of(cls, chains: Sequence[Sequence[Equation]], optional_from: int) -> "Chains":
        equations = [equation for chain in chains for equation in chain]
        return cls(Equations.stack(equations, optional_from), np.cumsum([0, *map(len, chains)]))

    def means(self, predictors: Floats) -> Floats:
        """Return each record's mean of each target, or NaN where no equation applies."""
        return self.predict(predictors, np.empty((0, 0)))[0]

    def predict(self, predictors: Floats, errors: Floats) -> tuple[Floats, Bools]:
        """Return the means, or draws if there are `errors`, and where a term was missing.

        `errors` has a row for each equation, and then a standard normal one for missing terms.
        """
        shape = (len(predictors), len(self.starts) - 1)
        out, lacking = np.full(shape, np.nan), np.zeros(shape, np.bool_)
        work = scratch(self.equations)
        _predict(self.equations, self.starts, predictors, errors, out, lacking, *work)
        return out, lacking


def scratch(equations: Equations) -> tuple[Ints, Floats, Floats]:
    """Return the `columns`, `values` and `work` that one call of a scoring kernel writes to."""
    terms = equations.terms.shape[1]
    return np.empty(terms, np.int64), np.empty(terms), np.empty((terms + 2, terms + 1))


@kernel
def _predict(
    equations: Equations,
    starts: Ints,
    predictors: Floats,
    errors: Floats,
    out: Floats,
    lacking: Bools,
    columns: Ints,
    values: Floats,
    work: Floats,
) -> None:
    for i in range(len(out)):
        for j in range(out.shape[1]):
            for f in range(starts[j], starts[j + 1]):
                divisor = read_terms(equations, f, predictors[i], columns, values)
                if math.isnan(divisor):
                    continue
                centre, added, lacking[i, j] = fitted_value(equations, f, columns, values, work)
                transform = equations.transforms[f]
                if len(errors):
                    value = inverse(centre + errors[f, i] + errors[-1, i] * added**0.5, transform)
                else:
                    value = original_mean(centre, equations.variances[f] + added, transform)
                out[i, j] = divisor * value
                break
