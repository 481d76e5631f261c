"""The review list as a file to fill in, with cells for the decision and the record's answers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from emendo.editing.batch.original_answers import original_answers
from emendo.formats import opening
from emendo.formats.data_file import DataFile, RowBatch, folded
from emendo.methods.arrays import Ints
from emendo.records.ids import id_texts
from emendo.records.statuses import Status
from emendo.records.table import Table, as_texts, concatenate
from emendo.review.decision_rows import as_spreadsheet_text
from emendo.review.decisions import NO_ANSWER, Decidable
from emendo.workflows import results
from emendo.workflows.job import Job
from emendo.workflows.replies import Tables
from emendo.workflows.tables import IN_MEMORY, TableOutputs
from emendo_client import Client, pinned
from emendo_client.columns import Suffix
from emendo_client.v1.model_pb2 import ModelInfo

_TO_FILL_IN = ("decision", "value", "by", "comment")
_FIRST = ("variable", "reason", "reported", "suggested", *_TO_FILL_IN)
_IN_DOUBT = (Status.CORRECTED, Status.HELD, Status.UNRESOLVED)
_Row = dict[str, str]


def write_review_list(
    name: str, chunks: Tables, outputs: TableOutputs, job: Job, client: Client, model: ModelInfo
) -> Any:
    """Return the path, or the frame. Only records that have ids can have decisions."""
    listed = results.alone(name, chunks, job)
    if name == IN_MEMORY or not job.source.needs.ids:
        return outputs.write(listed)
    ranked = concatenate(chunk for chunk in chunks() if chunk.columns)
    if not name.lower().endswith(".xlsx"):
        return outputs.write(_with_answers(listed, ranked, job))
    from emendo.review.workbook import make_fillable  # needs an optional library

    path = outputs.write(_workbook(name, ranked, job, client, model))
    make_fillable(outputs[name], Decidable.of_model(model), _TO_FILL_IN)
    return path


def _with_answers(listed: DataFile, ranked: Table, job: Job) -> DataFile:
    """Add to each row of a list the cells to fill in, and what the respondent said."""
    answers = _answers(_records(job, _rows(ranked)), job, [*listed.names, *_TO_FILL_IN, "when"])
    if opening.dialect_for(listed.name):
        answers = {name: list(map(as_spreadsheet_text, cells)) for name, cells in answers.items()}
    added = {**{name: [""] * len(ranked) for name in _TO_FILL_IN}, **answers}

    def batches() -> Iterator[RowBatch]:
        done = 0
        for batch in listed.batches():
            more = [pa.array(c[done : done + len(batch)], pa.string()) for c in added.values()]
            done += len(batch)
            yield RowBatch([*batch.columns, *more])

    return replace(listed, names=[*listed.names, *added], batches=batches, untyped=answers)


def _workbook(name: str, ranked: Table, job: Job, client: Client, model: ModelInfo) -> DataFile:
    """Return the list with a row for each doubtful value of a record, the most important first."""
    ids = list(ranked.columns)[: len(job.source.needs.ids)]
    rest = [c for c in ranked.columns if c not in (*ids, *_FIRST) and not c.endswith("_code")]
    names = [*rest[:1], *ids, *_FIRST, *rest[1:]]
    records = _records(job, _rows(ranked))
    answers = _answers(records, job, [*names, "when"])
    originals = {v: original_answers(records, v).cells() for v in model.spec.variables}
    listed = {column: as_texts(cells).cells() for column, cells in ranked.columns.items()}
    others = _other_doubts(ranked, records, job, client, model)
    rows: list[_Row] = []
    for k in range(len(ranked)):
        main = {column: cells[k] for column, cells in listed.items()}
        main["suggested"] = main.get("suggested_code") or main["suggested"]
        lacks_answer = not (main["reported"] or main.get("reported_code"))
        further = [
            {column: main[column] for column in (*ids, "rank", "row")} | other
            for other in others[k]
            if other["variable"] != main["variable"]
            and (lacks_answer or other["reason"] != "missing")
        ]
        rows += [main | {column: cells[k] for column, cells in answers.items()}, *further]
        for row in rows[-1 - len(further) :]:
            row["reported"] = originals[row["variable"]][k] or NO_ANSWER
    names += answers
    batch = RowBatch([pa.array([row.get(n, "") for row in rows], pa.string()) for n in names])
    untyped = [column for column in names if column not in ids]
    return DataFile(name, names, lambda: iter([batch]), member="review", untyped=untyped)


def _rows(ranked: Table) -> Ints:
    return np.asarray(ranked["row"], np.int64) - 1


def _records(job: Job, rows: Ints) -> Table:
    """Read some rows of the file again, in the order given."""
    ordered, parts = np.unique(rows), []
    for table in job.tables():
        start, stop = np.searchsorted(ordered, [table.first_row, table.first_row + len(table)])
        parts.append(table.take(ordered[start:stop] - table.first_row).compact())
    return concatenate(parts).take(np.searchsorted(ordered, rows))


def _answers(records: Table, job: Job, taken: list[str]) -> dict[str, list[str]]:
    needs, clashes = job.source.needs, set(map(folded, taken))
    shown = {*needs.variables, *(v.previous for v in needs.variables.values())}
    shown |= {needs.spec.group} if needs.spec else set()
    return {
        f"{name}_answer" if folded(name) in clashes else name: original_answers(
            records, name
        ).cells()
        for name in records.columns
        if name in shown and name not in needs.ids
    }


def _other_doubts(
    ranked: Table, records: Table, job: Job, client: Client, model: ModelInfo
) -> list[list[_Row]]:
    """Edit the listed records, with their households, to find all that would change in each."""
    if not len(ranked):
        return []
    ids = job.source.needs.ids
    places = {text: k for k, text in enumerate(id_texts(records, ids))}
    if group := model.spec.group:
        homes = id_texts(records, [group])
        records = concatenate(
            table.take(np.isin(id_texts(table, [group]), homes)).compact() for table in job.tables()
        )
    columns = {name: as_texts(cells).cells() for name, cells in records.columns.items()}
    done = client.impute(pinned(model), columns, replace_flagged=True, audit=True)
    changes = {
        (int(row) - 1, variable): {"suggested": new or "", "reason": reason or ""}
        for row, variable, new, reason in zip(
            *(done.audit[column] for column in ("row", "variable", "new", "reason")), strict=True
        )
    }
    decided = job.decisions.in_force if job.decisions else set()
    found: list[list[_Row]] = [[] for _ in range(len(ranked))]
    for row, text in enumerate(id_texts(records, ids)):
        for variable in (
            filter(model.spec.variables.__contains__, columns) if text in places else ()
        ):
            status = done.table.get(Suffix.STATUS.of(variable), {row: ""})[row]
            doubted = status in _IN_DOUBT or (row, variable) in changes
            if doubted and status != Status.MANUAL and (text, variable) not in decided:
                change = changes.get((row, variable), {"reason": status})
                found[places[text]].append({"variable": variable, **change})
    return found
