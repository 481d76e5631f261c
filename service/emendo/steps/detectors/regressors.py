"""What the two regression methods share: their predictors, choice of model, notices and summary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.design_matrix import BASE, NO_DIVISOR, Design, Form, Layout, Term, lay_out
from emendo.methods.model_choice import (
    Choice,
    by_normality,
    by_residuals,
    candidates,
    form_of,
    model_name,
)
from emendo.methods.transforms import Transform, transformed
from emendo.methods.trimmed import Sampler
from emendo.steps.interface import Block, FitContext

_HANDFUL = 20
_LEAST_CONSTANT = 5
_MOST_EFFECTS_SHOWN = 3000


@dataclass(frozen=True)
class Regressors:
    """The records of one class, as a fit may learn from them."""

    context: FitContext
    block: Block
    predictors: Floats
    sampler: Sampler

    @classmethod
    def of(cls, context: FitContext, block: Block) -> "Regressors":
        return cls(context, block, block.predictors, Sampler(block.keys, context.seed))

    def term_sets(self, targets: list[int]) -> list[tuple[Term, ...]]:
        """Return the terms with last period's values, if there are any, and then without them."""
        covariates = self.context.covariates
        terms = tuple(
            Term(source, max(len(variable.levels), 1) if variable.type.has_levels else 0)
            for source, variable in enumerate(covariates)
        )
        past = tuple(Term(len(covariates) + j) for j in targets if self.context.has_previous[j])
        return [terms + past, terms] if past else [terms]

    def choose(
        self, target: int, terms: tuple[Term, ...], ratio: bool | None, test: str | None = None
    ) -> Choice:
        """Return the model that the spec names, or the best one if its transform is `auto`."""
        if ratio and self.is_constant(target):
            ratio = False
        if self.context.transform != "auto":
            return Choice(form_of(Transform[self.context.transform.upper()], terms, bool(ratio)))
        return self.best(target, terms, ratio, test)

    def best(
        self, target: int, terms: tuple[Term, ...], ratio: bool | None, test: str | None = None
    ) -> Choice:
        """Return the best model by its residuals, or by a `test` of normality."""
        rows = np.flatnonzero(~np.isnan(self.block.targets[:, target]))
        if len(rows) == 0:
            return Choice(form_of(Transform.NONE, terms, False))
        values, predictors = self.block.targets[rows, target], self.predictors[rows]
        forms = candidates(values, predictors, terms, ratio)
        sizes = [term.source for term in terms if not term.levels]
        if test is None or not sizes:
            return by_residuals(forms, values, predictors, self.sampler.take(rows))
        return by_normality(test, forms, values, predictors, sizes[0], self.sampler.take(rows))

    def is_constant(self, target: int) -> bool:
        """Whether enough values are all the same that a ratio to anything would misstate them."""
        values = self.block.targets[:, target]
        values = values[~np.isnan(values)]
        return len(values) >= _LEAST_CONSTANT and bool(values.min() == values.max())

    def response(self, target: int, form: Form) -> Floats:
        return form.response(self.block.targets[:, target], self.predictors)

    def design_weights(self, rows: Ints) -> Floats:
        """Return the rows' design weights. If every one is zero, the rows count equally."""
        weights = self.block.weights[rows]
        return weights if weights.any() else np.ones(len(rows))

    def lay_out(self, targets: list[int], forms: list[Form], is_last: bool) -> Layout | None:
        """Lay out the first form for the records that have every target.

        A fit that is not the last of its chain must keep one of last period's values, and must
        not rest on a mere handful of the records.
        """
        known = [np.isfinite(self.response(*pair)) for pair in zip(targets, forms, strict=True)]
        layout = lay_out(forms[0], self.predictors, np.all(known, axis=0))
        if layout is None or is_last:
            return layout
        form = layout.design.form
        last = max([form.divisor, *(term.source for term in form.terms)])
        enough = len(layout.rows) >= min(_HANDFUL, np.all(known, axis=0).sum() / 2)
        return layout if enough and last >= len(self.context.covariates) else None

    def notify(self, targets: list[int], problem: str) -> None:
        names = ", ".join(self.context.names[j] for j in targets)
        self.context.notify(f"{names}: {problem}")

    def notify_exact(self, targets: list[int]) -> None:
        self.notify(targets, "most records fit exactly, so any value off that fit is flagged.")

    def notify_left_out(self, targets: list[int], layout: Layout) -> None:
        """Say what the pooled fit could not use. `describe` says it for each class."""
        if self.context.by:
            return
        design, names = layout.design, self.context.predictor_names
        for source in design.dropped:
            self.notify(
                targets,
                f"{names[source]} was dropped, because it is constant, follows from the other "
                "covariates, or has too few records for each value.",
            )
        for source in design.pooled:
            self.notify(
                targets, f"the rarer levels of {names[source]} have no effect of their own."
            )
        for j in targets:
            values = self.block.targets[:, j]
            lost = np.isnan(transformed(values, design.form.transform)) & ~np.isnan(values)
            if self.context.transform != "auto" and lost.any():
                where = f"outside the {self.context.transform} transform"
                self.notify([j], f"{lost.sum()} values lie {where}, and are not checked.")


@dataclass(frozen=True)
class Formula:
    """A fitted equation in the units of its transformed covariates, for people to read."""

    design: Design
    coefficients: Floats

    def describe(self, context: FitContext) -> dict[str, Any]:
        design, form = self.design, self.design.form
        coefficients: dict[str, float] = slopes(context, design, self.coefficients)
        most_columns = _MOST_EFFECTS_SHOWN // (3 * len(context.targets))
        for term, columns in zip(form.terms, design.columns, strict=True):
            if term.levels and design.width <= most_columns:
                variable = context.covariates[term.source]
                for level in np.flatnonzero(columns > BASE):
                    effect = float(self.coefficients[columns[level]])
                    coefficients[f"{variable.name}={variable.levels[level]}"] = effect
        ratio = (
            {}
            if form.divisor == NO_DIVISOR
            else {"ratio_to": context.predictor_names[form.divisor]}
        )
        return {
            "model": model_name(form),
            "transform": Transform(form.transform).name.lower(),
            **ratio,
            "covariates": {
                context.predictor_names[term.source]: (
                    "category" if term.levels else Transform(term.transform).name.lower()
                )
                for term in form.terms
            },
            "coefficients": coefficients,
            "dropped": [context.predictor_names[source] for source in design.dropped],
        }


def slopes(context: FitContext, design: Design, coefficients: Floats) -> dict[str, float]:
    """Return the intercept and the numeric terms' coefficients, free of the matrix's scaling."""
    named = {"(intercept)": float(coefficients[0])}
    for t, term in enumerate(design.form.terms):
        if not term.levels:
            slope = float(coefficients[design.columns[t][0]] / design.spreads[t])
            named[context.predictor_names[term.source]] = slope
            named["(intercept)"] -= slope * float(design.centres[t])
    return named
