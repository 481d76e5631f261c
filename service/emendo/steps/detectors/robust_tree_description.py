"""Robust trees in words and figures, for `emendo describe` and the report."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from emendo.methods.psi import Psi
from emendo.methods.robust_tree.shape import LEAF, Shape
from emendo.methods.robust_tree.splitting import LEFT, RIGHT
from emendo.methods.robust_tree.threshold import Curve
from emendo.methods.transforms import Transform, inverse
from emendo.records.variables import Variable
from emendo.steps.detectors.robust_tree_fit import Threshold, Trees
from emendo.steps.interface import FitContext

_MOST_NODES = 600  # over all trees; each shows its first splits
_MOST_CURVES = 20
_MOST_CODES = 8
_LONGEST_CONDITION = 120


def describe_trees(context: FitContext, levels: Trees, changes: Trees | None) -> dict[str, Any]:
    forest = levels.judge.forest
    trees = len(context.targets) * (2 if changes else 1) + (levels.shared is not None)
    shown = max(_MOST_NODES // trees - 1, 0) // 2 * 2 + 1
    described: dict[str, Any] = {
        "psi": Psi(forest.psi).name.lower(),
        "tuning": forest.tuning,
        "multivariate": context.step.robust_tree.multivariate or "none",
        "targets": _targets(context, levels, shown, of_changes=False),
    }
    if changes:
        described["changes"] = _targets(context, changes, shown, of_changes=True)
    if levels.shared:
        described["shared_tree"] = _nodes(levels.shared, 0, context.covariates, shown)
    return described


def _targets(context: FitContext, trees: Trees, shown: int, of_changes: bool) -> dict[str, Any]:
    judge, shape = trees.judge, trees.judge.forest.shape
    described, figures = {}, {"expected": judge.mean, "low": judge.low, "high": judge.high}
    for j, (target, threshold) in enumerate(zip(context.targets, trees.thresholds, strict=True)):
        if math.isnan(threshold.value):
            continue
        transform = Transform(judge.transforms[j])
        back = int(Transform.NONE if of_changes else transform)
        bounds = (-math.inf, math.inf) if of_changes else (target.minimum, target.maximum)
        nodes = _nodes(shape, j, context.covariates, shown)
        for at, node in enumerate(nodes, shape.roots[j]):
            node["records"] = int(trees.sizes[at])
            for name, values in figures.items():
                node[name] = _figure(np.clip(inverse(values[at], back), *bounds))
        described[target.name] = {
            "transform": transform.name.lower(),
            "leaves": int(shape.roots[j + 1] - shape.roots[j] + 1) // 2,
            "threshold": threshold.value,
            "threshold_source": threshold.source,
            "threshold_curve": _curve(threshold) if j < _MOST_CURVES else {},
            "nodes": nodes,
        }
    return described


def _curve(threshold: Threshold) -> dict[str, list[float | None]]:
    curve = Curve(*threshold.curve)
    columns = {"threshold": curve.thresholds, "flagged": curve.flagged}
    if not np.isnan(curve.found).any():
        columns |= {"r1": curve.found, "r2": 1 - curve.precision, "score": curve.score}
    return {name: [_figure(value) for value in values] for name, values in columns.items()}


def _nodes(
    shape: Shape, tree: int, covariates: Sequence[Variable], shown: int
) -> list[dict[str, Any]]:
    root = shape.roots[tree]
    return [
        {
            "node": node,
            "parent": parent if node else None,
            "condition": (
                _condition(shape, root + parent, LEFT if node % 2 else RIGHT, covariates)
                if node
                else "all records"
            ),
            "leaf": bool(shape.left[root + node] == LEAF),
        }
        for node, parent in enumerate(shape.parents(tree)[:shown].tolist())
    ]


def _condition(shape: Shape, parent: int, side: int, covariates: Sequence[Variable]) -> str:
    variable, cut = covariates[shape.covariate[parent]], shape.cut[parent]
    if not math.isnan(cut):
        bound = f"{cut:.10g}" if variable.type.is_summable else variable.type.text(float(int(cut)))
        return f"{variable.name} {'<=' if side == LEFT else '>'} {bound}"[:_LONGEST_CONDITION]
    first = shape.first_side[parent]
    held = np.flatnonzero(shape.sides[first : first + len(variable.levels)] == side)
    codes = ", ".join(variable.levels[level] for level in held[:_MOST_CODES])
    more = f" or {len(held) - _MOST_CODES} more" if len(held) > _MOST_CODES else ""
    return f"{variable.name} is {codes}"[:_LONGEST_CONDITION] + more


def _figure(value: float) -> float | None:
    return float(f"{value:.7g}") if math.isfinite(value) else None
