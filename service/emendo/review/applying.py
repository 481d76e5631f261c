"""Put clerks' decisions into a table, as the values and statuses that editing respects."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from emendo.editing.batch.original_answers import answer_is_lost, original_answers, texts_of
from emendo.records.ids import id_texts
from emendo.records.numbers import parse_number
from emendo.records.statuses import TRUSTED, Status
from emendo.records.table import Column, Table, Texts, as_texts
from emendo.review.decisions import Action, Decidable, Decision
from emendo_client.columns import Suffix


@dataclass(frozen=True)
class Decided:
    """A decision that has found its record. `row` counts from 0 in the whole file."""

    decision: Decision
    row: int
    answer: str  # what the respondent now says
    applied: bool  # otherwise it is undone, or reopened
    rewritten: bool  # the cell is no longer what the file has

    @property
    def reopened(self) -> bool:
        return not self.applied and self.decision.action != Action.UNDO


@dataclass(frozen=True)
class _Cells:
    """A variable's value, status and original in one record."""

    value: str
    status: str = ""
    original: str = ""


@dataclass
class Decisions:
    """The last decision for each cell, by record. An undo counts, since it can restore a cell."""

    survey: Decidable
    by_id: dict[str, dict[str, Decision]] = field(default_factory=dict)
    variables: dict[str, None] = field(default_factory=dict)  # those that have a decision

    def add(self, rows: Iterable[Decision]) -> "Decisions":
        for decision in rows:
            if decision.variable in self.survey.edited:
                self.by_id.setdefault(decision.id, {})[decision.variable] = decision
                self.variables[decision.variable] = None
        return self

    def applied(self, table: Table) -> tuple[Table, list[Decided]]:
        """Return a raw or edited table with the decisions in it, and those that were for it.

        Every chunk of a file gets the same columns.
        """
        wanted: dict[str, dict[int, Decision]] = {name: {} for name in self.variables}
        for row, text in enumerate(id_texts(table, self.survey.ids)):
            for name, decision in self.by_id.get(text, {}).items():
                wanted[name][row] = decision
        columns, found = dict(table.columns), []
        for name, decisions in wanted.items():
            if name in table or self.survey.is_optional(name):
                new, decided = self._of_variable(table, name, decisions)
                columns |= new
                found += decided
        return Table(columns, table.first_row), found

    def _of_variable(
        self, table: Table, name: str, decisions: Mapping[int, Decision]
    ) -> tuple[dict[str, Column], list[Decided]]:
        names = (name, Suffix.STATUS.of(name), Suffix.REPORTED.of(name))
        part = Table({n: table[n] for n in (*self.survey.ids, *names) if n in table})
        part = part.take(np.array(list(decisions), np.int64))
        now = map(_Cells, *(texts_of(part, each).cells() for each in names))
        answers, lost = original_answers(part, name).cells(), answer_is_lost(part, name)
        cells, found = {}, []
        for k, ((row, decision), old) in enumerate(zip(decisions.items(), now, strict=True)):
            answer = (decision.reported or "") if lost[k] else answers[k]
            applies = decision.action != Action.UNDO and self.survey.applies(decision, answer)
            new = self._decided(decision, answer, old) if applies else _undecided(answer, old)
            cells[row] = new
            place = table.first_row + row
            found.append(Decided(decision, place, answer, applies, new.value != old.value))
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
