"""Clerks' decisions in a call on a table: read them, apply them, and say what became of them."""

import errno
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf.message import Message

from emendo.app.chunks import Chunk
from emendo.formats.data_file import DataFile
from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo.records.ids import shown
from emendo.records.table import Table, Texts, as_texts
from emendo.review.applying import Decided, Decisions
from emendo.review.decision_log import DecisionLog
from emendo.review.decision_rows import as_spreadsheet_text, decisions_in
from emendo.review.decisions import Action, Cell, Decidable, Decision
from emendo.workflows.file import path_of
from emendo.workflows.replies import Replies, Tables
from emendo.workflows.tables import opened, reading_of
from emendo_client.columns import Suffix
from emendo_client.errors import InvalidRequest
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec

_NAMED = 10  # decisions in one notice
_DONE = {Action.CONFIRM: "confirmed", Action.CHANGE: "changed", Action.BLANK: "blanked"}


def sources_of(decisions: Any) -> Sequence[Any]:
    """Return the files or the table that a `decisions` argument gives."""
    if isinstance(decisions, list | tuple) and all(map(path_of, decisions)):
        return decisions
    return [] if decisions is None else [decisions]


def read_decisions(
    table: Any, survey: Decidable, listener: Listener, main: Any = None
) -> list[Decision]:
    """Read a file or a table in memory. A file shares reading options with the `main` one."""
    if (path := path_of(table)) is None:
        with opened(table, "the decisions", Needs([]), Reading(), listener) as source:
            rows = [row for row, _ in decisions_in(source.file, survey)]
        for row in {row.cell: row for row in rows}.values():
            survey.check(row)
        return rows
    if not Path(path).exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    log = DecisionLog(path, survey, reading_of(table, main))
    listener.notify(log.notices, path)
    return log.rows


class FileDecisions:
    """The decisions for one data file. `found` has those that met their record."""

    def __init__(self, decisions: Any, survey: Decidable, listener: Listener, main: Any) -> None:
        self._decisions, self._listener = Decisions(survey), listener
        tables = (read_decisions(table, survey, listener, main) for table in sources_of(decisions))
        self.rows = [row for rows in tables for row in rows]
        self._decisions.add(self.rows)
        self.notices: list[str] = []
        """What the listener was told of decisions that were left out, or need a second look."""
        self.found: dict[tuple[int, str], Decided] = {}
        """By row of the file, counted from 0, and variable."""
        self._rewritten: dict[str, list[int]] = {}
        self._reported = False

    @classmethod
    def of(
        cls, decisions: Any, survey: Spec | ModelInfo, listener: Listener, main: Any
    ) -> "FileDecisions | None":
        if not sources_of(decisions):
            return None
        cells = Decidable(survey) if isinstance(survey, Spec) else Decidable.of_model(survey)
        return cls(decisions, cells, listener, main)

    def applied(self, tables: Tables, file: DataFile) -> Iterator[Table]:
        """Put the decisions into each chunk of the file. After the last, tell of those left out."""
        self._rewritten = {}
        for table in tables() if self._decisions.concern_households else ():
            with _naming(file):
                self._decisions.find_households(table)
        for table in tables():
            with _naming(file):
                decided, found = self._decisions.applied(table)
            for each in found:
                self.found[each.row, each.decision.variable] = each
                if each.rewritten:
                    self._rewritten.setdefault(each.decision.variable, []).append(each.row)
            yield decided
        if not self._reported:
            self._notice_strays(file.name)
            self._notice_reopened()
            self._notice_invalid()
        self._reported = True

    @property
    def summary(self) -> str:
        applied = {each.decision for each in self.found.values() if each.applied}
        counts = Counter(decision.action for decision in applied)
        kinds = ", ".join(
            f"{counts[kind]:,} {done}" for kind, done in _DONE.items() if counts[kind]
        )
        return f"Applied {counted(counts.total(), 'decision')}{': ' * bool(kinds)}{kinds}."

    @property
    def in_force(self) -> set[Cell]:
        return {each.decision.cell for each in self.found.values() if each.applied}

    def filled_gaps(self) -> Counter[str]:
        """Count, for each variable, the gaps in which a clerk has put a value."""
        same = self._decisions.survey.same
        changes = (
            e for e in self.found.values() if e.applied and e.decision.action == Action.CHANGE
        )
        return Counter(name for e in changes if same(name := e.decision.variable, e.answer, ""))

    def undecided(self, ranked: Table) -> Table:
        """Drop from a review list the gaps that a clerk has left to imputation."""
        return ranked.take(np.array([each is None for each in self._of_rows(ranked)], bool))

    def marked(self, table: Table, start: int) -> Table:
        """Mark the cells that clerks changed, in the columns of `Impute` from row `start` on."""
        columns = dict(table.columns)
        for name in (name for name in self._rewritten if Suffix.CHANGED.of(name) in table):
            rows = np.array(self._rewritten[name]) - start
            changed = np.array(table[Suffix.CHANGED.of(name)])
            changed[rows[(rows >= 0) & (rows < len(table))]] = 1.0
            columns[Suffix.CHANGED.of(name)] = changed
        return Table(columns, table.first_row)

    def signed(self, audit: Table, in_csv: bool) -> Table:
        """Add to the audit what each clerk decided, when and why."""
        decided, safe = self._of_rows(audit), as_spreadsheet_text if in_csv else str

        def column(field: str) -> list[str]:
            return [safe(getattr(each, field)) if each else "" for each in decided]

        reasons = zip(column("reason"), as_texts(audit["reason"]).cells(), strict=True)
        added = {"decision": column("action")} | {n: column(n) for n in ("by", "when", "comment")}
        columns = {f"{n}_id" if n in added else n: c for n, c in audit.columns.items()}
        added["reason"] = [listed or found for listed, found in reasons]
        return Table(columns | {name: Texts.of(texts) for name, texts in added.items()})

    def _of_rows(self, listed: Table) -> list[Decision | None]:
        """Return the decision in force for each row of a table that lists cells."""
        rows = (np.asarray(listed["row"], np.int64) - 1).tolist()
        cells = map(self.found.get, zip(rows, as_texts(listed["variable"]).cells(), strict=True))
        return [cell.decision if cell and cell.applied else None for cell in cells]

    def _notice_strays(self, data: str) -> None:
        met = self._decisions.met
        strays = [
            decision
            for record, decisions in self._decisions.by_id.items()
            for decision in decisions.values()
            if record not in met and decision.action != Action.UNDO
        ]
        if strays and not met:
            problem = f'{data} has no id "{shown(strays[0].id)[:60]}", nor any other of these.'
            raise strays[0].invalid(f"{problem} Are the ids written alike in both files?")
        lines = [f'{each.place}: no record has the id "{shown(each.id)[:60]}".' for each in strays]
        self._notify(lines, f"for a record that {data} lacks")

    def _notice_reopened(self) -> None:
        lines = [
            f"{each.decision.place}: {each.decision.subject} is reopened. The answer was "
            f"{_answer(each.decision.decided_on)}, and is now {_answer(each.answer)}."
            for each in self.found.values()
            if each.reopened
        ]
        self._notify(lines, "whose answer has changed")

    def _notify(self, lines: Sequence[str], which: str) -> None:
        self._tell(lines, f"Did not apply {counted(len(lines), 'decision')} {which}.")

    def _notice_invalid(self) -> None:
        """A confirmed answer stands even so, but editing no longer says that it is invalid."""
        survey, lines = self._decisions.survey, []
        for each in self.found.values():
            decision, name = each.decision, each.decision.variable
            confirmed = each.applied and decision.action == Action.CONFIRM
            answered = confirmed and not survey.same(name, each.answer, "")
            if answered and (problem := survey.problem(name, each.answer)):
                lines.append(f"{decision.place}: {decision.subject} is confirmed, but {problem}")
        count = counted(len(lines), "confirmed answer")
        self._tell(lines, f"Kept {count} outside the bounds or the code list.")

    def _tell(self, lines: Sequence[str], in_all: str) -> None:
        if lines:
            self._listener.notify(told := [*lines[:_NAMED], in_all])
            self.notices += told


@contextmanager
def _naming(file: DataFile) -> Iterator[None]:
    try:
        yield
    except InvalidRequest as error:
        raise (file.located(error) if error.rows else error.prefixed(f"{file.name}: ")) from None


def _answer(cell: str | None) -> str:
    return cell[:60] if cell else "empty"


class DecidedReplies(Replies):
    """Replies in which clerks' changes count as changes, and decided cells are not listed."""

    def __init__(self, decisions: FileDecisions, audit_is_csv: bool = False) -> None:
        self._decisions, self._audit_is_csv = decisions, audit_is_csv
        super().__init__()

    def clear(self) -> None:
        super().clear()
        self._rows = 0

    def append(self, reply: Message | Chunk, /) -> None:
        if isinstance(reply, Chunk):
            fields = reply.tables.items()
            tables = {field: [self._amended(field, t) for t in listed] for field, listed in fields}
            self._rows += sum(map(len, tables.get("table", ())))
            reply = Chunk(reply.message, tables)
        super().append(reply)

    def _amended(self, field: str, table: Table) -> Table:
        if not table.columns:
            return table
        if field == "audit":
            return self._decisions.signed(table, self._audit_is_csv)
        if field == "review":
            return self._decisions.undecided(table)
        return self._decisions.marked(table, self._rows)
