"""Models and weight sets in words and small tables."""

from collections.abc import Iterator

from emendo.formats.plain_text import aligned
from emendo_client.v1.model_pb2 import ModelInfo, StepSummary, TargetSummary
from emendo_client.v1.weights_pb2 import WeightSetInfo


def variables(model: ModelInfo) -> str:
    listed = sorted(model.spec.variables.items())
    return aligned(("variable", "type", "label"), [(name, v.type, v.label) for name, v in listed])


def findings(model: ModelInfo) -> Iterator[str]:
    """Yield a table of what the fit found in each target, and one for the rules."""
    targets = [
        (t.name, s.method, s.imputation, t.reported, t.missing, t.flagged, _statistical_check(s, t))
        for s in model.steps
        for t in s.targets
    ]
    if targets:
        heads = ("target", "method", "imputation", "reported", "missing", "flagged", "check")
        yield aligned(heads, targets)
    if model.rules and model.records:
        yield aligned(
            ("rule", "failed", "unknown"), [(r.name, r.failed, r.unknown) for r in model.rules]
        )


def _statistical_check(step: StepSummary, target: TargetSummary) -> str:
    if not target.HasField("checked"):
        return ""
    return "active" if target.checked else "none" if step.method == "rules_only" else "not yet"


def changes(model: ModelInfo) -> Iterator[str]:
    """Yield how a new version differs from the published one, if they were compared."""
    found = model.comparison
    if found.old_version and (found.changes or not found.withheld_because):
        yield (
            f"Records with a warning: {found.new_warned_records:,}, against "
            f"{found.old_warned_records:,} under {model.name}@{found.old_version}."
        )
    rows = [
        (
            f"rule {each.name}" if each.is_rule else each.name,
            ("", "added", "dropped")[each.new_active - each.old_active],
            each.old_warnings,
            each.new_warnings,
        )
        for each in found.changes
    ]
    if rows:
        yield aligned(("variable or rule", "check", "warnings before", "warnings now"), rows)


def stages(weights: WeightSetInfo) -> str:
    return aligned(
        ("stage", "records", "sum", "least", "greatest", "design effect"),
        [
            (s.stage, s.records, s.sum, s.min_weight, s.max_weight, s.design_effect)
            for s in weights.diagnostics.stages
        ],
    )


def spreads(weights: WeightSetInfo) -> Iterator[str]:
    if rows := [(s.stratum, s.before, s.after) for s in weights.diagnostics.spreads]:
        yield aligned(("spread across periods", "before", "with outlier weights"), rows)


def margins(weights: WeightSetInfo) -> Iterator[str]:
    rows = [(m.margin, m.records, m.target, m.before, m.after) for m in weights.diagnostics.margins]
    if rows:
        yield aligned(("margin", "records", "known", "before", "after"), rows)
