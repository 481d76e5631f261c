"""What is said beside a draft: its doubts, its guesses, and the columns that it left out."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa

from emendo.authoring.drafting.guesses import Guesses
from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.steps import Purpose
from emendo.authoring.drafting.writing import WIDTH, listed
from emendo.formats import arrays
from emendo.formats.source import PRESET_ADVICE, UNANSWERED
from emendo.records.codes import likeness

_MOST_NAMED, _MOST_LINES, _MARGIN = 8, 4, 15


def doubts(guesses: Guesses) -> Iterator[str]:
    """Yield what the user may have to act on."""
    columns, roles = guesses.columns, guesses.roles
    if any(code in UNANSWERED for column in columns for code in column.missing_codes):
        yield f"The draft takes its empty cells for gaps, and not for skips. {PRESET_ADVICE}"
    for column in columns:
        for codes, outcome in (
            (column.gap_codes, "missing_codes: correct any that are answers"),
            (column.not_applicable_codes, "not_applicable_codes, so they stay as they are"),
        ):
            strays = [stray[:30] for stray in column.strays if stray in codes]
            if strays and column not in roles.left_out:
                found = f"{column.name} has {listed(strays[:5])} among its figures."
                yield f"{found} The draft lists them in {outcome}."
    yield from roles.weights.doubts
    for column in roles.categories:
        spellings: dict[str, str] = {}
        for code in column.counts:
            if (other := spellings.setdefault(likeness(code), code)) != code:
                yield f'{column.name} has "{other[:30]}" and "{code[:30]}", which are two codes.'
                break


def unreadable_as_table(table: pa.RecordBatch, variables: Mapping[str, Any]) -> Iterator[str]:
    """Yield what a file's reader would correct, but `fit` refuses in a table."""
    for name, cells in zip(table.schema.names, table.columns, strict=True):
        options = variables.get(name.strip(), {})
        if name.strip() not in ("", name):
            yield f'Before fitting, remove the spaces around the column name "{name}".'
        if options.get("type") in ("number", "integer"):
            codes = options.get("missing_codes", []) + options.get("not_applicable_codes", [])
            plain = arrays.matching(cells, f"{arrays.PLAIN_NUMBER}|") | arrays.among(cells, codes)
            for cell in cells.filter(~plain)[:1].to_pylist():
                yield f'Before fitting, convert {name} to numbers. It has the text "{cell[:30]}".'


def summary(guesses: Guesses) -> str:
    return laid_out(_sections(guesses))


def laid_out(sections: Iterable[tuple[str, list[str]]]) -> str:
    """Put each heading's entries beside it. One whose entries are empty is not shown."""
    lines = []
    for heading, entries in sections:
        if len(entries) > _MOST_LINES + 1 and heading != "Left out":
            entries = [*entries[:_MOST_LINES], f"and {len(entries) - _MOST_LINES:,} more"]
        for number, entry in enumerate(filter(None, entries)):
            start = ("" if number else heading).ljust(_MARGIN)
            lines += textwrap.wrap(
                entry, WIDTH, initial_indent=start, subsequent_indent=" " * (_MARGIN + 2)
            )
    return "\n".join(lines)


def _sections(guesses: Guesses) -> Iterator[tuple[str, list[str]]]:
    roles, steps, skips = guesses.roles, guesses.steps, guesses.skips
    checking = [s for s in steps if s.purpose in (Purpose.CHECK_SIZE, Purpose.EDIT)]
    checked = {column for step in checking for column in step.targets}
    filled = {column for step in steps for column in step.targets} - checked
    predicting = {column for step in checking for column in step.covariates}
    variables = list(guesses.gaps)
    yield "Id", [_named(roles.ids) or "none"]
    yield "Weight", [roles.weights.design.name if roles.weights.design else "none"]
    yield "Checked", [_named(c for c in variables if c in checked) or "nothing"]
    yield "  against", [_named(c for c in variables if c in predicting)]
    yield "Last period", [_named(roles.previous.values())]
    yield "Only filled", [_named(c for c in variables if c in filled)]
    yield "Not checked", [_named(c for c in variables if c not in checked and c not in filled)]
    yield "Dates", [_named(roles.dates)]
    yield "Missing codes", _grouped((c, ", ".join(c.missing_codes[:5])) for c in variables)
    yield "Skips", _grouped((c, f"asked if {s.condition}") for c, s in skips.items() if s.is_exact)
    unfilled = _named(column for column, skip in skips.items() if not skip.is_exact)
    yield "Not filled", [unfilled and f'{unfilled}: blanks are taken for "not asked"']
    yield "Sums", [s.check + ("" if s.balance.is_hard else " (only warns)") for s in guesses.sums]
    yield "Left out", _grouped(roles.left_out.items())


def _grouped(remarks: Iterable[tuple[Profile, str]]) -> list[str]:
    groups = defaultdict(list)
    for column, remark in remarks:
        groups[remark].append(column)
    return [f"{_named(columns)}: {remark}" for remark, columns in groups.items() if remark]


def _named(columns: Iterable[Profile]) -> str:
    return named(column.name for column in columns)


def named(every: Iterable[str]) -> str:
    names = list(every)
    if len(names) <= _MOST_NAMED + 1:
        return ", ".join(names)
    return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED:,} more"
