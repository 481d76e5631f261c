"""Draft a spec of estimates for the file that a drafted spec edits."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.drafting.writing import listed, quoted
from emendo.formats.exports import MEMBER
from emendo.records.numbers import parse_number
from emendo_client import choices

_MOST_CODES = 50
_HEADING = """\
# A draft with a mean or shares for each edited variable. Keep those that you publish.
# Add by = ["region"] to an estimate to have it for each region.
"""
_STRATA = "stratum|strata|sdmvstra|vstrat"
_CLUSTERS = "psu|cluster|sdmvpsu|vpsu"
_FEWEST_CLUSTERS = 10
_GUESSED_DESIGN = "# Guessed from the columns' names. Check it against how you sampled.\n[design]"
_DESIGN = """\
# Standard errors assume a random sample{}. Describe yours here.
[design]
# strata = ["region"]
{}"""


def estimates_for(
    spec: Mapping[str, Any], columns: Sequence[Profile], spelt: Mapping[str, str]
) -> str:
    """`columns` are the data's, and `spelt` has the file's name of any that has a prefix."""
    group, variables = spec.get("group"), spec["variables"]
    ids = spec.get("id", [])
    lines = [_HEADING + f"name = {quoted(spec['name'])}"]
    if ids := [spelt.get(name, name) for name in ([ids] if isinstance(ids, str) else ids)]:
        lines.append(f"id = {listed(ids) if ids[1:] else quoted(ids[0])}")
    lines.append(f"weight = {quoted(spec['weight'])}" if "weight" in spec else '# weight = "..."')
    lines += _codes(variables)
    strata, clusters = _design_column(columns, _STRATA), _design_column(columns, _CLUSTERS)
    if not strata and any(len(c.counts) < _FEWEST_CLUSTERS for c in columns if c.name in clusters):
        clusters = []  # more likely a class of respondents
    design = _design([spelt.get(n, n) for n in strata], [spelt.get(n, n) for n in clusters], group)
    sections = ["\n".join(lines), design]
    targets = {name for step in spec.get("steps", ()) for name in step["targets"]}
    targets -= {*strata, *clusters}
    by_name = {column.name: column for column in columns}
    for name, options in variables.items():
        answered = not (columns and options.get("allow_empty"))
        countable = options.get("per") != "group" or MEMBER in variables
        if (name in targets or "formula" in options) and answered and countable:
            estimate = _estimate(name, options, by_name.get(name), bool(columns), spelt)
            sections.append("\n".join(estimate))
    return "\n\n".join(filter(None, sections)) + "\n"


def _codes(variables: Mapping[str, Any]) -> Iterator[str]:
    """Declare the words, such as NaN, that stay in the edited file where there is no value.

    They hold for every column, so one that is an answer anywhere is left out.
    """
    taken = {level for options in variables.values() for level in options.get("levels", ())}
    for option in ("missing_codes", "not_applicable_codes"):
        codes = dict.fromkeys(c for options in variables.values() for c in options.get(option, ()))
        if words := [c for c in codes if c and c not in taken and parse_number(c) is None]:
            taken.update(words)
            yield f"{option} = {listed(words)}"


def _design_column(columns: Sequence[Profile], pattern: str) -> list[str]:
    """Return the one complete column of such a name, if there is just one."""
    found = [each for each in columns if re.fullmatch(pattern, each.name.casefold())]
    usable = len(found) == 1 and len(found[0].counts) > 1 and not found[0].gaps.any()
    return [found[0].name] if usable else []


def _design(strata: list[str], clusters: list[str], group: str | None) -> str:
    units = clusters or ([group] if group else [])
    line = f"clusters = {listed(units)}" if units else '# clusters = ["village"]'
    if not strata and not clusters:
        return _DESIGN.format(" of households" * bool(group), line)
    above = f"strata = {listed(strata)}" if strata else '# strata = ["region"]'
    return "\n".join((_GUESSED_DESIGN, above, line, 'single_cluster = "centre"'))


def _estimate(
    name: str,
    options: Mapping[str, Any],
    column: Profile | None,
    has_data: bool,
    spelt: Mapping[str, str],
) -> Iterator[str]:
    kind, levels = options["type"], options.get("levels", ())
    codes = len(levels or (column.counts if column and kind == "category" else ()))
    if kind == "date" or codes > _MOST_CODES or (kind == "multiple" and has_data and not column):
        return
    is_number = kind in ("number", "integer")
    yield "[[estimates]]"
    yield f"name = {quoted(name)}"
    yield f'statistic = "{"mean" if is_number else "share"}"'
    yield f"variable = {quoted(spelt.get(name, name))}"
    if kind == "multiple":
        marks = (choices.mark_in(cell, levels) for cell in (column.counts if column else ()))
        yield f"separator = {quoted(next(filter(None, marks), choices.usual_mark(levels)))}"
    if options.get("per") == "group":
        yield f'where = "{MEMBER} <= 1"  # counts each household once'
    yield "omit_missing = true"
