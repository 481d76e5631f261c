"""Robust regression by iteratively reweighted least squares (Wada and Abe)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from emendo.methods import normality
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.design_matrix import NO_DIVISOR, Layout
from emendo.methods.equations import (
    Chains,
    Equation,
    Equations,
    error_variance,
    fitted_value,
    read_terms,
    scratch,
)
from emendo.methods.irls import NORMAL_AAD, Estimator, m_estimate, mean_square, residual_variance
from emendo.methods.model_choice import Choice
from emendo.methods.psi import Psi, weight
from emendo.methods.ties import untied_scale
from emendo.methods.transforms import forward, inverse
from emendo.methods.trimmed import least_trimmed_squares
from emendo.records.options import choice, invalid, is_set, number, refuse_ignored
from emendo.steps.detectors.off_scale import FAR, flag_off_scale
from emendo.steps.detectors.regressors import Formula, Regressors
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.interface import Block, Detector, FitContext


@dataclass(frozen=True)
class _Options:
    estimator: Estimator
    cutoff: float | None
    resistant_start: bool
    ratio: bool | None
    test: str | None
    back_transform: str

    @classmethod
    def read(cls, context: FitContext) -> "_Options":
        given, path = context.step.robust_regression, f"{context.path}.robust_regression"
        psi = Psi[choice(given, path, "psi", [psi.name.lower() for psi in Psi]).upper()]
        aad = choice(given, path, "scale", ("mad", "aad")) == "aad"
        unit = NORMAL_AAD if aad else 1.0
        if psi is Psi.LEAST_SQUARES:
            ignored = ("tuning", "tolerance", "max_iterations", "start")
            refuse_ignored(given, path, ignored, "on least squares")
        estimator = Estimator(
            psi,
            number(given, path, "tuning", psi.tuning / unit, above=0),
            aad,
            number(given, path, "tolerance", Estimator.tolerance, above=0, below=1),
            int(number(given, path, "max_iterations", Estimator.max_iterations, least=1, most=1e4)),
        )
        starts = ["lts", "least_squares"]
        if any(is_set(given, field) for field in ("psi", "scale", "tuning")):
            starts.reverse()
        selection = choice(given, path, "selection", ("residuals", *normality.TESTS))
        if context.transform != "auto":
            refuse_ignored(given, path, ["selection"], "unless the step's transform is auto")
        if not (any(context.has_previous) or any(v.type.is_summable for v in context.covariates)):
            if given.ratio:
                raise invalid(path, "ratio", "A ratio needs a numeric covariate or `previous`.")
            refuse_ignored(given, path, ["selection"], "without a numeric covariate")
        return cls(
            estimator,
            number(given, path, "cutoff", 0.0, above=0) or None,
            choice(given, path, "start", starts) == "lts",
            given.ratio if is_set(given, "ratio") else None,
            None if selection == "residuals" else selection,
            choice(given, path, "back_transform", ("robust", "unweighted", "none")),
        )


@dataclass(frozen=True)
class _Summary:
    formula: Formula
    criteria: tuple[tuple[str, float], ...]
    records: int
    iterations: int
    converged: bool


class _Fitted(NamedTuple):
    equation: Equation
    scale: float
    cutoff: float
    stands_in: bool
    summary: _Summary


@dataclass(frozen=True)
class RobustRegression(Detector):
    """Each target has a fit with last period's value if it names one, then a fit without it.

    After a ratio model comes a regression for the records whose divisor is missing or not positive.
    """

    far_score = FAR
    published_option = ("scale", "aad")

    chains: Chains
    scales: Floats  # for each equation
    cutoffs: Floats
    stand_ins: Bools  # the equations for records with no usable divisor
    estimator: Estimator
    summaries: tuple[_Summary, ...]
    chose_scale: bool = False

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        options, regressors = _Options.read(context), Regressors.of(context, block)
        chains = [_fit_chain(regressors, j, options) for j in range(len(context.targets))]
        fits = [fit for chain in chains for fit in chain]
        equations = [[fit.equation for fit in chain] for chain in chains]
        return cls(
            Chains.of(equations, len(context.covariates)),
            np.array([fit.scale for fit in fits], np.float64),
            np.array([fit.cutoff for fit in fits], np.float64),
            np.array([fit.stands_in for fit in fits], np.bool_),
            options.estimator,
            tuple(fit.summary for fit in fits),
            context.transform == "auto",
        )

    @property
    def has_fit(self) -> Bools:
        return np.diff(self.chains.starts) > 0

    def detect(self, block: Block) -> Findings:
        findings, estimator = Findings.blank(*block.targets.shape), self.estimator
        _judge(
            self.chains.equations,
            self.chains.starts,
            self.scales,
            self.cutoffs,
            self.stand_ins,
            (estimator.psi.value, estimator.tuning, estimator.unit),
            block.targets,
            block.predictors,
            findings,
            *scratch(self.chains.equations),
        )
        if self.chose_scale:
            flag_off_scale(findings, FAR)
        return findings

    def predict(self, block: Block) -> Floats:
        return self.chains.means(block.predictors)

    def describe(self, context: FitContext) -> dict[str, Any]:
        fits = [
            {
                **summary.formula.describe(context),
                "criteria": dict(summary.criteria),
                "records": summary.records,
                "scale": float(self.scales[f]),
                "cutoff": float(self.cutoffs[f]),
                "variance": float(self.chains.equations.variances[f]),
                "iterations": summary.iterations,
                "converged": summary.converged,
            }
            for f, summary in enumerate(self.summaries)
        ]
        starts = self.chains.starts
        return {
            "psi": self.estimator.psi.name.lower(),
            "scale": "aad" if self.estimator.aad else "mad",
            "tuning": self.estimator.tuning,
            "targets": {
                target.name: {**fits[start], "fallbacks": fits[start + 1 : stop]}
                for target, start, stop in zip(context.targets, starts, starts[1:], strict=False)
                if stop > start
            },
        }


def _fit_chain(regressors: Regressors, target: int, options: _Options) -> list[_Fitted]:
    chain = []
    term_sets = regressors.term_sets([target])
    for terms in term_sets:
        chosen = regressors.choose(target, terms, options.ratio, options.test)
        layout = regressors.lay_out([target], [chosen.form], is_last=terms is term_sets[-1])
        if layout is not None:
            regressors.notify_left_out([target], layout)
            chain.append(_fit(regressors, target, layout, options, chosen, False))
    if layout is not None and chosen.form.divisor != NO_DIVISOR:
        others = tuple(term for term in terms if term.source != chosen.form.divisor)
        chosen = regressors.best(target, others, ratio=False)
        layout = regressors.lay_out([target], [chosen.form], is_last=True)
        if layout is not None:
            chain.append(_fit(regressors, target, layout, options, chosen, True))
    return chain


def _fit(
    regressors: Regressors, j: int, layout: Layout, options: _Options, chosen: Choice, spare: bool
) -> _Fitted:
    rows, estimator = layout.rows, options.estimator
    response = regressors.response(j, layout.design.form)[rows]
    design_weights = regressors.design_weights(rows)
    start, least = None, 0.0
    if options.resistant_start:
        sampler, transform = regressors.sampler.take(rows), layout.design.form.transform
        start = least_trimmed_squares(layout, response, sampler)
        least = untied_scale(layout.matrix, response, start, transform, sampler)
    estimate = m_estimate(layout.matrix, response, design_weights, estimator, start, least)
    variance = 0.0
    if options.back_transform == "unweighted":
        variance = mean_square(estimate.residuals, np.ones(len(rows)), layout.design.width)
    elif options.back_transform == "robust" and not estimate.exact:
        variance = residual_variance(estimate, design_weights, estimator)
    if estimate.exact and not spare:
        regressors.notify_exact([j])
    if not estimate.converged:
        regressors.notify(
            [j],
            f"the robust regression did not converge in {estimate.iterations} iterations, so its "
            "last estimate is used. Raise max_iterations or tolerance.",
        )
    coefficients = estimate.coefficients
    formula = Formula(layout.design, coefficients)
    summary = _Summary(formula, chosen.criteria, len(rows), estimate.iterations, estimate.converged)
    equation = Equation.of(layout, coefficients, variance, design_weights * estimate.weights)
    cutoff = options.cutoff or estimator.cutoff(len(rows), layout.design.width)
    return _Fitted(equation, estimate.scale, cutoff, spare, summary)


@kernel
def _judge(
    equations: Equations,
    starts: Ints,
    scales: Floats,
    cutoffs: Floats,
    stand_ins: Bools,
    constants: tuple[int, float, float],
    targets: Floats,
    predictors: Floats,
    findings: Findings,
    columns: Ints,
    values: Floats,
    work: Floats,
) -> None:
    psi, tuning, unit = constants
    for i in range(len(targets)):
        for j in range(targets.shape[1]):
            f, divisor = starts[j] - 1, math.nan
            while math.isnan(divisor) and f + 1 < starts[j + 1]:
                f += 1
                divisor = read_terms(equations, f, predictors[i], columns, values)
            if math.isnan(divisor):
                continue
            centre, added, lacking = fitted_value(equations, f, columns, values, work)
            if lacking or stand_ins[f]:
                findings.notes[i, j] = Note.MISSING_COVARIATE.value
            scale = math.sqrt(error_variance(scales[f] ** 2, centre, added * unit**2))
            transform, cutoff = equations.transforms[f], cutoffs[f]
            findings.expected[i, j] = divisor * inverse(centre, transform)
            findings.low[i, j] = divisor * inverse(centre - cutoff * scale, transform)
            findings.high[i, j] = divisor * inverse(centre + cutoff * scale, transform)
            if math.isnan(targets[i, j]):
                continue
            score = abs(forward(targets[i, j] / divisor, transform) - centre) / scale
            if math.isnan(score):
                findings.notes[i, j] |= Note.OUTSIDE_TRANSFORM.value
                continue
            findings.score[i, j] = min(score, 1e300)
            findings.weight[i, j] = weight(score, psi, tuning)
            is_outlier = score > cutoff
            findings.verdict[i, j] = Verdict.OUTLIER.value if is_outlier else Verdict.ORDINARY.value
