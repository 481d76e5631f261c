"""Choose a regression's scale: linear, or one of the models A to D of Wada and Abe."""

import math
from dataclasses import dataclass, replace

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.design_matrix import NO_DIVISOR, Form, Term, lay_out
from emendo.methods.irls import Estimator, m_estimate
from emendo.methods.normality import departure
from emendo.methods.ties import untied_scale
from emendo.methods.transforms import Transform, transformed, transforms_from
from emendo.methods.trimmed import Sampler, least_trimmed_squares

_SAMPLE = 5000
_MOST_OUTSIDE = 0.1  # the share of a covariate's values that a chosen transform may leave out
_GROSS = 0.05  # the share of gross errors that the likelihood allows for
_FREEDOM = 30.0  # of the t distribution of the other errors
_LOGS = (Transform.LOG, Transform.LOG1P, Transform.SIGNED_LOG)


@dataclass(frozen=True)
class Choice:
    form: Form
    criteria: tuple[tuple[str, float], ...] = ()  # for each model that was tried; lower is better


def model_name(form: Form) -> str:
    """Return the paper's letter for a model, or a word for one that it does not have."""
    if form.divisor != NO_DIVISOR:
        return {Transform.NONE: "C", Transform.SQRT: "D"}.get(
            Transform(form.transform), "log ratio"
        )
    return {Transform.NONE: "linear", Transform.SQRT: "B"}.get(Transform(form.transform), "A")


def form_of(transform: Transform, terms: tuple[Term, ...], ratio: bool) -> Form:
    """Put the target and the numeric terms on one scale. A ratio is to the first such term."""
    scaled = [term if term.levels else term._replace(transform=transform.value) for term in terms]
    numbers = [term for term in scaled if not term.levels]
    if not (ratio and numbers):
        return Form(transform.value, tuple(scaled))
    scaled.remove(numbers[0])
    return Form(transform.value, tuple(scaled), numbers[0].source)


def widened(form: Form, predictors: Floats) -> Form:
    """Give a wider transform to each covariate with many values outside its own.

    A few zeros in a measure of size are better treated as missing, but not those of a 0/1 item.
    """

    def widen(term: Term) -> Term:
        if term.levels or term.transform == Transform.NONE.value:
            return term
        values = predictors[:, term.source]
        values = values[~np.isnan(values)]
        first = Transform.SQRT if term.transform == Transform.SQRT.value else Transform.LOG
        for transform in (first, Transform.LOG1P):
            outside = np.isnan(transformed(values, transform)) | (values < 0)
            if outside.sum() <= _MOST_OUTSIDE * len(values):
                return term._replace(transform=transform.value)
        return term._replace(transform=Transform.SIGNED_LOG.value)

    return replace(form, terms=tuple(map(widen, form.terms)))


def candidates(
    values: Floats, predictors: Floats, terms: tuple[Term, ...], ratio: bool | None
) -> list[Form]:
    """List the models that take every value, the simplest first. `ratio` None allows both kinds."""
    scales = transforms_from(np.nanmin(values, initial=np.inf))
    numbers = [term.source for term in terms if not term.levels]
    forms = []
    if not (ratio and numbers):
        forms += [form_of(scale, terms, False) for scale in scales]
    has_size = bool(numbers) and np.mean(predictors[:, numbers[0]] <= 0) <= _MOST_OUTSIDE
    if numbers and (ratio or (ratio is None and has_size)):
        forms += [form_of(scale, terms, True) for scale in scales if scale not in _LOGS]
    return [widened(form, predictors) for form in forms]


def by_residuals(forms: list[Form], values: Floats, predictors: Floats, sampler: Sampler) -> Choice:
    """Choose the model under which the reported values are likeliest, as Box and Cox (1964) do.

    Each model has t errors around its robust fit, mixed with gross errors of one common density,
    so those have no influence. The criterion is the BIC for each record.
    """
    rows = sampler.sample(_SAMPLE)
    values, predictors, sampler = values[rows], predictors[rows], sampler.take(rows)
    tried, densities, sizes = [], [], []
    for form in forms:
        response = form.response(values, predictors)
        layout = lay_out(form, predictors, np.isfinite(response))
        if layout is None:
            continue
        used = layout.rows
        response, own = response[used], sampler.take(used)
        start = least_trimmed_squares(layout, response, own)
        least = untied_scale(layout.matrix, response, start, form.transform, own)
        quick = Estimator(tolerance=1e-2, max_iterations=20)
        fit = m_estimate(layout.matrix, response, np.ones(len(used)), quick, start, least)
        if fit.exact:
            return Choice(form)
        density = np.full(len(rows), np.nan)
        density[used] = _log_t(fit.residuals / fit.scale, _FREEDOM) - math.log(fit.scale)
        tried.append(form)
        densities.append(density + _log_slope(form, values, predictors))
        sizes.append(layout.design.width)
    common = np.isfinite(densities).all(axis=0)
    if not (tried and np.any(common)):
        return Choice((tried or forms)[0])
    count, gross = int(common.sum()), _gross_density(values[common])
    criteria = [
        float(size * math.log(count) - 2 * np.logaddexp(density[common], gross).sum()) / count
        for density, size in zip(densities, sizes, strict=True)
    ]
    named = tuple(zip(map(model_name, tried), criteria, strict=True))
    return Choice(tried[int(np.argmin(np.round(criteria, 9)))], named)


def by_normality(
    test: str, forms: list[Form], values: Floats, predictors: Floats, size: int, sampler: Sampler
) -> Choice:
    """Choose the transform as the paper does, by y / x, log y / log x and sqrt(y / x).

    The paper then reads plots to choose between B and D. Here the residuals decide.
    """
    rows = sampler.sample(_SAMPLE)
    y, x = values[rows], predictors[rows, size]
    usable = (y > 0) & (x > 0) & (x != 1)
    if usable.sum() < 5:
        return by_residuals(forms, values, predictors, sampler)
    y, x = y[usable], x[usable]
    options = {
        "y / x": (y / x, {"C"}),
        "log y / log x": (np.log(y) / np.log(x), {"A"}),
        "sqrt(y / x)": (np.sqrt(y / x), {"B", "D"}),
    }
    statistics = {name: departure(test, ratios) for name, (ratios, _) in options.items()}
    for name in sorted(statistics, key=statistics.__getitem__):
        if left := [form for form in forms if model_name(form) in options[name][1]]:
            forms = left
            break
    return Choice(by_residuals(forms, values, predictors, sampler).form, tuple(statistics.items()))


def _log_slope(form: Form, values: Floats, predictors: Floats) -> Floats:
    """Return the log of the Jacobian: how fast the model's response grows with the value."""
    divisor = np.ones(len(values)) if form.divisor == NO_DIVISOR else predictors[:, form.divisor]
    divisor = np.where(divisor > 0, divisor, np.nan)
    sizes = np.abs(values)
    sizes = np.maximum(sizes, sizes[sizes > 0].min(initial=1.0) / 4) / divisor
    if form.transform == Transform.SQRT.value:
        slope = -np.log(2 * np.sqrt(sizes))
    elif form.transform in _LOGS:
        slope = -(np.log(sizes) if form.transform == Transform.LOG.value else np.log1p(sizes))
    else:
        slope = np.zeros(len(values))
    return np.asarray(slope - np.log(divisor))


def _gross_density(values: Floats) -> Floats:
    """Return the log density of a gross error, which may be orders of magnitude off."""
    unit = 1e-3 * (float(np.median(np.abs(values))) or 1.0)
    logs, width = np.arcsinh(values / unit), 3.0
    spread = _log_t((logs - np.median(logs)) / width, 1.0) - math.log(width)
    return np.asarray(spread - np.log(np.hypot(values, unit)) + math.log(_GROSS / (1 - _GROSS)))


def _log_t(scores: Floats, freedom: float) -> Floats:
    constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    tails = (freedom + 1) * np.log(np.hypot(1.0, scores / math.sqrt(freedom)))
    return np.asarray(constant - math.log(freedom * math.pi) / 2 - tails)
