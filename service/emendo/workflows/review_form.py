"""The review list as a file to fill in, with cells for the decision and the record's answers."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from emendo.editing.batch.original_answers import original_answers
from emendo.formats import arrays, opening
from emendo.formats.data_file import DataFile, RowBatch, folded
from emendo.formats.reading import Reading
from emendo.methods.arrays import Ints
from emendo.records.ids import id_texts
from emendo.records.statuses import Status
from emendo.records.table import Table, as_texts, concatenate
from emendo.review.decision_log import DecisionLog
from emendo.review.decision_rows import as_spreadsheet_text, expected_columns
from emendo.review.decisions import NO_ANSWER, Decidable, by_cell
from emendo.review.listed_answers import TO_FILL_IN
from emendo.workflows import results
from emendo.workflows.job import Job
from emendo.workflows.other_columns import other_columns
from emendo.workflows.replies import Tables
from emendo.workflows.tables import IN_MEMORY, TableOutputs
from emendo_client import Client, pinned
from emendo_client.columns import Suffix
from emendo_client.errors import InvalidFile, InvalidRequest
from emendo_client.v1.model_pb2 import ModelInfo

_FIRST = ("variable", "reason", "reported", "suggested", *TO_FILL_IN)
_Row = dict[str, str]


def write_review_list(
    name: str, chunks: Tables, outputs: TableOutputs, job: Job, client: Client, model: ModelInfo
) -> Any:
    """Return the path, or the frame. Only records that have ids can have decisions."""
    listed = results.alone(name, chunks, job)
    if name == IN_MEMORY or not job.source.needs.ids:
        return outputs.write(listed)
    if Path(name).is_file() and _has_unsaved_decisions(name, job, Decidable.of_model(model)):
        raise InvalidFile(
            f"{name}: it has been filled in, and those decisions would be lost. Save them with "
            "`emendo decide` and pass --decisions, or choose another name."
        )
    ranked = concatenate(chunk for chunk in chunks() if chunk.columns)
    if not name.lower().endswith(".xlsx"):
        return outputs.write(_with_answers(listed, ranked, job))
    from emendo.review.workbook import make_fillable  # needs an optional library

    path = outputs.write(_workbook(name, ranked, job, client, model))
    make_fillable(outputs[name], Decidable.of_model(model), TO_FILL_IN)
    return path


def _has_unsaved_decisions(name: str, job: Job, survey: Decidable) -> bool:
    """Tell whether a file is a filled-in list, with something that the job's decisions lack."""
    filled = False
    try:
        with opening.opened(name, Reading(), TO_FILL_IN, survey.types) as file:
            positions = file.positions(("decision", "value"))
            for batch in file.batches() if "decision" in positions else ():
                columns = (arrays.as_text(batch.columns[p]) for p in positions.values())
                filled |= any(any(column.to_pylist()) for column in columns)
        rows = DecisionLog(name, survey).latest.values() if filled else ()
    except InvalidRequest:
        return filled
    saved = by_cell(job.decisions.rows if job.decisions else ())
    return not all(any(survey.agree(row, old) for old in saved.get(row.cell, ())) for row in rows)


def _with_answers(listed: DataFile, ranked: Table, job: Job) -> DataFile:
    """Add to each row of a list the cells to fill in, and what the respondent said."""
    answers = _answers(_records(job, _rows(ranked)), job, [*listed.names, *TO_FILL_IN, "when"])
    if opening.dialect_for(listed.name):
        answers = {name: list(map(as_spreadsheet_text, cells)) for name, cells in answers.items()}
    added = {**{name: [""] * len(ranked) for name in TO_FILL_IN}, **answers}

    def batches() -> Iterator[RowBatch]:
        done = 0
        for batch in listed.batches():
            more = [pa.array(c[done : done + len(batch)], pa.string()) for c in added.values()]
            done += len(batch)
            yield RowBatch([*batch.columns, *more])

    return replace(listed, names=[*listed.names, *added], batches=batches, untyped=answers)


def _workbook(name: str, ranked: Table, job: Job, client: Client, model: ModelInfo) -> DataFile:
    """Return the list with a row for each doubtful value, and one for each other housemate."""
    keys, group = job.source.needs.ids, model.spec.group
    ids = list(ranked.columns)[: len(keys)]  # as the list calls them
    rest = [c for c in ranked.columns if c not in (*ids, *_FIRST) and not c.endswith("_code")]
    names = [*rest[:1], *ids, *_FIRST, *rest[1:]]
    records = _records(job, _rows(ranked))
    listed_ids = id_texts(records, keys)
    records = _with_households(records, job, group) if group else records
    places = {text: k for k, text in enumerate(id_texts(records, keys))}
    homes = id_texts(records, [group]) if group else list(places)
    unlisted: dict[str, list[int]] = {}
    for k in sorted(set(places.values()) - {places[text] for text in listed_ids}):
        unlisted.setdefault(homes[k], []).append(k)

    answers = _answers(records, job, [*names, "when"])
    own_ids = {i: as_texts(records[key]).cells() for i, key in zip(ids, keys, strict=True)}
    originals = {v: original_answers(records, v).cells() for v in model.spec.variables}
    doubts = _doubts(records, job, client, model)

    def rows_of(k: int, main: _Row) -> Iterator[_Row]:
        """Gaps are listed only if the record is listed for one."""
        found = {main["variable"]: main} if "variable" in main else {}
        gaps = any(row["reason"] == Status.IMPUTED for row in found.values())
        for variable, row in doubts[k].items():
            if gaps or row["reason"] != "missing":
                found.setdefault(variable, row)
        rows = [row | {"reported": originals[v][k] or NO_ANSWER} for v, row in found.items()] or [
            {}
        ]
        rows[0] |= {column: cells[k] for column, cells in answers.items()}
        for row in rows:
            yield row | {"rank": main["rank"]} | {i: cells[k] for i, cells in own_ids.items()}

    taken = set(map(folded, (*names, *answers, *expected_columns(Decidable.of_model(model)))))
    others = other_columns(job, _rows(ranked), model).columns
    others = {n: cells for n, cells in others.items() if n.strip() and folded(n) not in taken}
    listed = {n: as_texts(cells).cells() for n, cells in {**ranked.columns, **others}.items()}
    rows: list[_Row] = []
    for position, k in enumerate(places[text] for text in listed_ids):
        main = {column: cells[position] for column, cells in listed.items()}
        rows += rows_of(k, main | {"suggested": main["suggested_code"] or main["suggested"]})
        for member in unlisted.pop(homes[k], ()):
            rows += rows_of(member, {"rank": main["rank"]})
    names += [*answers, *others]
    batch = RowBatch([pa.array([row.get(n, "") for row in rows], pa.string()) for n in names])
    untyped = [column for column in names if column not in (*ids, *others)]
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


def _with_households(records: Table, job: Job, group: str) -> Table:
    homes = set(id_texts(records, [group]))
    return concatenate(
        table.take(np.array([home in homes for home in id_texts(table, [group])], bool)).compact()
        for table in job.tables()
    )


def _answers(records: Table, job: Job, taken: list[str]) -> dict[str, list[str]]:
    needs, clashes = job.source.needs, set(map(folded, taken))
    shown = {*needs.variables, *(v.previous for v in needs.variables.values())}
    shown |= {needs.spec.group} if needs.spec else set()
    names = [name for name in records.columns if name in shown and name not in needs.ids]
    headings = {name: f"{name}_answer" if folded(name) in clashes else name for name in names}
    return {headings[name]: original_answers(records, name).cells() for name in names}


def _doubts(records: Table, job: Job, client: Client, model: ModelInfo) -> list[dict[str, _Row]]:
    """Edit the records. Return each one's undecided cells that would be changed, held or left."""
    found: list[dict[str, _Row]] = [{} for _ in range(len(records))]
    if not found:
        return found
    columns = {name: as_texts(cells).cells() for name, cells in records.columns.items()}
    done = client.impute(pinned(model), columns, replace_flagged=True, audit=True)
    for name in filter(model.spec.variables.__contains__, columns):
        for k, status in enumerate(done.table.get(Suffix.STATUS.of(name), ())):
            if status in (Status.HELD, Status.UNRESOLVED):
                found[k][name] = {"variable": name, "reason": status}
    assert done.audit is not None
    changes = (done.audit[c] for c in ("row", "variable", "new", "reason", "status"))
    for row, name, new, reason, status in zip(*changes, strict=True):
        if status != Status.MANUAL:
            change = {"variable": name, "suggested": new or "", "reason": reason or ""}
            found[int(row) - 1][name] = change
    decided = job.decisions.in_force if job.decisions else set()
    pairs = zip(id_texts(records, job.source.needs.ids), found, strict=True)
    return [{n: row for n, row in rows.items() if (text, n) not in decided} for text, rows in pairs]
