"""Classification trees in words and figures, for `emendo describe` and the report."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from emendo.methods.arrays import Ints
from emendo.methods.cart.binning import MISSING, distinct_rows
from emendo.methods.cart.pools import Pool
from emendo.methods.cart.splitting import LEFT, RIGHT
from emendo.methods.cart.tree import BY_LEVEL, BY_SUM, LOW_RIGHT, Split, depths_of
from emendo.steps.categories.features import variables_of
from emendo.steps.categories.tree_fitting import FittedTree
from emendo.steps.categories.tree_plan import TreePlan
from emendo.steps.interface import FitContext

# All the trees together get this many bytes of JSON. Their deepest nodes are the first to go.
_BYTES = 150_000
_SHOWN_NODES = 255
_SHOWN_LEVELS = 12
_SHOWN_CLASSES = 12
_SHOWN_SURROGATES = 2
_LEADING_CODES = 3


def describe_trees(
    context: FitContext, trees: Sequence[FittedTree], pools: Sequence[Pool], plan: TreePlan
) -> list[dict[str, Any]]:
    words, described = _Words(context), []
    for fitted, pool, parts in zip(trees, pools, plan.parts, strict=True):
        shares = fitted.importance / (fitted.importance.sum() or 1)
        grown_for = (fitted.classes != MISSING).any(axis=0) if len(fitted.classes) else parts
        summary = {
            "targets": [context.names[target] for target in np.flatnonzero(grown_for)],
            "leaves": int(np.count_nonzero(fitted.tree.rights < 0)),
            "importance": [
                {"covariate": words.names[c], "share": _figure(shares[c])}
                for c in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
            ],
            "sizes": _sizes(fitted, pool, words),
            "nodes": _nodes(fitted, pool, words),
        }
        described.append(_cut_to(summary, _BYTES // len(trees)))
    return described


class _Words:
    def __init__(self, context: FitContext) -> None:
        self.names = [*context.predictor_names, *context.names]
        self.variables = variables_of(context)
        self.levels = [(*variable.levels, "not applicable") for variable in self.variables]
        self.target_levels = self.levels[-len(context.targets) :]

    def combination(self, codes: Ints) -> str:
        parts = zip(self.target_levels, codes, strict=True)
        return " & ".join(levels[code] for levels, code in parts if code != MISSING)

    def condition(self, split: Split, side: int) -> str:
        """Say which records a split sends to one side."""
        below = (side == LEFT) != (split.kind == LOW_RIGHT)
        comparison = f"{'<' if below else '>='} {split.cut:.10g}"
        if split.kind == BY_SUM:
            terms = [f"{c:.4g} * {n}" for c, n in zip(split.terms, self.names, strict=True) if c]
            return f"{' + '.join(terms).replace('+ -', '- ')} {comparison}"
        name, levels = self.names[split.column], self.levels[split.column]
        if (kind := self.variables[split.column].type).is_date:
            return f"{name} {'<' if below else '>='} {kind.text(math.ceil(split.cut))}"
        if not kind.has_levels:
            return f"{name} {comparison}"
        if split.kind != BY_LEVEL:
            first_high = math.ceil(split.cut)
            if below:
                return f"{name} is at most {levels[first_high - 1]}"
            return f"{name} is {'at least ' * (first_high < len(levels) - 1)}{levels[first_high]}"
        chosen = [level for level, term in zip(levels, split.terms, strict=True) if term == side]
        more = f" or {len(chosen) - _SHOWN_LEVELS} more" * (len(chosen) > _SHOWN_LEVELS)
        return f"{name} is {'one of ' * (len(chosen) > 1)}{', '.join(chosen[:_SHOWN_LEVELS])}{more}"


def _nodes(fitted: FittedTree, pool: Pool, words: _Words) -> list[dict[str, Any]]:
    """List the nodes nearest the root, in preorder."""
    tree, cells, depths = fitted.tree, pool.cells, depths_of(fitted.tree.parents)
    nodes = []
    for node in np.sort(np.argsort(depths, kind="stable")[:_SHOWN_NODES]).tolist():
        parent, inside = int(tree.parents[node]), slice(cells.starts[node], cells.stops[node])
        side = LEFT if node == parent + 1 else RIGHT
        splits = tree.splits_of(parent)[: 1 + _SHOWN_SURROGATES] if node else []
        conditions = [words.condition(split, side) for split in splits] or ["all records"]
        weights = np.bincount(cells.classes[inside], cells.weights[inside])
        leading = np.argsort(-weights, kind="stable")[:_LEADING_CODES]
        nodes.append({
            "node": node,
            "parent": parent,
            "depth": int(depths[node]),
            "leaf": bool(tree.rights[node] < 0),
            "condition": conditions[0],
            "surrogates": conditions[1:],
            "weight": _figure(weights.sum()),
            "codes": [
                {"code": words.combination(pool.codes[c]), "share": _figure(share)}
                for c, share in zip(leading, weights[leading] / weights.sum(), strict=True)
                if share > 0
            ],
        })  # fmt: skip
    return nodes


def _sizes(fitted: FittedTree, pool: Pool, words: _Words) -> list[dict[str, Any]]:
    """List the subtrees that pruning chose among, with their mistakes in the commonest classes."""
    curve = fitted.curve
    if curve is None:
        return []
    # The tree may have been grown for only some of the pool's targets.
    parts, count = (fitted.classes != MISSING).any(axis=0), len(fitted.classes)
    examples, same = distinct_rows(np.concatenate([fitted.classes, pool.codes])[:, parts])
    classes = same[count:][pool.cells.classes]
    totals = np.bincount(classes, pool.cells.weights, len(examples))[same[:count]]
    common = np.argsort(-totals, kind="stable")[:_SHOWN_CLASSES]
    return [
        {
            "leaves": int(curve.leaves[size]),
            "penalty": _figure(curve.penalties[size]),
            "risk": _figure(curve.risks[size]),
            "held_out_risk": _figure(curve.held_risks[size]),
            "standard_error": _figure(curve.held_errors[size]),
            "misclassified": _figure(curve.wrong[size]),
            "held_out_misclassified": _figure(curve.held_wrong[size]),
            "misclassified_by_code": {
                words.combination(fitted.classes[c]): _figure(curve.wrong_by_class[size, c])
                for c in common
            },
        }
        for size in range(len(curve.leaves))
    ]


def _cut_to(summary: dict[str, Any], limit: int) -> dict[str, Any]:
    while len(json.dumps(summary)) > limit and (summary["nodes"] or summary["sizes"]):
        nodes, sizes = summary["nodes"], summary["sizes"]
        if len(json.dumps(nodes)) > len(json.dumps(sizes)):
            deepest = max(node["depth"] for node in nodes)
            summary["nodes"] = [node for node in nodes if node["depth"] < deepest]
        else:
            summary["sizes"] = sizes[::2] if len(sizes) > 1 else []
    return summary


def _figure(value: float) -> float | None:
    return None if math.isnan(value) else float(f"{value:.6g}")
