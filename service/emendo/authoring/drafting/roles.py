"""Guess what each column is for: id, weight, number, category, or nothing to edit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emendo.authoring.drafting import names
from emendo.authoring.drafting.dates import date_formats
from emendo.authoring.drafting.kinds import FEW_CODES, numbers_among
from emendo.authoring.drafting.profiles import MOST_STRAYS, Profile
from emendo.authoring.drafting.weights import Weights, weights_among
from emendo.formats.data_file import folded
from emendo.records.statuses import status_code
from emendo_client.columns import FAILED_RULES, IMPUTATION_SUFFIXES, Suffix

_EARLIER = (
    *(f"{{}}_{word}" for word in ("prev", "previous", "last", "lag", "lag1", "ly")),
    *(f"{word}_{{}}" for word in ("prev", "previous", "last", "lag")),
    *(
        f"{{}}_{word}_{period}"
        for word in ("last", "prev", "previous")
        for period in ("month", "quarter", "year", "period")
    ),
)
_SURVEY_SOLUTIONS = ("sssys_irnd", "has__errors", "interview__status", "assignment__id")
_MOST_CODES = 500
_LEAST_ANSWERS = 10
_A_DATE, _DESIGN = "a date", "part of the sample design"
_TIME = re.compile(r"-?\d+:\d\d(:\d\d([.,]\d+)?)?")
_DAY = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d\d?\b|\d\d?[-/.]\d\d?[-/.]\d{4}\b|\d\d?[ -][A-Za-z]{3}[ -]\d\d"
)


@dataclass(frozen=True)
class Roles:
    ids: list[Profile]
    weights: Weights
    numbers: list[Profile]
    categories: list[Profile]
    previous: dict[Profile, Profile]  # by variable
    left_out: dict[Profile, str]  # with the reason
    dates: dict[Profile, str]  # with the format


def roles_of(columns: Sequence[Profile], ids: list[Profile]) -> Roles:
    others = [column for column in columns if column not in ids]
    weights = weights_among(others)
    others = [column for column in others if column is not weights.design]
    reserved, mapped = _reserved(columns), any(c.is_called("lat|latitude") for c in columns)
    reasons = {
        c: reserved.get(c.name) or weights.left_out.get(c) or _why_left_out(c, mapped)
        for c in others
    }
    numeric = numbers_among([column for column in others if not reasons[column]])
    for column in others:
        most = min(_MOST_CODES, max(4, column.counts.total() / 2))
        is_category = not reasons[column] and column not in numeric and not column.choices
        if is_category and len(column.counts) > most:
            reasons[column] = "too many different values for a category"
    strata = [c for c in others if c.is_called(names.STRATUM) and not reasons[c]]
    is_all = all(reasons[column] or column in strata for column in others)
    for column in (c for c in strata if is_all or c in numeric or c.gaps.any()):
        reasons[column] = _DESIGN  # the other strata can serve as classes
    numeric = {column for column in numeric if not reasons[column]}
    previous = _previous([c for c in others if c in numeric], others)
    others = [column for column in others if column not in previous.values()]
    dates = {}
    for column in (c for c in others if reasons[c] == _A_DATE and c.values is None):
        if len(formats := date_formats(column.counts)) > 1:
            reasons[column] = f"a date, whose date_format is {' or '.join(formats)}"
        elif formats and not any(":" in cell for cell in column.counts):
            dates[column] = formats[0]
    return Roles(
        ids,
        weights,
        [column for column in others if column in numeric],
        [column for column in others if column not in numeric and not reasons[column]],
        previous,
        {column: reasons[column] for column in others if reasons[column] and column not in dates},
        dates,
    )


def _reserved(columns: Sequence[Profile]) -> dict[str, str]:
    """Return why columns are left out because of the names that `impute` gives its own."""
    by_folded = {folded(column.name): column for column in columns}
    reasons = {FAILED_RULES: "emendo's own column"}
    for key, column in ((folded(column.name), column) for column in columns):
        beside = [
            by_folded[key + suffix] for suffix in IMPUTATION_SUFFIXES if key + suffix in by_folded
        ]
        status = by_folded.get(Suffix.STATUS.of(key))
        if status and _holds_statuses(status):
            reasons |= {other.name: "emendo's own column" for other in beside}
        elif beside:
            reasons[column.name] = f"to edit it, rename {beside[0].name}, a name that emendo uses"
    return reasons


def _holds_statuses(column: Profile) -> bool:
    return all(status_code(cell) is not None for cell in column.counts)


def _why_left_out(column: Profile, has_latitude: bool) -> str:
    if not column.counts:
        return "no values"
    if column.values is None and column.is_called(names.PROSE):
        return "free text"
    # A lone code among blanks is a ticked box, and filling it would tick it for everyone.
    if len(column.counts) == 1:
        return "only one value"
    if column.name in _SURVEY_SOLUTIONS:
        return "Survey Solutions' own column"
    if column.is_called(names.SAMPLE_DESIGN):
        return _DESIGN
    varied = len(column.counts) > FEW_CODES
    if varied and not names.ends_in(column.name, names.QUANTITY):
        labels = column.values is None or column.is_whole
        if labels and (column.is_called(names.ID) or _numbers_the_rows(column)):
            return "an identifier"
        if column.is_called(names.PLACE) or (has_latitude and column.is_called("long")):
            return "a location"
        if column.is_called(names.PHONE) and (column.values is None or column.known.min() > 1e6):
            return "a telephone number"
    if all(map(_DAY.match, column.counts)) or (varied and _is_date_in_digits(column)):
        return _A_DATE
    if all(map(_TIME.fullmatch, column.counts)):
        return "a time or a duration"
    if column.counts.total() < min(_LEAST_ANSWERS, len(column.cells) / 2):
        return "too few answers to learn from"
    if len(column.strays) > MOST_STRAYS:
        return f"words among its figures, such as {column.strays[0][:30]}"
    return ""


def _numbers_the_rows(column: Profile) -> bool:
    """Row numbers and ranks take every value of their range once."""
    return column.is_whole and column.is_unique and np.ptp(column.known) == len(column.known) - 1


def _is_date_in_digits(column: Profile) -> bool:
    """A spreadsheet counts days from 1900, and many exports write 20260301."""
    written = re.compile(r"(19|20)\d\d(0[1-9]|1[012])([012]\d|3[01])?")
    return column.is_called(names.DATE) or all(map(written.fullmatch, column.counts))


def _previous(numbers: Sequence[Profile], columns: Sequence[Profile]) -> dict[Profile, Profile]:
    figures = {folded(c.name).replace(".", "_"): c for c in columns if c.values is not None}
    pairs = {
        column: figures[name]
        for column in numbers
        for pattern in _EARLIER
        if (name := pattern.format(folded(column.name).replace(".", "_"))) in figures
    }
    return {column: last for column, last in pairs.items() if column not in pairs.values()}
