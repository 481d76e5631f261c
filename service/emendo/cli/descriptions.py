"""Models and weight sets in words and small tables."""

from collections.abc import Iterator

from emendo.formats.plain_text import aligned
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.weights_pb2 import WeightSetInfo


def variables(model: ModelInfo) -> str:
    listed = sorted(model.spec.variables.items())
    return aligned(("variable", "type", "label"), [(name, v.type, v.label) for name, v in listed])


def findings(model: ModelInfo) -> Iterator[str]:
    """Yield a table of what the fit found in each target, and one for the rules."""
    targets = [
        (target.name, step.method, step.imputation, target.reported, target.missing, target.flagged)
        for step in model.steps
        for target in step.targets
    ]
    if targets:
        yield aligned(("target", "method", "imputation", "reported", "missing", "flagged"), targets)
    if model.rules and model.records:
        yield aligned(
            ("rule", "failed", "unknown"), [(r.name, r.failed, r.unknown) for r in model.rules]
        )


def stages(weights: WeightSetInfo) -> str:
    return aligned(
        ("stage", "records", "sum", "least", "greatest", "design effect"),
        [
            (s.stage, s.records, s.sum, s.min_weight, s.max_weight, s.design_effect)
            for s in weights.diagnostics.stages
        ],
    )


def margins(weights: WeightSetInfo) -> Iterator[str]:
    rows = [(m.margin, m.records, m.target, m.before, m.after) for m in weights.diagnostics.margins]
    if rows:
        yield aligned(("margin", "records", "known", "before", "after"), rows)
