"""Find the design weight, and the other columns that describe the sample and not the respondent.

A name only makes a column a candidate. Babies, cars and parcels have a `weight` too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, combinations

import numpy as np

from emendo.authoring.drafting import names
from emendo.authoring.drafting.associations import correlations, is_determined
from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.replicates import LEAST_REPLICATES, replicates_among

_RISES = 0.5  # a rank correlation
_MOST_STRATIFIERS = 12


@dataclass
class Weights:
    design: Profile | None = None
    evidence: str = ""
    left_out: dict[Profile, str] = field(default_factory=dict)  # with the reason
    doubts: list[str] = field(default_factory=list)


def weights_among(columns: Sequence[Profile]) -> Weights:
    found = Weights()
    replicated = replicates_among(columns)
    replicates = dict.fromkeys(chain(*replicated.values()), "a replicate weight")
    columns = [column for column in columns if column not in replicates]
    figures = [column for column in columns if len(column.known)]
    named = [c for c in figures if c.is_called(f"{names.WEIGHT}|{names.REPLICATE}")]
    named = [column for column in named if not column.is_called(names.QUANTITY)]
    named += [column for column in replicated if column not in named]
    probabilities = [c for c in figures if _is_probability(c, named)]
    found.left_out = replicates | dict.fromkeys(probabilities, "an inclusion probability")
    items = [c for c in figures if c not in named and c not in probabilities]
    candidates = [c for c in named if c not in probabilities and not c.is_called(names.REPLICATE)]
    doubts = []
    for column in sorted(candidates, key=lambda c: (c not in replicated, not _is_named_in_full(c))):
        evidence = (
            "it has replicates" if column in replicated else _evidence(column, columns, items)
        )
        if evidence is None:
            if names.is_only(column.name, names.WEIGHT):
                doubts.append(f"{column.name} is taken for an answer, since it looks measured.")
        elif found.design:
            found.left_out[column] = "a further weight"
        elif len(column.known) < len(column.cells) or column.known.min() < 0:
            found.left_out[column] = "as the weight, it needs a number of 0 or more in every record"
            doubts.append(f"{column.name} has an empty or unusable cell.")
        elif evidence:
            found.design, found.evidence = column, evidence
        else:
            found.left_out[column] = "perhaps the design weight"
            doubts.append(
                f'Only its name suggests {column.name}. If so, set weight = "{column.name}".'
            )
    for column in named:
        series = [other for other in named if names.words(other.name) == names.words(column.name)]
        replicate = column.is_called(names.REPLICATE) and column not in probabilities
        sampled = found.design or len(series) >= LEAST_REPLICATES
        if replicate and sampled and _evidence(column, columns, items) is not None:
            found.left_out[column] = "a replicate weight"
    if not found.design:
        doubts += [
            f"{column.name} looks like an inclusion probability. To weight by it, add a column "
            f"with 1 / {column.name}, and name that as the weight."
            for column in probabilities[:1]
        ]
        found.doubts = [f"The draft has no weight. {doubt}" for doubt in doubts[:3]]
    return found


def _is_named_in_full(column: Profile) -> bool:
    return column.is_called(names.DESIGN_WEIGHT) or column.is_called(names.DESIGN)


def _is_probability(column: Profile, weights: Sequence[Profile]) -> bool:
    values = column.known
    if (
        len(values) < len(column.cells)
        or values.min() <= 0
        or values.max() > 1
        or values.min() == 1
    ):
        return False
    if column in weights:
        return _is_named_in_full(column) and abs(values.sum() - 1) > 1e-3
    words = names.words(column.name)
    if column.is_called(names.PROBABILITY) and len(words) == 1:
        return True
    if column.is_called("incl|inclusion|selection|sel|sampling|samp"):
        return True
    complete = (weight.known for weight in weights if len(weight.known) == len(values))
    return any(np.allclose(values * weight, 1, rtol=0.01) for weight in complete)


def _evidence(column: Profile, columns: Sequence[Profile], items: Sequence[Profile]) -> str | None:
    """Say what in its values shows a design weight: "" if nothing does, None for a measurement."""
    values, in_full = column.known, _is_named_in_full(column)
    if column.is_called(names.WEIGHED) or (values > 0).sum() <= len(column.cells) / 2:
        return None
    positive = values[values > 0]
    if np.ptp(positive) == 0:
        return "it is the same in every record"
    if strata := _strata(column, columns):
        return f"it is the same within each {' and '.join(each.name for each in strata)}"
    if abs(values.mean() - 1) < 0.002:
        return "its mean is 1"
    if in_full:
        rises = correlations([column], items).max(initial=0) >= _RISES
        return None if rises and _is_bell_shaped(column) else "it does not look measured"
    if any(other.is_called(names.BODY) for other in columns) or _is_bell_shaped(column):
        return None
    if correlations([column], items).max(initial=0) >= _RISES:
        return None
    if (
        positive.min() >= 1
        and np.mean([len(a.partition(".")[2]) >= 4 for a in column.answers]) > 0.5
    ):
        return "its many decimals were computed, and not measured"
    distinct = np.unique(positive)
    scattered = np.ptp(distinct) > 4 * len(distinct) * np.diff(distinct).min()
    if len(positive) >= 10 * len(distinct) and (scattered or len(distinct) <= 6):
        return "a few values are each shared by many records"
    return ""


def _strata(column: Profile, columns: Sequence[Profile]) -> Sequence[Profile]:
    """Return one or two columns whose classes each have a single weight."""
    classes = [
        other
        for other in columns
        if 1 < len(other.counts) <= len(other.cells) / 4
        and (other.values is None or other.is_whole)
        and not other.is_called(f"{names.WEIGHT}|{names.REPLICATE}|{names.BODY}|{names.ID}|subject")
    ]
    classes.sort(key=lambda other: (other.values is not None, len(other.counts)))
    keys = [*combinations(classes, 1), *combinations(classes[:_MOST_STRATIFIERS], 2)]
    possible = (k for k in keys if np.prod([len(c.counts) for c in k]) >= len(column.counts) - 1)
    return next((key for key in possible if is_determined(column, key)), ())


def _is_bell_shaped(column: Profile) -> bool:
    """Living things of one kind weigh about the same, and vary evenly either way."""
    low, middle, high = np.quantile(column.known, [0.05, 0.5, 0.95])
    varied = len(column.counts) >= min(20, len(column.known) / 2)
    rounded = np.median([len(f"{value:.6g}".replace(".", "")) for value in column.known[:200]]) <= 4
    return bool(varied and rounded and high < 2 * middle and low > middle / 2.5)
