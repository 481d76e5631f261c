"""Guess what each column is for: id, weight, number, category, or nothing to edit."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from emendo.cli.drafting import names
from emendo.cli.drafting.profiles import MOST_STRAYS, Profile
from emendo.cli.files.data_file import folded

UNUSABLE_WEIGHT = "as the weight, it needs a number of 0 or more in every record"
_EARLIER = ("{}_prev", "{}_previous", "{}_last", "{}_lag", "prev_{}", "previous_{}", "last_{}")
_PERIODS = ("month", "quarter", "year", "period")
_SURVEY_SOLUTIONS = ("sssys_irnd", "has__errors", "interview__status", "assignment__id")
_OWN_SUFFIXES = ("_status", "_reported", "_donor", "_changed")
_FEW_CODES, _MOST_CODES = 12, 500
_LEAST_FILLED = 0.2
_FEW_TARGETS, _RECORDS_A_TARGET = 10, 10
_DAY = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?\b|\d\d?[-/.]\d\d?[-/.]\d{4}\b|\d\d?[ -][A-Za-z]{3}[ -]\d\d"
)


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


def roles_of(columns: Sequence[Profile], ids: list[Profile]) -> Roles:
    others = [column for column in columns if all(column is not part for part in ids)]
    roles = Roles(ids, _weight(others))
    why = "a further weight" if roles.weight else UNUSABLE_WEIGHT
    reserved = {column.name: why for column in _named_as_weights(others)} | _reserved(columns)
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


def _weight(columns: Sequence[Profile]) -> Profile | None:
    for column in _named_as_weights(columns):
        if len(column.known) == len(column.cells) and column.known.min() >= 0:
            return column
    return None


def _named_as_weights(columns: Sequence[Profile]) -> list[Profile]:
    bodily = any(column.is_called("height|bmi") for column in columns)
    return [
        column
        for column in columns
        if column.is_called(names.WEIGHT)
        and not column.is_called(f"{names.NOT_WEIGHT}|{names.REPLICATE}")
        and not (bodily and folded(column.name) == "weight")
        and (column.known > 0).sum() > len(column.cells) / 2
    ]


def _reserved(columns: Sequence[Profile]) -> dict[str, str]:
    """Return why columns are left out because of the names that `impute` gives its own."""
    by_folded = {folded(column.name): column for column in columns}
    reasons = {"failed_rules": "emendo's own column"}
    for key, column in ((folded(column.name), column) for column in columns):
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
    if column.name in _SURVEY_SOLUTIONS:
        return "Survey Solutions' own column"
    if column.is_called(names.REPLICATE):
        return "a replicate weight"
    varied = len(column.counts) > _FEW_CODES
    if varied and column.is_called(names.ID):
        return "an identifier"
    if varied and column.is_called(names.CONTACT) and not column.is_called(names.QUANTITY):
        return "a place or a means of contact"
    if all(map(_DAY.match, column.counts)) or (varied and _is_serial_date(column)):
        return "a date"
    if column.values is None and column.is_called(names.PROSE):
        return "free text"
    if column.counts.total() < _LEAST_FILLED * column.asked:
        return "mostly empty. If only some are asked, add it with applicable_if"
    if len(column.strays) > MOST_STRAYS:
        return f"words among its figures, such as {column.strays[0][:30]}"
    most = min(_MOST_CODES, max(4, column.counts.total() / 2))
    if len(column.counts) > most and not _is_number(column):
        return "too many different values for a category"
    return ""


def _is_serial_date(column: Profile) -> bool:
    """A spreadsheet counts days from 1900, and many exports write 20260301."""
    return column.is_called(names.DATE) and {len(cell) for cell in column.counts} in ({5}, {8})


def _is_number(column: Profile) -> bool:
    if column.values is None or not column.is_whole:
        return column.values is not None
    distinct = np.unique(column.known)
    if len(distinct) and np.mean([value in column.labels.values for value in distinct]) > 0.5:
        return False
    repeats = len(column.known) / max(len(distinct), 1)
    # Amounts differ in their numbers of digits, and leave most values of their range unused.
    if (
        len({len(cell) for cell in column.counts}) > 2
        and np.ptp(distinct) > 3 * len(distinct) > 300
    ):
        return True
    if column.is_called(names.CLASS):
        return repeats < 3
    if column.is_called(names.COUNT):
        return True
    if column.is_called(names.CODE):
        return repeats < 3
    small = np.abs(distinct).max(initial=0) < 100 or column.is_called("year")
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
        amounts = [column for column in roles.numbers if not column.is_called(names.REGISTER)]
    edited = {column.name for column in amounts}
    settled = [column for column in roles.numbers if column.name not in edited]
    gapped = [column for column in roles.categories if column.has_gaps]
    complete = [column for column in roles.categories if not column.has_gaps]
    if not amounts and not gapped:
        return [Step(complete, settled)] if complete else [Step(settled, [])]
    steps = [
        Step(gapped, [*roles.numbers, *complete]),
        *(Step(some, [*settled, *roles.categories]) for some in _batches(amounts, ruled)),
    ]
    return [step for step in steps if step.targets]


def _batches(amounts: list[Profile], ruled: Collection[str]) -> list[list[Profile]]:
    """A step models its numbers jointly, so each needs several records. Sums stay together."""
    most = max(_FEW_TARGETS, len(amounts[0].cells) // _RECORDS_A_TARGET) if amounts else 0
    if len(amounts) <= most:
        return [amounts]
    free = [column for column in amounts if column.name not in ruled]
    parts = np.array_split(np.arange(len(free)), max(1, -(-len(free) // most)))
    return [[c for c in amounts if c.name in ruled], *([free[p] for p in part] for part in parts)]


def _needs_editing(column: Profile, roles: Roles) -> bool:
    """A number without gaps is a target if it is skewed, as amounts of money are."""
    if column.has_gaps or column.name in roles.previous:
        return True
    sizes = np.abs(column.known[column.known != 0])
    skewed = len(sizes) > 0 and sizes.max() > max(10 * np.median(sizes), 100)
    return skewed and not column.is_called(names.REGISTER)
