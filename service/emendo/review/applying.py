"""Put clerks' decisions into a table, as the values and statuses that editing respects."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np

from emendo.editing.batch.original_answers import answer_is_lost, original_answers, texts_of
from emendo.records.ids import id_texts
from emendo.records.numbers import parse_number
from emendo.records.statuses import TRUSTED, Status
from emendo.records.table import Column, Table, Texts, as_texts
from emendo.review.decisions import Action, Cell, Decidable, Decision
from emendo_client.columns import Suffix


@dataclass(frozen=True)
class Decided:
    """A decision that has found its record. `row` counts from 0 in the whole file."""

    decision: Decision
    row: int
    answer: str  # what the respondent now says
    applied: bool  # otherwise it is undone, or reopened
    rewritten: bool  # the cell is no longer what the file has
    is_copy: bool  # the decision names another member of the household

    @property
    def reopened(self) -> bool:
        return not (self.applied or self.is_copy) and self.decision.action != Action.UNDO


@dataclass(frozen=True)
class _Cells:
    """A variable's value, status and original in one record."""

    value: str
    status: str = ""
    original: str = ""


class Decisions:
    """The last decision for each cell, by record. An undo counts, since it can restore a cell.

    The last decision on a household's variable, in any member's row, counts for all members.
    """

    def __init__(self, survey: Decidable) -> None:
        self.survey = survey
        self.by_id: dict[str, dict[str, Decision]] = {}
        self.variables: dict[str, None] = {}  # those that have a decision
        self.met: set[str] = set()  # the ids that some table has had
        self._order: dict[Cell, int] = {}
        self._count = count()
        self._households: dict[str, dict[str, tuple[Decision, str]]] = {}  # with the answer

    def add(self, rows: Iterable[Decision]) -> "Decisions":
        for decision in rows:
            if decision.variable in self.survey.edited:
                self.by_id.setdefault(decision.id, {})[decision.variable] = decision
                self.variables[decision.variable] = None
                self._order[decision.cell] = next(self._count)
        return self

    def of_records(self, ids: Iterable[str]) -> list[Decision]:
        """Return some records' decisions, in the order in which they were made."""
        found = (decision for text in ids for decision in self.by_id.get(text, {}).values())
        return sorted(found, key=lambda decision: self._order[decision.cell])

    @property
    def concern_households(self) -> bool:
        return not self.survey.shared.isdisjoint(self.variables)

    def find_households(self, table: Table) -> None:
        """If households span several tables, show it all of them before any is `applied`."""
        homes = id_texts(table, [self.survey.group])
        for name, own in self._own(table).items():
            if name in self.survey.shared:
                known = self._households.setdefault(name, {})
                for (row, new), answer in zip(own.items(), _answers(table, name, own), strict=True):
                    old, _ = known.get(homes[row], (new, answer))
                    if self._order[old.cell] <= self._order[new.cell]:
                        known[homes[row]] = new, answer

    def applied(self, table: Table) -> tuple[Table, list[Decided]]:
        """Return a raw or edited table with the decisions in it, and those that were for it.

        Every chunk of a file gets the same columns.
        """
        if self.concern_households:
            self.find_households(table)
        columns, found = dict(table.columns), []
        for name, own in self._own(table).items():
            if name in table or self.survey.is_optional(name):
                wanted = self._of_members(table, name) if name in self.survey.shared else own
                new, decided = self._of_variable(table, name, wanted, own)
                columns |= new
                found += decided
        return Table(columns, table.first_row), found

    def _own(self, table: Table) -> dict[str, dict[int, Decision]]:
        """Return the decisions that name the table's records, by variable and row."""
        own: dict[str, dict[int, Decision]] = {name: {} for name in self.variables}
        for row, text in enumerate(id_texts(table, self.survey.ids)):
            for name, decision in self.by_id.get(text, {}).items():
                own[name][row] = decision
                self.met.add(text)
        return own

    def _of_members(self, table: Table, name: str) -> dict[int, Decision]:
        known, homes = self._households[name], id_texts(table, [self.survey.group])
        return {row: known[home][0] for row, home in enumerate(homes) if home in known}

    def _of_variable(
        self,
        table: Table,
        name: str,
        decisions: Mapping[int, Decision],
        own: Mapping[int, Decision],
    ) -> tuple[dict[str, Column], list[Decided]]:
        names, part = _columns_of(name), _part(table, name, decisions)
        now = map(_Cells, *(texts_of(part, each).cells() for each in names))
        answers, cells, found = _answers(table, name, decisions), {}, []
        seen = {d.cell: answer for d, answer in self._households.get(name, {}).values()}
        for (row, decision), old, answer in zip(decisions.items(), now, answers, strict=True):
            decided_on = seen.get(decision.cell, answer)
            applies = decision.action != Action.UNDO and self.survey.applies(decision, decided_on)
            # Another member's different answer is neither confirmed nor blanked.
            applies &= decision.action == Action.CHANGE or self.survey.same(
                name, answer, decided_on
            )
            new = self._decided(decision, answer, old) if applies else _undecided(answer, old)
            cells[row], is_copy = new, own.get(row) is not decision
            place = table.first_row + row
            found.append(Decided(decision, place, answer, applies, new.value != old.value, is_copy))
        return {
            column: _with_cells(table, column, {row: getattr(c, key) for row, c in cells.items()})
            for column, key in zip(names, ("value", "status", "original"), strict=True)
        }, found

    def _decided(self, decision: Decision, answer: str, old: _Cells) -> _Cells:
        if decision.action == Action.CHANGE:
            value = self.survey.spelt(decision.variable, decision.value)
            return _Cells(value, Status.MANUAL, answer)
        if np.isnan(self.survey.types[decision.variable].read(answer)[0]):
            return _undecided(answer, old)  # A gap is left to imputation.
        if decision.action == Action.CONFIRM:
            return _Cells(answer, Status.CONFIRMED)
        # Editing drops an imputed value, and does not restore its original as it does a corrected.
        return _Cells("", Status.IMPUTED, answer)


def _columns_of(name: str) -> tuple[str, str, str]:
    return name, Suffix.STATUS.of(name), Suffix.REPORTED.of(name)


def _part(table: Table, name: str, rows: Collection[int]) -> Table:
    """Return some rows of a variable's columns, of which the table may have none."""
    present = [n for n in _columns_of(name) if n in table] or list(table.columns)[:1]
    return Table({n: table[n] for n in present}).take(np.array(list(rows), np.int64))


def _answers(table: Table, name: str, decisions: Mapping[int, Decision]) -> list[str]:
    """Where the table has lost an answer, it is taken to be the one that was decided on."""
    part = _part(table, name, decisions)
    cells = original_answers(part, name).cells(), answer_is_lost(part, name), decisions.values()
    return [(d.reported or "") if lost else cell for cell, lost, d in zip(*cells, strict=True)]


def _undecided(answer: str, old: _Cells) -> _Cells:
    """Take an earlier decision out of an edited table."""
    status = old.status.strip().lower()
    edited = status in TRUSTED or (old.original and status != Status.SUSPECT)
    return _Cells(answer) if edited else old


def _with_cells(table: Table, name: str, cells: Mapping[int, str]) -> Column:
    column = table[name] if name in table else texts_of(table, name)
    if not isinstance(column, Texts):
        numbers = [parse_number(cell) if cell else np.nan for cell in cells.values()]
        # A code such as 01 is not the number 1.
        if None not in numbers and as_texts(np.array(numbers, float)).cells() == [*cells.values()]:
            column = column.copy()
            column[list(cells)] = numbers
            return column
    texts = as_texts(column)
    indices = texts.indices.copy()
    indices[list(cells)] = len(texts.values) + np.arange(len(cells))
    return Texts([*texts.values, *map(str, cells.values())], indices)
