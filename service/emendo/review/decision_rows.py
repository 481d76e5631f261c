"""Decisions as the rows of a table: a decisions file in any format, or a filled-in review list."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from emendo.formats import arrays, numbers
from emendo.formats.data_file import DataFile, folded
from emendo.formats.float_codes import Ending
from emendo.formats.plain_text import counted
from emendo.methods.arrays import Bools
from emendo.records.ids import SEPARATOR
from emendo.records.numbers import PLAIN_NUMBER, parse_number
from emendo.records.types.base import VariableType
from emendo.review.decisions import COLUMNS, NO_ANSWER, Action, Decidable, Decision
from emendo.review.listed_answers import ListedAnswers
from emendo_client.cells import tidy
from emendo_client.errors import InvalidRequest, InvalidTable, did_you_mean

ACCEPT = "accept"
"""In a review list, a change to the value in `suggested`."""
_LISTED = ("suggested", "reported_code", "suggested_code")
_VALUES = ("value", "reported", "suggested")
# There is nothing to accept in these: an imputation must not pass for a clerk's value.
_LEFT_TO_EDITING = ("should_be_skipped", "imputed", "missing", "unfilled")
_NAMED = 10  # skipped rows
_FORMULA = re.compile(r"'*[-=+@]")
_BREAKS = re.compile(r"[\x00-\x1e\x7f\x85\u2028\u2029]+")


def headings(survey: Decidable) -> list[str]:
    """Return the columns of the file that emendo writes."""
    return ["when", *survey.id_headings, *COLUMNS]


def expected_columns(survey: Decidable) -> list[str]:
    return list(dict.fromkeys([*headings(survey), "id", *_LISTED]))


def row_of(decision: Decision) -> list[str]:
    """Return the cells under `headings`, each on one line."""
    reported = NO_ANSWER if decision.reported == "" else decision.reported or ""
    cells = [decision.when, *decision.id.split(SEPARATOR), decision.variable, decision.action]
    cells += [decision.value, reported, decision.by, decision.reason, decision.comment]
    return [as_spreadsheet_text(_BREAKS.sub(" ", cell)) for cell in cells]


def as_spreadsheet_text(cell: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    cell = tidy(cell)
    return f"'{cell}" if _FORMULA.match(cell) and not PLAIN_NUMBER.fullmatch(cell) else cell


def _as_typed(cell: str) -> str:
    cell = tidy(cell)
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def decision_of(row: Mapping[str, str], survey: Decidable, place: str) -> Decision | None:
    """Read a row, whose keys are among `expected_columns`. It may be still undecided."""
    cells = {name: _as_typed(cell) for name, cell in row.items()}
    for name in ("reported", "suggested"):
        if code := cells.get(f"{name}_code"):
            cells[name] = code
    variable = _in_the_specs_spelling(cells["variable"], survey)
    word, value = cells["decision"].lower(), cells.get("value", "")
    if not word and not value:
        return None
    if word == ACCEPT and cells.get("reason") in _LEFT_TO_EDITING and not value:
        word = Action.BLANK
    elif word == ACCEPT and "suggested" in cells:
        word, value = Action.CHANGE, _accepted(cells, survey.types.get(variable), place)
    if (word := word or Action.CHANGE) not in list(Action):
        problem = f'"{word[:60]}" is not one of {", ".join(Action)}.'
        raise InvalidRequest(f"{place}: {problem}{did_you_mean(word, list(Action))}", "decisions")
    if all(name in cells for name in survey.id_headings):
        parts = [cells[name] for name in survey.id_headings]
    else:
        parts = cells["id"].split("/") if len(survey.ids) > 1 else [cells["id"]]
    reported: str | None = cells.get("reported", "")
    listed = "suggested" in cells and "reported" in cells and cells.get("reason") != ""
    if not reported and not listed:
        reported = None  # Only in a row that emendo listed is an empty answer a gap.
    return Decision(
        SEPARATOR.join(parts),
        variable,
        Action(word),
        value,
        "" if reported == NO_ANSWER else reported,
        place=place,
        **{name: cells.get(name, "") for name in ("by", "reason", "comment", "when")},
    )


def _accepted(cells: Mapping[str, str], kind: VariableType | None, place: str) -> str:
    value, suggested = cells.get("value", ""), cells["suggested"]
    if not suggested:
        problem = "there is no suggested value to accept. Give a value, or make the decision blank."
    elif value not in ("", suggested):
        problem = f'it says accept, but has the value "{value[:60]}". Make the decision change.'
    else:
        number = parse_number(suggested) if kind and kind.whole_only else None
        return suggested if number is None else str(round(number))
    raise InvalidRequest(f"{place}: {problem}", "decisions")


def _in_the_specs_spelling(name: str, survey: Decidable) -> str:
    if name in survey.types:
        return name
    alike = [own for own in survey.types if folded(own) == folded(name)]
    return alike[0] if len(alike) == 1 else name


def decisions_in(
    file: DataFile, survey: Decidable, decimal: str | None = None
) -> Iterator[tuple[Decision, dict[str, str]]]:
    """Yield each decided row of a table, with the cells of its further columns."""
    positions = file.positions(expected_columns(survey))
    by_id = "id" in positions and not positions.keys() >= set(survey.id_headings)
    for name in (*(["id"] if by_id else survey.id_headings), "variable", "decision"):
        if name not in positions:
            hint = did_you_mean(name, file.names) or " Decisions need id, variable and decision."
            raise InvalidTable(f'{file.name}: it has no column "{name}".{hint}', "decisions")
    columns: list[list[str]] = [[] for _ in file.names]
    places: list[str] = []
    typed: list[list[bool]] = [[] for _ in file.names]  # the cells that are stored as numbers
    for batch in file.batches():
        unit = "row" if batch.lines is None else "line" if file.dialect else "sheet row"
        lines = np.arange(len(batch)) + len(places) + 1 if batch.lines is None else batch.lines
        places += [f"{file.name}, {unit} {line}" for line in lines]
        for position, column in enumerate(batch.columns):
            columns[position] += map(tidy, arrays.as_text(column).to_pylist())
            mixed, whole = file.originals.get(file.names[position], {}), arrays.is_number(column)
            typed[position] += [whole or isinstance(mixed.get(n), int | float) for n in lines]
    named = {name: columns[position] for name, position in positions.items()}
    for name in {"id", *survey.id_headings} & named.keys():
        (ending := Ending()).observe(ids := pa.array(named[name], pa.string()))
        named[name] = (
            arrays.as_text(ending.removed(ids)).to_pylist() if ending.zeros else named[name]
        )
    variables = [_in_the_specs_spelling(_as_typed(name), survey) for name in named["variable"]]
    altered: dict[int, str] = {}
    if {"reported", "suggested", "reason"} <= named.keys():
        records = list(
            zip(*(named[n] for n in (["id"] if by_id else survey.id_headings)), strict=True)
        )
        answers = ListedAnswers(file.names, columns, records, survey)
        for row, variable in enumerate(variables):
            cells = {name: column[row] for name, column in named.items()}
            altered[row] = answers.typed_over(row, variable, cells)
            added = not (cells["reason"] or cells["reported"])
            if added and (found_at := answers.place(row, variable)):
                named["reported"][row] = columns[found_at[0]][found_at[1]] or NO_ANSWER
                typed[positions["reported"]][row] = typed[found_at[0]][found_at[1]]
    kinds = list(map(survey.types.get, variables))
    numeric = np.array([kind is not None and kind.is_summable for kind in kinds], bool)
    written = {n: numeric & ~np.array(typed[positions[n]], bool) for n in _VALUES if n in named}
    named |= _in_plain_notation(file, named, written, decimal)
    own = {position for name, position in positions.items() if name not in _LISTED}
    further = {n: columns[p] for p, n in enumerate(file.names) if p not in own and n.strip()}
    unsaved = []
    for row, place in enumerate(places):
        cells = {name: column[row] for name, column in named.items()}
        if found := decision_of(cells, survey, place):
            if altered.get(row):
                raise found.invalid(altered[row])
            yield found, {name: column[row] for name, column in further.items()}
        elif altered.get(row) or cells.get("comment"):
            why = altered.get(row) or "it has a comment, but no decision and no value."
            unsaved.append(f"Skipped {place.removeprefix(f'{file.name}, ')}: {why}")
    if len(unsaved) > _NAMED:
        unsaved[_NAMED:] = [f"Skipped {counted(len(unsaved) - _NAMED, 'more such row')}."]
    file.notices.update(dict.fromkeys(unsaved))


def _in_plain_notation(
    file: DataFile,
    columns: Mapping[str, Sequence[str]],
    written: Mapping[str, Bools],
    decimal: str | None,
) -> dict[str, list[str]]:
    """Rewrite the numbers that are `written` as text. Other rows of a column may hold codes."""
    figures, evidence = {}, {}
    for name, numeric in written.items():
        pairs = zip(columns[name], numeric, strict=True)
        figures[name] = pa.array([cell if is_it else "" for cell, is_it in pairs], pa.string())
        evidence[name] = numbers.Evidence()
        evidence[name].observe(figures[name], 0, ())
    plain = {}
    for name, mark in numbers.decimal_marks(file, evidence, decimal).items():
        rewritten = numbers.plain(figures[name], mark).to_pylist()
        plain[name] = [new or old for new, old in zip(rewritten, columns[name], strict=True)]
    return plain
