"""Guess what each column is for: id, weight, number, category, or nothing to edit."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from emendo.cli.drafting.profiles import Profile
from emendo.cli.files.data_file import folded

_ID = "id|[a-z]{1,4}id|ident.*|key|ref|reference|serial|caseid|recno|uuid|pnr|lineno|pno|hhno"
_NOT_ID = "paid|valid|void|aid|grid|fluid|solid|acid|covid|kid|avoid|bid|said|mid|laid|rapid|lipid"
_ID_PART = "household|hh|person|member|line|period|month|year|quarter|wave|no|nr"
_WEIGHT = "weights?|wgt|wght|wt|pw|pweight|dweight|gewicht|poids|peso|ponder.*"
_CODE = (
    "code|class|type|group|region|state|province|county|district|industry|sector|nace|naics|sic"
    "|isic|isco|stratum|strata|sex|gender|status|marital|occupation|month|quarter|year|wave|zip"
)
_COUNT = "age|staff|employees|children|rooms|hours|days|weeks|years|count|n|num|number|persons"
_REGISTER = "register|reg|frame|admin|benchmark|prev|previous|last|lag"
_EARLIER = ("{}_prev", "{}_previous", "{}_last", "{}_lag", "prev_{}", "previous_{}", "last_{}")
_PERIODS = ("month", "quarter", "year", "period")
_OWN_SUFFIXES = ("_status", "_reported", "_donor", "_changed")
_FEW_CODES, _MOST_CODES = 12, 500


@dataclass
class Roles:
    ids: list[Profile] = field(default_factory=list)
    weight: Profile | None = None
    numbers: list[Profile] = field(default_factory=list)
    categories: list[Profile] = field(default_factory=list)
    previous: dict[str, str] = field(default_factory=dict)  # by variable
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason


@dataclass(frozen=True)
class Step:
    targets: list[Profile]
    covariates: list[Profile]


def roles_of(columns: Sequence[Profile]) -> Roles:
    roles = Roles(_ids(columns), _weight(columns))
    reserved = _reserved(columns)
    taken = {column.name for column in (*roles.ids, roles.weight) if column}
    for column in columns:
        if column.name in taken:
            continue
        if reason := reserved.get(column.name) or _why_left_out(column):
            roles.left_out[column.name] = reason
        else:
            (roles.numbers if _is_number(column) else roles.categories).append(column)
    roles.previous = _previous(roles.numbers)
    roles.numbers = [c for c in roles.numbers if c.name not in roles.previous.values()]
    return roles


def _named_as_id(column: Profile) -> bool:
    return column.is_called(f"(?!(?:{_NOT_ID})$)(?:{_ID})")


def _ids(columns: Sequence[Profile]) -> list[Profile]:
    usable = [c for c in columns if not c.has_gaps and (c.values is None or c.is_whole)]
    named = [column for column in usable if _named_as_id(column)]
    for column in named:
        if column.is_unique:
            return [column]
    parts = [c for c in usable if _named_as_id(c) or c.is_called(_ID_PART)][:8]
    for size in (2, 3):
        for key in combinations(parts, size):
            rows = set(zip(*(column.cells.to_pylist() for column in key), strict=True))
            if len(rows) == len(key[0].cells):
                return list(key)
    for column in usable[:1]:
        ascending = column.values is None or (np.diff(column.values) > 0).all()
        if column is columns[0] and column.is_unique and ascending:
            return [column]
    return []


def _weight(columns: Sequence[Profile]) -> Profile | None:
    bodily = any(column.is_called("height|bmi") for column in columns)
    for column in columns:
        if column.is_called(_WEIGHT) and not column.is_called(
            "kg|g|lbs?|tonnes?|birth|body|net|gross"
        ):
            complete = column.values is not None and len(column.known) == len(column.cells)
            if (
                complete
                and (column.known > 0).all()
                and not (bodily and folded(column.name) == "weight")
            ):
                return column
    return None


def _reserved(columns: Sequence[Profile]) -> dict[str, str]:
    """Return why columns are left out because of the names that `impute` gives its own."""
    by_folded = {folded(column.name): column for column in columns}
    reasons = {"failed_rules": "emendo's own column"}
    for key, column in by_folded.items():
        beside = [by_folded[key + suffix] for suffix in _OWN_SUFFIXES if key + suffix in by_folded]
        status = by_folded.get(f"{key}_status")
        if status and _holds_statuses(status):
            reasons |= {other.name: "emendo's own column" for other in beside}
        elif beside:
            reasons[column.name] = f"to edit it, rename {beside[0].name}, a name that emendo uses"
    return reasons


def _holds_statuses(column: Profile) -> bool:
    from emendo.editing.intake import status_code  # slow to import

    return all(status_code(cell) is not None for cell in column.counts)


def _why_left_out(column: Profile) -> str:
    if not column.counts:
        return "no values"
    if len(column.counts) == 1 and not column.has_gaps:
        return "one value throughout"
    if _named_as_id(column) and len(column.counts) > _FEW_CODES:
        return "an identifier"
    most = min(_MOST_CODES, max(4, column.counts.total() / 2))
    if len(column.counts) > most and not _is_number(column):
        return "too many different values for a category"
    return ""


def _is_number(column: Profile) -> bool:
    if column.values is None or not column.is_whole:
        return column.values is not None
    distinct = np.unique(column.known)
    if len(distinct) and np.mean([value in column.labels.values for value in distinct]) > 0.5:
        return False
    if column.is_called(_COUNT):
        return True
    repeats = len(column.known) / max(len(distinct), 1)
    if column.is_called(_CODE):
        return repeats < 3
    small = np.abs(distinct).max(initial=0) < 100
    return not (len(distinct) <= _FEW_CODES and repeats >= 5 and small)


def _previous(numbers: Sequence[Profile]) -> dict[str, str]:
    by_folded = {folded(column.name): column.name for column in numbers}
    patterns = [
        *_EARLIER,
        *(f"{{}}_{w}_{p}" for w in ("last", "prev", "previous") for p in _PERIODS),
    ]
    return {
        name: by_folded[pattern.format(key)]
        for key, name in by_folded.items()
        for pattern in patterns
        if pattern.format(key) in by_folded
    }


def steps_of(roles: Roles, ruled: Collection[str]) -> list[Step]:
    """Fill the categories first, so that they can then serve as covariates of the numbers."""
    amounts = [c for c in roles.numbers if c.name in ruled or _needs_editing(c, roles)]
    if not amounts and not any(column.has_gaps for column in roles.categories):
        amounts = [column for column in roles.numbers if not column.is_called(_REGISTER)]
    names = {column.name for column in amounts}
    settled = [column for column in roles.numbers if column.name not in names]
    gapped = [column for column in roles.categories if column.has_gaps]
    complete = [column for column in roles.categories if not column.has_gaps]
    if not amounts and not gapped:
        return [Step(complete, settled)] if complete else [Step(settled, [])]
    steps = [
        Step(gapped, [*roles.numbers, *complete]),
        Step(amounts, [*settled, *roles.categories]),
    ]
    return [step for step in steps if step.targets]


def _needs_editing(column: Profile, roles: Roles) -> bool:
    """A number without gaps is a target if it is skewed, as amounts of money are."""
    if column.has_gaps or column.name in roles.previous:
        return True
    sizes = np.abs(column.known[column.known != 0])
    skewed = len(sizes) > 0 and sizes.max() > max(10 * np.median(sizes), 100)
    return skewed and not column.is_called(_REGISTER)
