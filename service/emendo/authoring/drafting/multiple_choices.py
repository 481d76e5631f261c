"""Find the multiple-choice answers among a file's columns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa

from emendo.authoring.drafting.profiles import Profile
from emendo.formats.data_file import Labels
from emendo.records.codes import in_natural_order
from emendo.records.types.multiple import MOST_CHOICES
from emendo_client import choices
from emendo_client.answer_forms import ChoicesForm
from emendo_client.errors import InvalidTable
from emendo_client.v1.spec_pb2 import Variable

_PLAIN_JOINTS = ("/", "___", "__")  # the others are also common in names of separate questions
_LEAST_CHOICES = 3


def with_multiple_choices(columns: Sequence[Profile]) -> list[Profile]:
    """Give each such answer one column that has its `choices`, in place of its indicators."""
    found = {column.name: column for column in columns}
    for name, indicators in _families(columns):
        if all(c.name in found for c in indicators.values()) and (
            joined := _from_indicators(name, found.get(name), indicators)
        ):
            first, *others = (column.name for column in indicators.values())
            found = {name if n == first else n: c for n, c in found.items() if n not in others}
            found[name] = joined
    return [
        c if c.choices else replace(c, choices=k) if (k := _listed_in(c)) else c
        for c in found.values()
    ]


def _families(columns: Sequence[Profile]) -> Iterator[tuple[str, dict[str, Profile]]]:
    """Yield the columns of ticks whose names share a stem, by their choices."""
    texts = [c.name for c in columns if c.counts and not _is_ticks(c)]
    ticks = [column for column in columns if _is_ticks(column)]
    for joint in choices.JOINTS:
        stems = [c.name.rpartition(joint)[0] for c in ticks if joint in _PLAIN_JOINTS]
        for stem in filter(None, dict.fromkeys([*texts, *stems])):
            start = stem + joint
            family = {c.name[len(start) :]: c for c in ticks if c.name.startswith(start)}
            if len(family) >= (2 if stem in texts else _LEAST_CHOICES) and "" not in family:
                yield stem, family


def _is_ticks(column: Profile) -> bool:
    return len(column.counts) <= 2 and None not in map(choices.is_ticked, column.counts)


def _from_indicators(
    name: str, text: Profile | None, indicators: dict[str, Profile]
) -> Profile | None:
    """Return None unless the reader would accept every record."""
    columns, levels = list(indicators.values()), list(indicators)
    # Without a text, a blank beside a tick would be read as "no", but may be a gap.
    if not _can_be_choices(levels) or (
        not text and any((c.gaps != columns[0].gaps).any() for c in columns)
    ):
        return None
    codes = dict.fromkeys(
        code for c in (*filter(None, [text]), *columns) for code in c.missing_codes
    )
    variable = Variable(type="multiple", levels=levels, missing_codes=codes)
    given = text.cells.to_pylist() if text else [""] * len(columns[0].cells)
    rows = list(zip(given, *(column.cells.to_pylist() for column in columns), strict=True))
    try:
        form = ChoicesForm(name, variable, {*(c.name for c in columns), *[name] * bool(text)})
        answers = {row: form.answer(row[0], row[1:]) for row in set(rows)}
    except (InvalidTable, ValueError):
        return None
    if any(choices.split(a, levels) is None for a in answers.values() if a and a not in codes):
        return None
    cells = pa.array([answers[row] for row in rows], pa.string())
    labels = text.labels if text else Labels()
    return Profile(name, cells, labels, missing_codes=tuple(codes), choices=tuple(levels))


def _can_be_choices(levels: Sequence[str]) -> bool:
    plain = all(
        code and code == code.strip() and ";" not in code and code[0] != "[" for code in levels
    )
    return plain and len(levels) <= MOST_CHOICES


def _listed_in(column: Profile) -> tuple[str, ...]:
    """Return the choices, if answers are lists of them. "Very good" is no list of two words."""
    if column.values is not None or len(column.counts) > 5_000:
        return ()
    for mark in (";", "|", ",", " "):
        lists = [{part.strip() for part in answer.split(mark)} for answer in column.counts]
        levels, alone = (
            set().union(*lists),
            {code for each in lists if len(each) == 1 for code in each},
        )
        combines = sum(len(each) > 1 for each in lists) >= _LEAST_CHOICES and len(lists) > len(
            levels
        )
        if combines and len(alone) >= (0.5 if mark in ";|" else 0.9) * len(levels):
            return tuple(in_natural_order(levels)) if _can_be_choices(list(levels)) else ()
    return ()
