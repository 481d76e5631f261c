"""Keep each variable with `per = "group"` at one value for all the members of a household.

Every member's cell of the working copy holds the household's answer, whoever gave it, so that rules
and steps need not know of such variables. Only a cell that came with a value is ever flagged.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emendo.editing.engine.working_copy import Origin, Records, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.ids import id_texts
from emendo.records.states import State
from emendo.records.table import Table, as_texts
from emendo.records.variables import UNSEEN
from emendo.steps.findings import Verdict
from emendo_client.errors import InvalidValue

_DOUBTED = (Origin.INVALID | Origin.SUSPECT).value


class _Answers(NamedTuple):
    """What the members said of one variable."""

    gives: Bools  # the member has a valid answer
    source: Ints  # the row of the household's most trusted answer
    overruled: Bools  # a clerk entered another value for another member
    differs: Bools  # it is another answer than the source's, and no clerk has decided


def first_member(records: Records, *order: NDArray[Any]) -> Ints:
    """Return, for each record, the row of the member that sorts first. The first key leads."""
    assert records.groups is not None
    return np.lexsort((*order[::-1], records.households))[records.groups[records.households]]


def one_per_household(records: Records, rows: Ints) -> Bools:
    """Mark one of the `rows` in each household. The ids choose it, as if at random."""
    if not len(rows):  # as in a fit with no data, which has no households
        return np.zeros(0, np.bool_)
    outside = np.ones(len(records), np.bool_)
    outside[rows] = False
    return np.asarray(first_member(records, outside, records.keys)[rows] == rows)


def _answers(schema: Schema, records: Records, j: int, values: Floats) -> _Answers:
    states = records.states[:, j]
    gives = (states <= State.CORRECTED.value) & (records.origins[:, j] & _DOUBTED == 0)
    if j not in schema.skips.order:  # otherwise its condition says whether it applies
        gives |= states == State.NOT_APPLICABLE.value
    manual = states == State.MANUAL.value
    source = first_member(records, ~gives, ~manual, states != State.CONFIRMED.value, states)
    differs = gives & _unequal(values, values[source])
    overruled = differs & manual[source] & (states == State.REPORTED.value)
    return _Answers(gives, source, overruled, differs & ~overruled)


def _unequal(first: Floats, second: Floats) -> Bools:
    return np.asarray((first != second) & ~(np.isnan(first) & np.isnan(second)))


def refuse_disagreement(schema: Schema, records: Records, table: Table) -> None:
    """Refuse members who give different values. `table` has the same records, as they came."""
    for j in schema.shared if len(records) else ():
        if (name := schema.variables[j].name) not in table:
            continue
        values, texts = records.values[:, j], as_texts(table[name]).distinct()
        if schema.types[j].has_levels:
            new = values == UNSEEN if schema.variables[j].choices else values <= UNSEEN
            values = np.where(new, UNSEEN - texts.indices, values)
        said = _answers(schema, records, j, values)
        for row in np.flatnonzero(said.differs)[:1].tolist():
            rows = sorted((row, int(said.source[row])), key=lambda each: records.rows[each])
            shown = " and ".join(f'"{texts.values[texts.indices[each]][:60]}"' for each in rows)
            (household,) = id_texts(table.take(slice(row, row + 1)), [schema.spec.group])
            first, second = (int(records.rows[each]) + 1 for each in rows)
            raise InvalidValue.with_rows(
                *(first, " and ", second),
                f', {name}: the members of {schema.spec.group} "{household[:60]}" give {shown}, '
                'but the variable has per = "group". Correct or empty the wrong value.',
                field=name,
            )


def answering_members(schema: Schema, records: Records, j: int) -> Ints:
    """Return, for each record, the row of a member who gave the household's answer, if any did."""
    return _answers(schema, records, j, records.values[:, j]).source


def share_answers(schema: Schema, work: WorkingCopy) -> None:
    """Give every member the household's answers. If members disagree, set their answers aside."""
    records, work.shared = work.records, schema.shared
    work.given_values, work.given_states = records.values.copy(), records.states.copy()
    for j in schema.shared if len(records) else ():
        values, verdicts = records.values[:, j], work.found.verdict[:, j]
        said = _answers(schema, records, j, values)
        disputed = records.with_households(said.differs)
        rows = np.flatnonzero(said.gives[said.source] & ~disputed)
        work.values[rows, j] = work.given_values[rows, j] = values[said.source[rows]]
        work.states[rows, j] = work.given_states[rows, j] = records.states[said.source[rows], j]
        # To mark one member's copy of the answer as suspect is to mark the answer.
        marked = (verdicts == Verdict.SUSPECT.value) & (values == work.values[:, j])
        marked = records.with_households(marked & (work.states[:, j] == State.REPORTED.value))
        verdicts[said.overruled | (marked & said.gives)] = Verdict.SUSPECT.value
        verdicts[disputed & said.gives & records.answered[:, j]] = Verdict.FAILED_RULE.value
        # A question that one member has been asked is not waiting for the others.
        asked = records.with_households(work.states[:, j] == State.MISSING.value)
        aside = marked | disputed | asked
        work.values[aside, j], work.states[aside, j] = np.nan, State.MISSING.value


def agree_on_findings(columns: Sequence[int], work: WorkingCopy) -> None:
    """Give all members the mildest of their verdicts, since one answer is either right or wrong."""
    found = work.found
    for j in columns if len(work.records) else ():
        own = np.isin(found.verdict[:, j], (Verdict.INVALID, Verdict.SUSPECT))
        unchecked = found.verdict[:, j] == Verdict.UNCHECKED.value
        ties = (found.verdict, found.score, found.expected, found.low, work.values)
        source = first_member(work.records, own, unchecked, *(each[:, j] for each in ties))
        for cells in (work.values, work.states, work.sources):
            cells[:, j] = cells[source, j]
        for cells in found:
            cells[~own, j] = cells[source[~own], j]


def unflag_gaps(work: WorkingCopy) -> None:
    for j in work.shared:
        verdicts, records = work.found.verdict[:, j], work.records
        gaps = (records.states[:, j] >= State.MISSING.value) & (verdicts != Verdict.INVALID.value)
        verdicts[gaps & (verdicts >= Verdict.OUTLIER.value)] = Verdict.UNCHECKED.value


def for_all_members(work: WorkingCopy, cells: Bools) -> Bools:
    """Extend a choice of cells to the other members, in the household's variables."""
    if work.shared and len(cells):
        cells = cells.copy()
        for j in work.shared:
            cells[:, j] = work.records.with_households(cells[:, j])
    return cells


@contextmanager
def kept_equal(work: WorkingCopy) -> Iterator[None]:
    """Give all members what the block does to one member's copy of a household's value.

    Where it does several things, setting the value aside comes first, and then the largest change.
    """
    if not work.shared:
        yield
        return
    columns = list(work.shared)
    values, states = work.values[:, columns], work.states[:, columns]
    yield
    changed = _unequal(work.values[:, columns], values) | (work.states[:, columns] != states)
    for k in np.flatnonzero(changed.any(axis=0)).tolist():
        j, records, found = columns[k], work.records, work.found
        new, kept = work.values[:, j], work.states[:, j] != State.MISSING.value
        source = first_member(records, ~changed[:, k], kept, -np.abs(new - values[:, k]), new)
        rows = np.flatnonzero(changed[source, k])
        for cells in (work.values, work.states, work.donors, work.sources, found.notes):
            cells[rows, j] = cells[source[rows], j]
        verdicts, theirs = found.verdict[:, j], found.verdict[source, j]
        blamed = (theirs >= Verdict.UNLIKELY_CODE.value) & (theirs <= Verdict.FAILED_RULE.value)
        blamed &= changed[source, k] & (verdicts < Verdict.OUTLIER.value)
        verdicts[blamed] = theirs[blamed]
    unflag_gaps(work)
