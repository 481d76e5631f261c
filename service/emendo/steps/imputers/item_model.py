"""The regression of one target that regression imputation and mean matching both rest on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.design_matrix import Form, Term
from emendo.methods.draws import salt, uniforms
from emendo.methods.least_squares import least_scale
from emendo.methods.prediction import Fit, Noise, Regressions, fit_equation
from emendo.methods.transforms import Transform, transformed
from emendo.steps.imputers.predicting import Residual
from emendo.steps.interface import Block, FitContext

_FAR_FROM_ZERO = 20
_SAMPLE_TO_CHOOSE = 20_000


@dataclass(frozen=True)
class ItemModel:
    amounts: Regressions  # empty if the values are too few
    shares: Regressions | None  # the linear probability of a non-zero value, if zeros are apart

    @classmethod
    def fit(
        cls, context: FitContext, block: Block, clean: Bools, target: int, drop_terms: bool = False
    ) -> Self:
        """With `drop_terms`, a class too small for all terms drops some, as the widest does."""
        rows = np.flatnonzero(clean[:, target])
        values, predictors = block.targets[rows, target], _predictors(block, rows, target)
        predictors[~block.previous_reported[rows, target], -2:] = np.nan
        data = _Data(context, target, predictors, block.weights[rows], drop_terms or not context.by)
        transform = data.choose_transform(values, np.argsort(block.keys[rows]))
        terms, last = data.terms(transform), len(context.covariates)
        pooled = context.step.zeros == "pooled" and transform != Transform.LOG
        shares = None
        if transform != Transform.NONE and not pooled and not values.all():
            fits = data.chain(Form(Transform.NONE, terms), Term(last + 1), 1.0 * (values != 0))
            shares, values = Regressions.of(fits, last), np.where(values == 0, np.nan, values)
        observed = Residual.read(context) is Residual.OBSERVED
        fits = data.chain(Form(transform, terms), Term(last, 0, transform), values, observed)
        data.report(terms, fits)
        return cls(Regressions.of(fits, last), shares)

    def predict(self, block: Block, rows: Ints, target: int, noise: Noise) -> tuple[Floats, Bools]:
        """Return the means or draws for some rows, NaN if there is no fit, and which lack terms."""
        predictors = _predictors(block, rows, target)
        values, lacking = self.amounts.predict(predictors, noise)
        if self.shares is not None:
            parameters = noise.parameters and salt(noise.parameters, "zeros")
            shares = self.shares.predict(predictors, Noise(noise.keys, None, parameters))[0]
            if noise.residuals is not None:
                shares = np.ceil(shares - uniforms(noise.keys, noise.residuals + 2))
            values = values * shares.clip(0, 1) + 0.0  # never a negative zero
        return values, lacking


def _predictors(block: Block, rows: Ints, target: int) -> Floats:
    """Return the covariates, the last value, and whether that was not zero."""
    previous = block.previous[rows, target]
    return np.column_stack([block.covariates[rows], previous, np.abs(np.sign(previous))])


def _mostly(holds: Bools) -> bool:
    return bool(np.count_nonzero(holds) >= 0.9 * len(holds))


@dataclass(frozen=True)
class _Data:
    context: FitContext
    target: int
    predictors: Floats
    weights: Floats
    drops_terms: bool

    def terms(self, transform: Transform) -> tuple[Term, ...]:
        return tuple(
            Term(c, 0, self._covariate_transform(c, transform))
            if covariate.type.is_quantity
            else Term(c, max(len(covariate.levels), 1))
            for c, covariate in enumerate(self.context.covariates)
        )

    def _covariate_transform(self, column: int, transform: Transform) -> Transform:
        values = self.predictors[~np.isnan(self.predictors[:, column]), column]
        if transform == Transform.LOG1P and not ((values > 0) & (values < _FAR_FROM_ZERO)).any():
            # A rare size of 0 would lie so far from the others that it alone set the slope.
            return Transform.LOG if _mostly(values > 0) else transform
        if self.context.transform != "auto" or _mostly(~np.isnan(transformed(values, transform))):
            return transform
        return Transform.NONE if values.min() < 0 else Transform.LOG1P

    def choose_transform(self, values: Floats, order: Ints) -> Transform:
        """For `auto`, take the scale on which the non-zero values are the most likely."""
        if self.context.transform != "auto":
            return Transform[self.context.transform.upper()]
        rows = order[values[order] != 0][:_SAMPLE_TO_CHOOSE]
        sample = values[rows], self.predictors[rows], self.weights[rows]
        others = [Transform.SIGNED_LOG] if (values < 0).any() else [Transform.SQRT, Transform.LOG]
        best, most = Transform.NONE, -np.inf
        for transform in (Transform.NONE, *others):
            form = Form(transform, self.terms(transform))
            fit = fit_equation(form, *sample, observed=False)
            if fit and fit.likelihood > most:
                best, most = transform, fit.likelihood
                if fit.scatter.deviation <= least_scale(form.response(*sample[:2])):
                    break  # nothing betters an exact fit
        return best

    def chain(self, form: Form, history: Term, values: Floats, observed: bool = False) -> list[Fit]:
        """Fit with the last value, and without it for new units.

        Too few records for all terms leave a class to a wider one, unless it drops terms.
        """
        arguments = values, self.predictors, self.weights, observed
        fits = []
        if self.context.uses_previous[self.target]:
            fit = fit_equation(Form(form.transform, (history, *form.terms)), *arguments)
            if fit and history in fit.equation.design.form.terms:
                fits.append(fit)
        for kept in range(len(form.terms), -1 if self.drops_terms else len(form.terms) - 1, -1):
            if fit := fit_equation(Form(form.transform, form.terms[:kept]), *arguments):
                return [*fits, fit]
        return fits

    def report(self, terms: tuple[Term, ...], fits: list[Fit]) -> None:
        used = fits[-1].equation.design.form.terms if fits and not self.context.by else terms
        if unused := [self.context.covariates[t.source].name for t in terms if t not in used]:
            self.context.notify(
                f"The imputation of {self.context.names[self.target]} leaves out"
                f" {', '.join(unused)}: constant, implied by other covariates, or known for too"
                " few records."
            )
