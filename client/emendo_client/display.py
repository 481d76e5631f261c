"""Short descriptions of results and models, as text for a terminal and as HTML for a notebook."""

from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any, TypeAlias, TypeVar

from emendo_client.v1.evaluation_pb2 import EvaluateResponse, VariableScores
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.weights_pb2 import WeightSetInfo

T = TypeVar("T")
Summary: TypeAlias = tuple[str, dict[str, Iterable[str]]]
"""A title, and lines of text under the name of the attribute that holds them in full."""

_LINES, _CHARACTERS = 6, 200


def prints_as(summary: Callable[[Any], Summary]) -> Callable[[type[T]], type[T]]:
    """Return a class decorator that makes `print`, `repr` and notebooks show the summary."""

    def as_text(self: Any) -> str:
        title, parts = summary(self)
        width = max(map(len, parts))
        lines = (f"  {name:{width}}  {line}" for name, line in _rows(parts))
        return "\n".join([_shortened(title), *lines])

    def as_html(self: Any) -> str:
        title, parts = summary(self)
        left = 'style="text-align: left"'
        rows = (f"<tr><th {left}>{n}</th><td {left}>{escape(t)}</td></tr>" for n, t in _rows(parts))
        # Without these classes, Jupyter would typeset whatever stands between two dollar signs.
        start = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{start}<b>{escape(_shortened(title))}</b><table>{''.join(rows)}</table></div>"

    def decorate(kind: Any) -> Any:
        kind.__repr__, kind.__str__, kind._repr_html_ = as_text, as_text, as_html
        return kind

    return decorate


def _rows(parts: dict[str, Iterable[str]]) -> Iterator[tuple[str, str]]:
    for name, found in parts.items():
        lines = list(found)
        if len(lines) > _LINES:
            lines[_LINES - 1 :] = [f"... and {len(lines) - _LINES + 1:,} more"]
        yield from (("" if place else name, _shortened(line)) for place, line in enumerate(lines))


def _shortened(line: str) -> str:
    """Also blank out control characters, which a terminal would obey."""
    shown = "".join(c if c.isprintable() else " " for c in line[:_CHARACTERS])
    return shown + "..." * (len(line) > _CHARACTERS)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _model(info: ModelInfo) -> Summary:
    return f"Model {info.name}@{info.version}, fitted on {counted(info.records, 'record')}", {
        "steps": (
            f"{s.method or 'no method'}, imputation {s.imputation}: "
            + ", ".join(f"{target.name} ({target.flagged:,} flagged)" for target in s.targets)
            for s in info.steps
        ),
        "rules": (
            f"{rule.name}: {rule.failed:,} failed"
            for rule in sorted(info.rules, key=lambda rule: -rule.failed)
        ),
        "notices": info.notices,
    }


def weight_set_summary(info: WeightSetInfo) -> Summary:
    return f"Weights {info.name}@{info.version}, for {counted(info.records, 'record')}", {
        "diagnostics": (
            f"{s.stage}: sum {s.sum:,.1f}, from {s.min_weight:,.2f} to {s.max_weight:,.2f}, "
            f"design effect {s.design_effect:.2f}"
            for s in info.diagnostics.stages
        ),
        "notices": info.notices,
    }


def _evaluation(reply: EvaluateResponse) -> Summary:
    each = reply.evaluations
    return f"Evaluation of {counted(len(each), 'spec')}", {
        "evaluations": (f"{e.spec}, {v.name}: {_scores(v)}" for e in each for v in e.variables),
        "notices": [*reply.notices, *(f"{e.spec}: {n}" for e in each for n in e.notices)],
    }


def _scores(v: VariableScores) -> str:
    gaps = (score for score in v.imputation if score.cells == "gaps")
    found = [f"mean absolute error {score.mean_absolute_error:,.2f} in gaps" for score in gaps]
    if v.HasField("detection"):
        d = v.detection
        found.insert(0, f"found {d.found:,} of {d.errors:,} errors with {d.flagged:,} flags")
    if v.categories.count:
        found.append(f"{v.categories.misclassified:.1%} of imputed codes are wrong")
    return "; ".join(found) or "nothing to score"


# protobuf allows no subclass, and a wrapper would not be a message. So the classes themselves get
# the methods. `google.protobuf.text_format.MessageToString` still gives the whole text.
prints_as(_model)(ModelInfo)
prints_as(weight_set_summary)(WeightSetInfo)
prints_as(_evaluation)(EvaluateResponse)
