"""Choose the steps: which variables are checked and filled together, and what predicts them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from emendo.authoring.drafting import names
from emendo.authoring.drafting.associations import best_predictors, correlations, is_determined
from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.roles import Roles

_MOST_CLASSIFIERS = 4  # categories among the covariates of numbers
_MOST_PREDICTORS = 12  # covariates of sizes
_MOST_CODES = 50  # of a category that has no gap to fill
_FEW_TARGETS, _RECORDS_A_TARGET = 10, 2
_RELATED = 0.4  # a rank correlation


class Purpose(Enum):
    """Each has the step's comment and its last lines."""

    CHECK_SIZE = (
        "Checks a head count by itself, so that it can then show amounts in the wrong unit.",
        'imputation = "none"',
    )
    EDIT = (
        'Checks and fills each target from the others. Add imputation = "best_guess" for no draws.',
        "joint = {}",
    )
    FILL_COVARIATES = (
        "Fills gaps in the sizes that served as covariates.",
        'rules_only = {}\nimputation = "draw"',
    )


@dataclass(frozen=True)
class Step:
    purpose: Purpose
    targets: list[Profile]
    covariates: list[Profile]


def steps_of(
    roles: Roles,
    variables: Sequence[Profile],
    to_fill: Collection[Profile],
    summed: Collection[Profile],
) -> list[Step]:
    """Put numbers and categories in one step, so that each predicts the others.

    `to_fill` are the variables that must be imputed, and `summed` the terms of sums.
    """
    numbers = set(roles.numbers)
    free = [c for c in roles.numbers if c not in summed and c not in roles.previous]
    settings = [c for c in free if c not in to_fill and _is_set_by_design(c, roles.categories)]
    items = [column for column in roles.numbers if column not in settings]
    free = [column for column in free if column not in settings]
    registers = _registers(free, items)
    head_counts = [] if registers else _head_count(free, items)
    sizes = [*registers, *head_counts]
    items = [column for column in items if column not in sizes]

    def classifiers(targets: list[Profile], given: Sequence[Profile] = ()) -> list[Profile]:
        candidates = [*settings, *roles.categories]
        return best_predictors(targets, candidates, numbers, _MOST_CLASSIFIERS, given)

    first, *others = _target_groups(items, summed)
    # A category with gaps must be a target. The joint model then finds it as a classifier itself.
    classes = [column for column in classifiers(first, sizes) if column not in to_fill]
    answers = [column for column in roles.categories if not column.is_called(names.STRATUM)]
    codes = [c for c in answers if c in to_fill or len(c.counts) <= _MOST_CODES]
    together = {*first, *codes}.difference(classes) or set(answers)
    targets = [column for column in variables if column in together]
    incomplete = [column for column in sizes if column in to_fill or column in head_counts]
    predictors = best_predictors(incomplete, [*items, *roles.categories], numbers, _MOST_PREDICTORS)
    steps = [
        Step(Purpose.CHECK_SIZE, head_counts, classifiers(head_counts)),
        Step(Purpose.EDIT, targets, [*sizes, *(classes if first else settings)]),
        *(Step(Purpose.EDIT, some, [*sizes, *classifiers(some, sizes)]) for some in others),
        Step(Purpose.FILL_COVARIATES, incomplete, predictors),
    ]
    return [step for step in steps if step.targets]


def _is_set_by_design(column: Profile, categories: Sequence[Profile]) -> bool:
    """A period, a dose or a property of the record's class is no answer of the respondent's."""
    counts = np.array(list(column.counts.values()))
    if counts.mean() < 4:
        return False
    if names.is_only(column.name, names.PERIOD) or np.ptp(counts) == 0:
        return True
    classes = (other for other in categories if len(other.counts) >= len(counts))
    return any(is_determined(column, [other]) for other in classes)


def _registers(free: Sequence[Profile], items: Sequence[Profile]) -> list[Profile]:
    """Return the sizes that come from outside the form, and that predict something in it."""
    named = [column for column in free if column.is_called(names.REGISTER)]
    related = correlations(named, [column for column in items if column not in named])
    return [c for c, row in zip(named, related, strict=True) if row.max(initial=0) >= _RELATED]


def _head_count(free: Sequence[Profile], items: Sequence[Profile]) -> list[Profile]:
    """Return a count of people that stands beside amounts of money, and tells their size.

    A return in the wrong unit has every amount wrong, and only such a count can show it.
    """
    sizes = {c: np.median(np.abs(c.known[c.known != 0])) for c in items}
    counts = [c for c in free if c.known.min() >= 0 and (c.known > 0).sum() > 0.8 * len(c.cells)]
    best, most = [], 0.0
    for column, related in zip(counts, correlations(counts, items), strict=True):
        named = column.is_called(names.HEAD_COUNT)
        if not named and not (
            column.is_whole and np.quantile(column.known, 0.9) > 3 * sizes[column]
        ):
            continue
        larger = np.array([sizes[item] > (10 if named else 100) * sizes[column] for item in items])
        others = len(items) - 1
        if larger.sum() >= max(2, (0.5 if named else 0.9) * others):
            strength = np.quantile(related[larger], 0.75)
            if strength >= _RELATED and strength + named > most:
                best, most = [column], strength + named
    return best


def _target_groups(items: list[Profile], summed: Collection[Profile]) -> list[list[Profile]]:
    """Numbers predict each other, so only a very short file splits them. Sums stay together."""
    most = max(_FEW_TARGETS, len(items[0].cells) // _RECORDS_A_TARGET) if items else 0
    if len(items) <= most:
        return [items]
    free = [column for column in items if column not in summed]
    parts = np.array_split(np.arange(len(free)), max(1, -(-len(free) // most)))
    groups = [[c for c in items if c in summed], *([free[p] for p in part] for part in parts)]
    return [group for group in groups if group]
