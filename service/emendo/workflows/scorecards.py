"""The scores of `evaluate` as text tables. Specs stand side by side under each variable."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

from emendo.formats.plain_text import aligned, figure
from emendo_client.v1.evaluation_pb2 import DetectionScore, EvaluateResponse, VariableScores

Entry = tuple[str, VariableScores]
"""A spec's label, and its scores for one variable."""

_DETECTION = ("errors", "flagged", "R1", "R_sig", "R2", "R1(1-R2)")


def score_tables(scores: EvaluateResponse, *, details: bool = False) -> str:
    """Lay out the result of `evaluate`. `details` adds the tables for a closer look."""
    evaluations, labels = scores.evaluations, [each.spec for each in scores.evaluations]
    if len(set(labels)) < len(labels):
        labels = [f"{label} ({number})" for number, label in enumerate(labels, 1)]
    entries = [(k, v) for k, e in zip(labels, evaluations, strict=True) for v in e.variables]
    names = list(dict.fromkeys(v.name for _, v in entries))
    entries.sort(key=lambda entry: names.index(entry[1].name))
    shown = [_detection(entries), _imputation(entries), _totals(entries), _categories(entries)]
    shown.append(_estimates(entries))
    if details:
        shown += [_significant(entries), _thresholds(entries), *map(_cross_table, entries)]
    shown.append(_summary(labels, [each.variables for each in evaluations]))
    return "\n\n".join(filter(None, shown))


def _detection(entries: Sequence[Entry]) -> str:
    rows = (
        [
            *(v.name, label, *_detection_cells(v.detection)),
            *(_cell(v.best_threshold, "score"), _cell(v.best_threshold, "threshold", ".3g")),
        ]
        for label, v in entries
        if v.detection.errors or v.detection.flagged
    )
    title = "Detection (R1: errors found; R_sig: large errors found; R2: flags that are no errors)"
    return _table(title, ("variable", "spec"), (*_DETECTION, "best", "at threshold"), rows)


def _significant(entries: Sequence[Entry]) -> str:
    rows = (
        [v.name, label, f"{d.significant_errors:,}", f"{d.significant_found:,}", _cell(d, "r_sig")]
        for label, v in entries
        if (d := v.detection).significant_errors
    )
    title = "Significant errors (N_sig: those found)"
    return _table(title, ("variable", "spec"), ("errors", "N_sig", "R_sig"), rows)


def _thresholds(entries: Sequence[Entry]) -> str:
    rows = (
        [v.name, label, f"{score.threshold:.3g}", *_detection_cells(score)]
        for label, v in entries
        for score in v.by_threshold
        if score.errors
    )
    return _table("Detection by threshold", ("variable", "spec"), ("threshold", *_DETECTION), rows)


def _detection_cells(score: DetectionScore) -> list[str]:
    shares = (_cell(score, field) for field in ("r1", "r_sig", "r2", "score"))
    return [f"{score.errors:,}", f"{score.flagged:,}", *shares]


def _imputation(entries: Sequence[Entry]) -> str:
    rows = (
        [
            *(v.name, kind.replace("_", " "), label, f"{score.count:,}"),
            *(_cell(score, "relative_difference", "+.2%"), _cell(score, "correlation")),
            figure(score.mean_absolute_error),
        ]
        for kind in ("gaps", "errors", "true_outliers")
        for label, v in entries
        for score in v.imputation
        if score.cells == kind
    )
    figures = ("count", "mean off by", "correlation", "mean abs. error")
    return _table("Imputed numbers against true ones", ("variable", "cells", "spec"), figures, rows)


def _totals(entries: Sequence[Entry]) -> str:
    rows = (
        [
            *(v.name, label, figure(v.total.truth)),
            *(_cell(v.total, field, "+,.2%") for field in ("reported_error", "edited_error")),
        ]
        for label, v in entries
        if v.HasField("total")
    )
    figures = ("true total", "as reported", "as edited")
    return _table("Error in weighted totals", ("variable", "spec"), figures, rows)


def _categories(entries: Sequence[Entry]) -> str:
    rows = (
        [
            *(v.name, label, f"{c.count:,}", f"{c.misclassified:.1%}"),
            *(_cell(c, "misclassified_without_tree", ".1%"), _cell(c, "gain", "+.1%")),
            *(_cell(c, "wald", ".2f"), _cell(c, "degrees_of_freedom", "d"), _cell(c, "p_value")),
            _cell(c, "z", ".2f"),
            "values" if c.values_preserved else "distribution" if c.distribution_preserved else "-",
        ]
        for label, v in entries
        if (c := v.categories).count
    )
    figures = ("count", "wrong", "without tree", "gain", "Wald", "df", "p", "z", "preserves")
    return _table("Imputed codes against true ones", ("variable", "spec"), figures, rows)


def _cross_table(entry: Entry) -> str:
    label, scores = entry
    codes = scores.categories.codes
    rows = (
        [f"{k} {row.code}", *(f"{n:,}" for n in row.imputed_as), _cell(row, "misclassified", ".1%")]
        for k, row in enumerate(codes, 1)
    )
    title = f"{scores.name} by {label}: true codes down, imputed codes across"
    return _table(title, ("code",), (*(str(k + 1) for k in range(len(codes))), "wrong"), rows)


def _estimates(entries: Sequence[Entry]) -> str:
    rows = [
        [
            *(v.name, e.code or "total", label, figure(e.truth), f"{e.bias:+,.1f}"),
            *(_cell(e, "relative_bias", "+.2%"), _cell(e, "standardised_bias", "+.2f")),
            *(_cell(e, "variance", ".4g"), f"{e.mean_squared_error:.4g}"),
            *(_cell(e, "coverage", ".0%"), _cell(e, "empirical_coverage", ".0%")),
        ]
        for label, v in entries
        for e in v.estimates
    ]
    order = {key: k for k, key in enumerate(dict.fromkeys((row[0], row[1]) for row in rows))}
    rows.sort(key=lambda row: order[row[0], row[1]])
    figures = ("truth", "bias", "relative", "in SDs", "variance", "MSE", "coverage", "empirical")
    return _table("Estimates over the repeats", ("variable", "estimate", "spec"), figures, rows)


def _summary(labels: Sequence[str], scores: Sequence[Sequence[VariableScores]]) -> str:
    summaries = [_means(variables) for variables in scores]
    figures = [name for name in summaries[0] if any(cells[name] for cells in summaries)]
    rows = (
        [label, *(cells[name] or "-" for name in figures)]
        for label, cells in zip(labels, summaries, strict=True)
    )
    return _table("Summary (means over the variables)", ("spec",), figures, rows)


def _means(variables: Sequence[VariableScores]) -> dict[str, str]:
    def mean(messages: Iterable[Any], field: str, form: str) -> str:
        values = [abs(getattr(m, field)) for m in messages if m.HasField(field)]
        return format(fmean(values), form) if values else ""

    gaps = (score for v in variables for score in v.imputation if score.cells == "gaps")
    estimates = (estimate for v in variables for estimate in v.estimates)
    wrong = [v.categories.misclassified for v in variables if v.categories.count]
    unfilled = sum(v.unfilled for v in variables)
    return {
        "R1(1-R2)": mean((v.detection for v in variables), "score", ".3f"),
        "totals off by": mean((v.total for v in variables), "edited_error", ",.2%"),
        "gap means off by": mean(gaps, "relative_difference", ",.2%"),
        "wrong codes": f"{fmean(wrong):.1%}" if wrong else "",
        "relative bias": mean(estimates, "relative_bias", ",.2%"),
        "gaps left, in all": f"{unfilled:,}" if unfilled else "",
    }


def _cell(message: Any, field: str, form: str = ".3f") -> str:
    return format(getattr(message, field), form) if message.HasField(field) else "-"


def _table(
    title: str, texts: Sequence[str], figures: Sequence[str], rows: Iterable[list[str]]
) -> str:
    """Lay out a titled table with its figures to the right, or nothing if it has no rows."""
    body = list(rows)
    return f"{title}\n{aligned([*texts, *figures], body, len(texts))}" if body else ""
