"""Update an edited table with late returns and clerks' corrections, matched by id."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.data_file import Array, DataFile, RowBatch, folded
from emendo.formats.listener import Listener
from emendo.formats.lookup import Lookup
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.formats.source import Source
from emendo.methods.arrays import Bools
from emendo.records.statuses import MADE, TRUSTED, Status
from emendo.workflows.file import FilePath
from emendo.workflows.outcomes import Outcome
from emendo.workflows.rewriting import Rewriting
from emendo.workflows.tables import IN_MEMORY, TableOutputs, name_of, opened, reading_of
from emendo_client import Client
from emendo_client.columns import Suffix
from emendo_client.errors import InvalidRequest, InvalidTable, did_you_mean


@dataclass(frozen=True, repr=False)
class Written(Outcome):
    """`table` is the path that was written, or else a pandas frame."""

    table: Any


def update(
    client: Client,
    listener: Listener,
    model: str,
    edited: Any,
    changes: Any,
    *,
    output: FilePath | None = None,
) -> Written:
    """Apply the late returns or corrections in `changes` to `edited`, matched by the model's id.

    Each non-empty cell replaces the old one, and new ids are appended. A clerk's value stays unless
    `changes` gives it a status. Without `output`, the result's `table` is a pandas frame.
    """
    needs = Needs.of_model(client.get_model(model))
    needs |= Needs([Suffix.DONOR.of(variable) for variable in needs.variables])
    if not needs.ids:
        raise InvalidRequest(f"update joins records by id, but the spec of {model} has no `id`.")
    old, new = name_of(edited, "the edited table"), name_of(changes, "the changes")
    with (
        TableOutputs(output, spared=(edited, changes)) as outputs,
        opened(edited, old, needs, reading_of(edited, changes), listener, as_exported=True) as base,
    ):
        needs = replace(needs, columns=[*needs.columns, *base.other_names()])
        with opened(changes, new, needs, reading_of(changes), listener, as_exported=True) as source:
            _refuse_list_of_cells(source)
            for name in source.other_names():
                hint = did_you_mean(name, base.file.names)
                source.file.notices[f'Ignored "{name}", which {old} lacks.{hint}'] = None
            overlay = Overlay(base, Lookup(source), name_of(output, IN_MEMORY))
            table = outputs.write(overlay.table)
    notices = []
    if overlay.kept:
        kept = counted(overlay.kept, "manual or confirmed cell")
        notices.append(f"Kept {kept} of {old}. To replace one, give its status in {new}.")
    if same := overlay.matched - overlay.updated:
        notices.append(f"{new} changes nothing in {counted(same, 'record')}.")
    summary = f"Updated {counted(overlay.updated, 'record')}, and appended {overlay.appended:,}."
    return Written(table, summary=summary, notices=notices)


def _refuse_list_of_cells(changes: Source) -> None:
    others = set(map(folded, changes.other_names()))
    if "variable" in others and others & {"decision", "suggested", "new"}:
        raise InvalidTable(
            f"{changes.file.name}: it lists cells, as a review list does, but update takes whole "
            "records. Give each row a decision, and pass the file to impute with --decisions."
        )


class Overlay:
    """`table` is the updated file. Reading it through counts the `matched`, `updated` and
    `appended` records, and the clerks' cells that were `kept`.
    """

    def __init__(self, edited: Source, changes: Lookup, name: str) -> None:
        self._edited, self._changes = edited, changes
        self._variables = [
            variable
            for variable in edited.needs.holds
            if Suffix.STATUS.of(variable) in edited.needs.columns
            and {variable, Suffix.STATUS.of(variable)} & changes.columns.keys()
        ]
        originals = [Suffix.REPORTED.of(v) for v in self._variables if self._has_clerks(v)]
        self._rewriting = Rewriting(
            edited, name, list(dict.fromkeys([*changes.columns, *originals]))
        )
        self.table: DataFile = self._rewriting.table(self._batches)
        self.matched = self.updated = self.appended = self.kept = 0

    def _has_clerks(self, variable: str) -> bool:
        """Whether the changes have a clerk's value, beside which the answer must be kept."""
        statuses = self._changes.columns.get(Suffix.STATUS.of(variable))
        is_edited = Suffix.REPORTED.of(variable) in self._edited.needs.columns
        return (
            is_edited and statuses is not None and Status.MANUAL in _statuses(statuses).to_pylist()
        )

    def _batches(self) -> Iterator[RowBatch]:
        unmatched, self.kept, self.updated = np.ones(len(self._changes), bool), 0, 0
        for batch in self._edited.file.batches():
            known = self._edited.columns(batch)
            rows = self._changes.rows_of(known)
            unmatched[np.array(rows.drop_null())] = False
            updated = self._updated(batch, known, rows, skipped=self._edited.needs.ids)
            changed = _differ(self._rewriting.columns(batch), updated.columns, rows.is_valid())
            self.updated += int(changed.sum())
            yield updated
        self.appended = int(unmatched.sum())
        self.matched = len(unmatched) - self.appended
        if self.appended:
            blank = RowBatch([pa.nulls(self.appended, column.type) for column in batch.columns])
            yield self._updated(blank, {}, pa.array(np.flatnonzero(unmatched)), skipped=())

    def _updated(
        self, batch: RowBatch, known: dict[str, Array], rows: Array, skipped: Collection[str]
    ) -> RowBatch:
        columns = self._rewriting.columns(batch)
        new = {name: self._changes.cells(name, rows) for name in self._changes.columns}
        for variable in self._variables:
            self._update(columns, variable, known, new)
        for name, cells in new.items():
            if name not in skipped:
                self._put(columns, name, cells, _filled(cells))
        return RowBatch(columns, batch.lines)

    def _update(
        self, columns: list[Array], name: str, known: dict[str, Array], new: dict[str, Array]
    ) -> None:
        """Apply a variable's new values and statuses, and take them out of `new`."""
        status, reported = Suffix.STATUS.of(name), Suffix.REPORTED.of(name)
        empty = pa.repeat("", len(columns[0]))
        value, stated = new.pop(name, empty), _statuses(new.pop(status, empty))
        old_status, original = _statuses(known.get(status, empty)), known.get(reported, empty)
        kept = _filled(value) & ~_filled(stated) & arrays.among(old_status, TRUSTED)
        # Left in place, an imputed value would pass for an answer under its new status.
        replaced = (_filled(value) & ~kept) | arrays.among(stated, [Status.NOT_APPLICABLE])
        accepted = arrays.among(stated, (Status.CONFIRMED, Status.REPORTED)) & ~replaced
        restored = accepted & arrays.among(old_status, [Status.CORRECTED]) & _filled(original)
        by_clerk = replaced & arrays.among(stated, [Status.MANUAL])
        self.kept += int(kept.sum())
        self._put(columns, name, value, replaced)
        self._put(columns, name, original, restored)
        self._put(columns, status, pa.repeat(Status.REPORTED, len(empty)), replaced)
        self._put(columns, status, stated, _filled(stated))
        # No respondent gave an imputed value, so to confirm one is to enter it.
        entered = accepted & arrays.among(stated, [Status.CONFIRMED])
        entered &= arrays.among(old_status, (Status.IMPUTED, Status.DEDUCED))
        self._put(columns, status, pa.repeat(Status.MANUAL, len(empty)), entered)
        self._put(columns, Suffix.DONOR.of(name), empty, replaced | restored)
        self._put(columns, reported, empty, (replaced & ~by_clerk) | restored)
        # A clerk's value must not erase what the respondent said.
        said = ~arrays.among(old_status, (*MADE, Status.MANUAL)) & ~_filled(original)
        current = arrays.as_text(known.get(name, empty))
        self._put(columns, reported, current, by_clerk & said)
        # Nor is a late answer lost: it reopens the decision on the earlier one.
        answer = pc.if_else(
            arrays.among(old_status, [Status.MANUAL]) | _filled(original),
            arrays.as_text(original),
            current,
        )
        self._put(columns, reported, value, kept & _differ([answer], [value]))

    def _put(self, columns: list[Array], name: str, cells: Array, changed: Bools) -> None:
        if name in self._rewriting.positions or name in self._edited:
            self._rewriting.put(columns, name, cells, pa.array(changed))


def _filled(cells: Array) -> Bools:
    return arrays.mask(pc.not_equal(arrays.as_text(cells), ""))


def _differ(old: Sequence[Array], new: Sequence[Array], among: Array = None) -> Bools:
    """Mark the rows, of all or of those `among` some, in which any cell is another."""
    marks = []
    for pair in zip(old, new, strict=True):
        before, after = (arrays.as_text(c if among is None else c.filter(among)) for c in pair)
        marks.append(arrays.mask(pc.not_equal(before, after)))
    return np.asarray(np.any(marks, axis=0))


def _statuses(cells: Array) -> Array:
    return pc.utf8_lower(arrays.as_text(cells))
