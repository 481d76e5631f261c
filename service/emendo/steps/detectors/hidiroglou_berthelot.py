"""The Hidiroglou-Berthelot edit: on change since the last period, on a ratio, or on the value."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.hidiroglou_berthelot import (
    FEWEST_RECORDS,
    effect,
    effects,
    quartiles,
    value_at,
)
from emendo.methods.psi import Psi, weight
from emendo.records.options import choice, invalid, is_set, number, refuse_ignored
from emendo.steps.detectors.off_scale import FAR
from emendo.steps.detectors.regressors import Regressors
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.interface import Block, Detector, FitContext

_NO_BASE = -1


class _Fences(NamedTuple):
    exponent: float
    outlier: float
    extreme: float
    low: bool  # whether values below the median are tested
    high: bool


class _Edits(NamedTuple):
    """One entry for each edit. Of a target's edits, the first with a positive base is used."""

    targets: Ints
    bases: Ints  # columns of the predictors
    median_ratios: Floats
    medians: Floats
    below: Floats
    above: Floats
    means: Floats  # the weighted ratio of totals, or mean, of the records inside the inner fences
    spares: Floats  # their mean value, for a record without the covariate; NaN for a change
    records: Ints


@dataclass(frozen=True)
class HidiroglouBerthelot(Detector):
    step_options = frozenset({"covariates", "zeros"})
    far_score = FAR
    published_option = ("outlier_multiplier", None)

    edits: _Edits
    limits: _Fences
    targets: int

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        given, path = context.step.hidiroglou_berthelot, f"{context.path}.hidiroglou_berthelot"
        bases, limits = _bases(context, path), _fences(context, path)
        if all(own == [_NO_BASE] for own in bases):
            refuse_ignored(given, path, ["exponent"], "on the value alone")
        share = number(given, path, "quantile", 0.25, above=0, below=0.5)
        least = number(given, path, "min_distance", 0.05, least=0)
        regressors = Regressors.of(context, block)
        rows = [
            row
            for j, own in enumerate(bases)
            for base in ([_NO_BASE] if regressors.is_constant(j) else own)
            if (row := _fit(regressors, j, base, limits, share, least))
        ]
        table = np.reshape(rows, (-1, len(_Edits._fields))).T.copy()
        targets, sources, records = table[[0, 1, -1]].astype(np.int64)
        edits = _Edits._make([targets, sources, *table[2:-1], records])
        return cls(edits, limits, len(context.targets))

    @property
    def has_fit(self) -> Bools:
        return np.isin(np.arange(self.targets), self.edits.targets)

    def detect(self, block: Block) -> Findings:
        findings = Findings.blank(*block.targets.shape)
        _judge(self.edits, self.limits, block.targets, block.predictors, findings)
        return findings

    def predict(self, block: Block) -> Floats:
        means, edits = np.full(block.targets.shape, np.nan), self.edits
        predictors = block.predictors
        for e, (j, base) in enumerate(zip(edits.targets, edits.bases, strict=True)):
            sizes = np.ones(len(means)) if base == _NO_BASE else predictors[:, base]
            own = np.where(sizes > 0, edits.means[e] * sizes, edits.spares[e])
            np.copyto(means[:, j], own, where=np.isnan(means[:, j]))
        return means

    def describe(self, context: FitContext) -> dict[str, Any]:
        edits, limits = self.edits, self.limits
        targets: dict[str, list[dict[str, Any]]] = {}
        for e, j in enumerate(edits.targets):
            median, below, above = (float(a[e]) for a in (edits.medians, edits.below, edits.above))
            edit: dict[str, Any] = {"records": int(edits.records[e]), "median": median}
            if edits.bases[e] != _NO_BASE:
                edit["ratio_to"] = context.predictor_names[int(edits.bases[e])]
                edit["median_ratio"] = float(edits.median_ratios[e])
            for name, times in (("inner_fences", limits.extreme), ("outer_fences", limits.outlier)):
                edit[name] = [median - times * below, median + times * above]
            targets.setdefault(context.names[j], []).append(edit)
        return {"exponent": limits.exponent, "targets": targets}


def _bases(context: FitContext, path: str) -> list[list[int]]:
    """Return, for each target, what it is divided by, in order of preference."""
    given, covariates = context.step.hidiroglou_berthelot, context.covariates
    if len(covariates) > 1 or not all(variable.type.is_summable for variable in covariates):
        problem = "This edit takes one numeric covariate, the base of the ratio. Put classes in by."
        raise invalid(context.path, "covariates", problem)
    previous = [[len(covariates) + j] if has else [] for j, has in enumerate(context.has_previous)]
    if not is_set(given, "basis"):
        return [[*own, *range(len(covariates))] or [_NO_BASE] for own in previous]
    basis = choice(given, path, "basis", ("ratio", "change", "value"))
    if basis == "ratio" and not covariates:
        raise invalid(path, "basis", "A ratio needs a numeric covariate.")
    imputes_alone = context.imputer is not None and not context.imputer.uses_predictions
    if basis != "ratio" and covariates and not imputes_alone:
        refuse_ignored(context.step, context.path, ["covariates"], f"on the basis {basis}")
    if basis == "change" and not all(previous):
        name = context.targets[previous.index([])].name
        raise invalid(path, "basis", f"A change needs the variable {name} to name its `previous`.")
    return (
        previous if basis == "change" else [[0 if basis == "ratio" else _NO_BASE] for _ in previous]
    )


def _fences(context: FitContext, path: str) -> _Fences:
    given = context.step.hidiroglou_berthelot
    outlier = number(given, path, "outlier_multiplier", 20.0, above=0, most=1e100)
    side = choice(given, path, "side", ("both", "low", "high"))
    return _Fences(
        number(given, path, "exponent", 0.3, least=0, most=1),
        outlier,
        number(given, path, "extreme_multiplier", outlier / 2, above=0, most=outlier),
        side != "high",
        side != "low",
    )


def _fit(
    regressors: Regressors, target: int, base: int, limits: _Fences, share: float, least: float
) -> tuple[float, ...] | None:
    """Return one edit, as a row of `_Edits`."""
    values = regressors.block.targets[:, target]
    sizes = np.ones(len(values)) if base == _NO_BASE else regressors.predictors[:, base]
    rows = np.flatnonzero(~np.isnan(values) if base == _NO_BASE else (values > 0) & (sizes > 0))
    if len(rows) < FEWEST_RECORDS:
        return None
    untested = np.flatnonzero((values <= 0) & (sizes > 0) & (base != _NO_BASE))
    if len(untested):
        regressors.notify([target], "values of 0 or less have no ratio, and are not checked.")
    all_values, all_sizes = values, sizes
    values, sizes = values[rows], sizes[rows]
    median_ratio = float(np.median(values / sizes))
    scores, unit = values, abs(median_ratio)
    if base != _NO_BASE:
        scores = effects(values, sizes, median_ratio, limits.exponent)
        unit = float(np.maximum(values, sizes).max() ** limits.exponent)
    median, below, above, exact = quartiles(scores, values / sizes, share, least, unit)
    if exact:
        regressors.notify_exact([target])
    inside = (scores >= median - limits.extreme * below) | (not limits.low)
    inside &= (scores <= median + limits.extreme * above) | (not limits.high)
    # A loss is as much a part of the total as a profit, unless a profit of that size is extreme.
    losses = np.maximum(-all_values[untested], all_sizes[untested] * median_ratio)
    reach = effects(losses, all_sizes[untested], median_ratio, limits.exponent)
    kept = np.append(rows[inside], untested[reach <= median + limits.extreme * above])
    weights = regressors.design_weights(kept)
    total = float((weights * all_sizes[kept]).sum())
    mean = float((weights * all_values[kept]).sum()) / total if total else median_ratio
    spare = math.nan
    if total and 0 <= base < len(regressors.context.covariates):
        spare = mean * total / float(weights.sum())
    return target, base, median_ratio, median, below, above, mean, spare, len(rows)


@kernel
def _judge(
    edits: _Edits, limits: _Fences, targets: Floats, predictors: Floats, findings: Findings
) -> None:
    for i in range(len(targets)):
        for e in range(len(edits.targets)):
            j, median, ratio = edits.targets[e], edits.medians[e], edits.median_ratios[e]
            if not math.isnan(findings.expected[i, j]):
                continue
            low = median - limits.outlier * edits.below[e] if limits.low else math.nan
            high = median + limits.outlier * edits.above[e] if limits.high else math.nan
            score, expected = targets[i, j], median
            if edits.bases[e] != _NO_BASE:
                base = predictors[i, edits.bases[e]]
                if not base > 0:
                    findings.notes[i, j] = Note.MISSING_COVARIATE.value
                    continue
                low = value_at(low, base, ratio, limits.exponent)
                high = value_at(high, base, ratio, limits.exponent)
                expected = base * ratio
                if score <= 0:
                    findings.notes[i, j] |= Note.OUTSIDE_TRANSFORM.value
                score = effect(score, base, ratio, limits.exponent) if score > 0 else math.nan
            findings.expected[i, j], findings.low[i, j], findings.high[i, j] = expected, low, high
            if math.isnan(score):
                continue
            if score < median:
                score = (median - score) / edits.below[e] if limits.low else 0.0
            else:
                score = (score - median) / edits.above[e] if limits.high else 0.0
            findings.score[i, j] = min(score, 1e300)
            findings.weight[i, j] = weight(score, Psi.TUKEY.value, limits.outlier)
            verdict = Verdict.EXTREME.value if score > limits.extreme else Verdict.ORDINARY.value
            findings.verdict[i, j] = Verdict.OUTLIER.value if score > limits.outlier else verdict
