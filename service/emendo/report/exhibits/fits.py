"""What each step's fit found, as trees and charts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from google.protobuf.json_format import MessageToDict

from emendo.report.exhibits import curves, trees
from emendo.report.exhibits.canvas import Chart
from emendo.report.exhibits.curves import Details
from emendo.report.exhibits.figures import paired_bars
from emendo.report.tallies.file import FileTally
from emendo.report.tallies.scores import ScoreBins
from emendo.report.wording import counted, figure, method
from emendo.steps import registry
from emendo_client.v1.model_pb2 import StepSummary

_DEFAULT_PROBABILITY = 0.5
_THRESHOLDS = {
    "labels": "chosen to find the known errors best",
    "estimated": "chosen from estimated probabilities of error, on which the curve also rests",
    "given": "as the spec gives it",
    "fixed": "the fixed default",
}


@dataclass(frozen=True)
class Exhibit:
    """`charts` draws only when it is called, since the page has no room for every fit."""

    title: str
    text: str
    charts: Callable[[], Sequence[Chart]] = tuple
    tree: trees.TreeDrawing | None = None


def exhibits(tally: FileTally) -> Iterator[Exhibit]:
    """Yield each step's pooled fit, and then the fits of the classes."""
    steps = list(enumerate(tally.model.steps, 1))
    fits = [(f"Step {number}", step, step.details) for number, step in steps]
    fits += [
        (f"Step {number}, {label}", step, step.class_details[label])
        for number, step in steps
        for label in sorted(step.class_details)
    ]
    yield from _implied_curves(tally)
    for place, step, message in fits:
        if step.method in _DIAGRAMS and (details := MessageToDict(message)):
            yield from _DIAGRAMS[step.method](place, details, step)


def _scores_probabilities(step: StepSummary) -> bool:
    known = step.method in registry.METHODS  # A server may be of a later release.
    return known and registry.detector_class(step.method).score_is_probability


def _implied_curves(tally: FileTally) -> Iterator[Exhibit]:
    """Where a step's scores are probabilities, the file's own scores give its threshold curve."""
    model = tally.model
    numbers = {item.name: item for item in tally.numbers}
    for number, (step, summary) in enumerate(zip(model.spec.steps, model.steps, strict=True), 1):
        items = [numbers.pop(name) for name in step.targets if name in numbers]
        if not items or not _scores_probabilities(summary):
            continue
        # Where this step applies to only some records, another method may have scored the rest.
        rivals = (s for s in model.steps[number:] if step.where and not _scores_probabilities(s))
        mixed = {target.name for rival in rivals for target in rival.targets}
        bins = [item.scores for item in items if item.name not in mixed]
        if any(each.sum.any() for each in bins):
            flagged, hits = np.sum([[each.count, each.sum] for each in bins], axis=0)
            found, right = hits / hits[0], hits / np.maximum(flagged, 1)
            curve = {"threshold": ScoreBins.THRESHOLDS, "flagged": flagged, "r1": found}
            curve |= {"r2": 1 - right, "score": found * right}
            curve = {name: values[1:] for name, values in curve.items()}  # 0 flags every value
            chosen = step.automatic.threshold or _DEFAULT_PROBABILITY
            yield Exhibit(
                f"Step {number}: the checks of the {method(summary.method)}",
                f"It flags a value whose probability of being wrong is above {figure(chosen)}, and "
                "some others, such as those that are influential. The curve is what its own "
                "probabilities imply for this file, not a check against true values.",
                partial(_threshold, curve, chosen, "Flag a probability above"),
            )


def _threshold(curve: Details, chosen: float, meaning: str) -> list[Chart]:
    if not curve:
        return []
    image = curves.threshold_curve(curve, chosen, meaning)
    return [Chart("Threshold curve", image, f"dotted line at {figure(chosen, 3)}")]


def _robust_trees(place: str, details: Details, step: StepSummary) -> Iterator[Exhibit]:
    if "shared_tree" in details:
        tree = trees.shared_tree(details["shared_tree"])
        yield Exhibit(f"{place}: the shared robust tree", "One tree serves all targets.", tree=tree)
    for key, subject in (("targets", ""), ("changes", "the change in ")):
        for name in (each.name for each in step.targets if each.name in details.get(key, {})):
            fit = details[key][name]
            scale = f"{fit['transform']} scale" if fit["transform"] != "none" else "original scale"
            yield Exhibit(
                f"{place}: robust tree for {subject}{name}",
                f"{_leaves(fit)}, on the {scale}. A value is flagged when its weight is below "
                f"{figure(fit['threshold'], 3)}, {_THRESHOLDS[fit['threshold_source']]}.",
                partial(
                    _threshold, fit["threshold_curve"], fit["threshold"], "Flag a weight below"
                ),
                trees.robust_tree(fit["nodes"], of_changes=bool(subject)),
            )


def _classification_trees(place: str, details: Details, _: StepSummary) -> Iterator[Exhibit]:
    for fit in details["trees"]:
        yield Exhibit(
            f"{place}: classification tree for {' and '.join(fit['targets'])}",
            f"{_leaves(fit)}. A gap is filled from the respondents in its leaf.",
            partial(_classification_charts, fit),
            trees.classification_tree(fit["nodes"]),
        )


def _classification_charts(fit: Details) -> list[Chart]:
    charts = []
    if ranked := fit["importance"][:8]:
        shares = np.array([[entry["share"] for entry in ranked]])
        image = paired_bars([entry["covariate"] for entry in ranked], shares, ["Importance"])
        charts.append(Chart("What the tree relies on", image))
    if len(fit["sizes"]) > 1:
        image = curves.pruning_curve(fit["sizes"], fit["leaves"])
        charts.append(Chart("Mistakes by size of tree", image, "dotted line at the chosen size"))
    return charts


def _leaves(fit: Details) -> str:
    return "One leaf" if fit["leaves"] == 1 else f"{fit['leaves']:,.0f} leaves"


def _searches(place: str, details: Details, _: StepSummary) -> Iterator[Exhibit]:
    for search in details["searches"]:
        yield Exhibit(
            f"{place}: forward search for {' and '.join(search['targets'])}",
            f"Among {counted(int(search['records']), 'record')} it found "
            f"{counted(int(search['outliers']), 'outlier')}, from a clean subset of "
            f"{figure(search['subset'])}.",
            partial(_forward_plots, search),
        )


def _forward_plots(search: Details) -> list[Chart]:
    plots = (
        ("size", "Forward plot", curves.stopping_plot, "dotted line at the clean subset"),
        ("paths", "Paths of single records", curves.paths_plot, "mostly the furthest ones"),
    )
    trace = search["trace"]
    if len(trace.get("size", ())) < 2:  # a single fit, or a trace that the model had no room for
        return []
    return [Chart(title, draw(search), note) for key, title, draw, note in plots if trace.get(key)]


_DIAGRAMS: dict[str, Callable[[str, Details, StepSummary], Iterator[Exhibit]]] = {
    "robust_tree": _robust_trees,
    "classification_tree": _classification_trees,
    "forward_search": _searches,
}
