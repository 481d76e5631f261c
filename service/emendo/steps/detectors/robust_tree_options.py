"""The options of the robust tree, checked."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.psi import Psi
from emendo.methods.robust_tree.growing import Growth
from emendo.methods.robust_tree.threshold import FIXED_THRESHOLD
from emendo.records import options
from emendo.steps.interface import Block, FitContext

MULTIVARIATE = ("none", "average_heterogeneity", "average_weight", "distance")


@dataclass(frozen=True)
class RobustTreeOptions:
    psi: Psi
    tuning: float
    growth: Growth
    bins: int
    min_level_size: int
    multivariate: str
    robust_means: bool
    use_previous: bool
    given: dict[str, float]  # thresholds, by target
    labels: dict[str, Floats]  # by target: 1 for an error, 0 for none, NaN if unknown
    estimate_thresholds: bool

    @classmethod
    def read(cls, context: FitContext, block: Block) -> Self:
        message, path = context.step.robust_tree, f"{context.path}.robust_tree"
        _refuse_inapplicable(context, path)

        def count(field: str, default: int, least: int, most: float = np.inf) -> int:
            return int(options.number(message, path, field, default, least=least, most=most))

        psi = Psi[options.choice(message, path, "psi", [p.name.lower() for p in Psi]).upper()]
        rule = options.choice(message, path, "threshold_rule", ("estimated", "fixed"))
        leaf_mean = options.choice(message, path, "leaf_mean", ("unflagged", "robust"))
        growth = Growth(
            max_leaves=count("max_leaves", Growth.max_leaves, 1, 1000),
            min_leaf_size=count("min_leaf_size", Growth.min_leaf_size, 1),
            split_off_groups=message.split_off_groups or not message.HasField("split_off_groups"),
        )
        return cls(
            psi=psi,
            tuning=options.number(message, path, "tuning", psi.tuning, least=1),
            growth=growth,
            bins=count("bins", 100, 2, 1000),
            min_level_size=count("min_level_size", 5, 1),
            multivariate=options.choice(message, path, "multivariate", MULTIVARIATE),
            robust_means=leaf_mean == "robust",
            use_previous=message.use_previous or not message.HasField("use_previous"),
            given=_given_thresholds(context, path),
            labels=_labels(context, block, path),
            estimate_thresholds=rule == "estimated",
        )


def _refuse_inapplicable(context: FitContext, path: str) -> None:
    message = context.step.robust_tree
    settled = set(context.names) <= {*message.thresholds, *message.labels}
    numeric = [covariate.type.is_quantity for covariate in context.covariates]
    growth = ["max_leaves", "min_leaf_size", "split_off_groups"]
    for applies, fields, why in (
        (message.psi == "least_squares", ["tuning", "split_off_groups"], "with least squares"),
        (message.psi == "huber", ["split_off_groups"], "with huber, which rejects no value"),
        (message.multivariate == "distance", ["split_off_groups"], "in a tree on distances"),
        (settled, ["threshold", "threshold_rule"], "when each target has a threshold or labels"),
        (message.HasField("threshold"), ["threshold_rule"], "when a threshold is given"),
        (not any(context.has_previous), ["use_previous"], "unless a target has `previous`"),
        (not numeric, growth, "without covariates"),
        (not any(numeric), ["bins"], "without a numeric covariate"),
        (all(numeric), ["min_level_size"], "without a category among the covariates"),
    ):
        if applies:
            options.refuse_ignored(message, path, fields, why)
    if message.multivariate in MULTIVARIATE[1:] and len(context.targets) < 2:
        raise options.invalid(path, "multivariate", "It needs two or more targets.")


def _given_thresholds(context: FitContext, path: str) -> dict[str, float]:
    message = context.step.robust_tree
    context.check_targets(message.thresholds, path, "thresholds")
    for name, threshold in sorted(message.thresholds.items()):
        if not 0 < threshold < 1:
            problem = f"{threshold:g} is not allowed. It must be above 0 and below 1."
            raise options.invalid(path, f"thresholds.{name}", problem)
        if name in message.labels:
            problem = f"It has no effect, as {name} is given a threshold. Remove one of them."
            raise options.invalid(path, f"labels.{name}", problem)
    shared = options.number(message, path, "threshold", FIXED_THRESHOLD, above=0, below=1)
    others = [t.name for t in context.targets if t.name not in message.labels]
    given = dict.fromkeys(others, shared) if message.HasField("threshold") else {}
    return given | dict(message.thresholds)


def _labels(context: FitContext, block: Block, path: str) -> dict[str, Floats]:
    named = context.step.robust_tree.labels
    context.check_targets(named, path, "labels")
    labels = {name: context.column(named[name])[block.rows] for name in sorted(named)}
    for name, column in labels.items():
        if len(wrong := np.flatnonzero(~np.isnan(column) & (column != 0) & (column != 1))):
            problem = (
                f'Row {block.rows[wrong[0]] + 1} of "{named[name]}" is not a label. Write 1 for an'
                " error, 0 for a correct value, and nothing if it is not known."
            )
            error = options.invalid(path, f"labels.{name}", problem)
            offset = len(error.message) - len(problem)
            error.location.rows.add(row=block.rows[wrong[0]] + 1, offset=offset)
            raise error
    return labels
