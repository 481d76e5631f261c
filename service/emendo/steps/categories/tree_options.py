"""Read and check the options of a classification tree."""

from dataclasses import dataclass
from typing import Self

from emendo.methods.cart.criteria import Criterion
from emendo.methods.cart.fitting import Recipe
from emendo.methods.cart.growing import Growth
from emendo.methods.cart.pruning import Pruning, Sizing
from emendo.records.options import choice, invalid, is_set, number, refuse_ignored
from emendo.steps.categories.priors_and_costs import PriorsAndCosts, kind_of_priors
from emendo.steps.categories.tree_plan import flag
from emendo.steps.interface import FitContext
from emendo_client.v1.classification_tree_pb2 import ClassificationTree

_MOST_LEVELS = 10_000
_PRUNING_OPTIONS = {
    Sizing.CROSS_VALIDATION: ["folds", "standard_errors"],
    Sizing.TEST_SAMPLE: ["test_share", "standard_errors"],
    Sizing.PENALTY: ["penalty"],
    Sizing.LEAVES: ["leaves"],
    Sizing.NONE: [],
}
_SPLIT_OPTIONS = [
    "criterion", "class_probability", "linear_combinations", "surrogates", "min_leaf_size",
    "min_split_size", "min_split_risk", "max_depth", "unlikely_below", "discount_many_levels",
]  # fmt: skip


@dataclass(frozen=True)
class ClassificationOptions:
    recipe: Recipe
    priors: str
    priors_and_costs: PriorsAndCosts
    class_probability: bool
    fill_covariates: bool
    unlikely_below: float

    @classmethod
    def read(cls, context: FitContext, path: str) -> Self:
        options = context.step.classification_tree
        pruning = _pruning(options, path)
        if pruning.sizing is Sizing.LEAVES and pruning.leaves == 1:
            refuse_ignored(options, path, _SPLIT_OPTIONS, "with one leaf")
        growth = _growth(options, path, pruning)
        _check_variables(context, path, growth.criterion)
        discount = flag(options, "discount_many_levels", True)
        missing = choice(options, path, "missing_covariates", ["surrogates", "node_mode"])
        priors = kind_of_priors(options, path)
        if priors.endswith("_sample") and pruning.sizing is not Sizing.TEST_SAMPLE:
            raise invalid(path, "priors", f'"{priors}" needs pruning = "test_sample".')
        return cls(
            Recipe(growth, pruning, options.linear_combinations, discount),
            priors,
            PriorsAndCosts.read(options, path, context),
            _class_probability(context, path, growth.criterion),
            missing == "node_mode",
            number(options, path, "unlikely_below", 0.005, least=0, most=0.025),
        )


def _pruning(options: ClassificationTree, path: str) -> Pruning:
    implied = [s for s, fields in _PRUNING_OPTIONS.items() if fields and is_set(options, fields[0])]
    sizing = Sizing(choice(options, path, "pruning", list(Sizing)))
    if implied and not is_set(options, "pruning"):
        sizing = implied[0]
    own = _PRUNING_OPTIONS[sizing]
    others = [field for fields in _PRUNING_OPTIONS.values() for field in fields if field not in own]
    refuse_ignored(options, path, others, f'with pruning = "{sizing}"')
    if sizing in (Sizing.PENALTY, Sizing.LEAVES) and not is_set(options, own[0]):
        raise invalid(path, own[0], f'pruning = "{sizing}" needs it.')
    usual = Pruning()
    return Pruning(
        sizing,
        int(number(options, path, "folds", usual.folds, least=2, most=100)),
        number(options, path, "test_share", usual.test_share, above=0, below=1),
        number(options, path, "standard_errors", usual.standard_errors, least=0),
        number(options, path, "penalty", usual.penalty, least=0, most=1),
        int(number(options, path, "leaves", usual.leaves, least=1)),
    )


def _growth(options: ClassificationTree, path: str, pruning: Pruning) -> Growth:
    usual = Growth()
    criterion = choice(options, path, "criterion", [c.name.lower() for c in Criterion])
    min_leaf = int(number(options, path, "min_leaf_size", usual.min_leaf, least=1))
    min_risk = min(usual.min_risk, pruning.penalty if pruning.sizing is Sizing.PENALTY else 1)
    return Growth(
        Criterion[criterion.upper()],
        min_leaf,
        int(number(options, path, "min_split_size", 2 * min_leaf, least=2 * min_leaf)),
        number(options, path, "min_split_risk", min_risk, least=0, below=1),
        int(number(options, path, "max_depth", usual.max_depth, least=1, most=100)),
        int(number(options, path, "surrogates", usual.surrogates)),
    )


def _class_probability(context: FitContext, path: str, criterion: Criterion) -> bool:
    options = context.step.classification_tree
    possible = criterion is Criterion.GINI and not options.costs
    if options.class_probability and not possible:
        raise invalid(path, "class_probability", 'It needs criterion = "gini" and no costs.')
    likeliest = context.imputer is not None and context.imputer.picks_likeliest
    return flag(options, "class_probability", possible and not likeliest)


def _check_variables(context: FitContext, path: str, criterion: Criterion) -> None:
    options = context.step.classification_tree
    for variable in (*context.covariates, *context.targets):
        if len(variable.levels) > _MOST_LEVELS:
            raise invalid(
                context.path,
                "targets" if variable in context.targets else "covariates",
                f"{variable.name} has {len(variable.levels):,} codes, and a classification tree "
                f"takes at most {_MOST_LEVELS:,}. If it identifies records, remove it.",
            )
    if options.linear_combinations and sum(v.type.is_quantity for v in context.covariates) < 2:
        raise invalid(path, "linear_combinations", "It needs two numeric covariates or more.")
    if criterion is Criterion.ORDERED_TWOING:
        for target in context.targets:
            if not target.type.is_ordered:
                problem = f"ordered_twoing needs ordinal targets, and {target.name} is not one."
                raise invalid(path, "criterion", problem)
        if len(context.targets) > 1 and options.several_targets not in ("separate", "in_order"):
            problem = 'Combinations have no order. Set several_targets to "separate" or "in_order".'
            raise invalid(path, "criterion", problem)
