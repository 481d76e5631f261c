"""An evaluation's edited values against the true ones, as tables and plots."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from emendo.report.exhibits.canvas import BLUE, INK, ORANGE, Chart, chart, legend_above
from emendo.report.exhibits.figures import Points, scatter
from emendo.report.wording import counted
from emendo_client.v1.evaluation_pb2 import (
    CategoryScore,
    Evaluation,
    ImputationScore,
    ValuePairs,
    VariableScores,
)
from emendo_client.v1.spec_pb2 import Spec

_KINDS = {
    "gaps": ("Gaps", BLUE, "o"),
    "errors": ("Errors replaced", "#2e8b57", "+"),
    "errors_left": ("Errors left", ORANGE, "x"),
    "true_outliers": ("True values replaced", INK, "1"),
}


class NumberRow(NamedTuple):
    label: str
    score: ImputationScore
    correlation: float | None
    relative_difference: float | None
    median_fill_error: float | None


class CodeRow(NamedTuple):
    label: str
    score: CategoryScore
    commonest_right: float | None  # the share that has the commonest true code


@dataclass(frozen=True)
class Accuracy:
    """One evaluation as the page shows it. Scores of fewer than `fewest` gaps are left out."""

    evaluation: Evaluation
    spec: Spec  # for the labels
    fewest: int = 1

    def label(self, scores: VariableScores) -> str:
        known = scores.name in self.spec.variables
        return (self.spec.variables[scores.name].label if known else "") or scores.name

    def numbers(self) -> list[NumberRow]:
        fields = NumberRow._fields[2:]
        return [
            NumberRow(self.label(v), s, *(getattr(s, f) if s.HasField(f) else None for f in fields))  # type: ignore[arg-type]
            for v in self.evaluation.variables
            for s in v.imputation
            if s.cells == "gaps" and s.count >= self.fewest
        ]

    def codes(self) -> list[CodeRow]:
        return [
            CodeRow(self.label(v), s, max((c.true_count / s.count for c in s.codes), default=None))
            for v in self.evaluation.variables
            if (s := v.categories).count >= self.fewest
        ]

    def judged(self) -> list[VariableScores]:
        return [v for v in self.evaluation.variables if v.detection.errors or v.detection.flagged]

    def plotted(self) -> list[VariableScores]:
        return [v for v in self.evaluation.variables if _count(v.points) >= self.fewest]

    def plot(self, scores: VariableScores) -> Chart:
        shown, count = sum(len(p.true_values) for p in scores.points), _count(scores.points)
        note = f"{shown:,} of " * (shown < count) + counted(count, "value")
        only_gaps = [pairs.cells for pairs in scores.points] == ["gaps"]
        title = f"{self.label(scores)}: true against {'imputed' if only_gaps else 'edited'}"
        return Chart(title, _true_against_edited(scores.points, only_gaps), note)


def _count(kinds: Sequence[ValuePairs]) -> int:
    return sum(pairs.count for pairs in kinds if pairs.cells in _KINDS and pairs.true_values)


def _groups(kinds: Sequence[ValuePairs]) -> Iterator[Points]:
    for pairs in kinds:
        if pairs.cells in _KINDS:
            yield Points(np.array([pairs.edited_values, pairs.true_values]), *_KINDS[pairs.cells])


@chart()
def _true_against_edited(axes: Axes, kinds: Sequence[ValuePairs], only_gaps: bool) -> None:
    groups = list(_groups(kinds))
    scatter(axes, groups, same_range=True)
    axes.set(xlabel="Imputed" if only_gaps else "After editing", ylabel="True")
    if not only_gaps:
        legend_above(axes, columns=2 if len(groups) > 3 else 3)
