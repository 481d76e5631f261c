"""Tables to write: the service's replies, alone or merged into the file that they answer."""

from collections.abc import Iterable, Iterator
from itertools import groupby, islice

import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import opening
from emendo.formats.arrays import is_number
from emendo.formats.data_file import Array, DataFile, RowBatch
from emendo.records.table import to_arrow
from emendo.workflows.job import Job
from emendo.workflows.replies import Tables
from emendo.workflows.rewriting import Rewriting
from emendo_client.columns import Suffix
from emendo_client.editing import edited_variables
from emendo_client.errors import EmendoError
from emendo_client.v1.model_pb2 import ModelInfo

_GATHERED_CELLS, _GATHERED_ROWS = 6_000_000, 16_384


def alone(name: str, chunks: Tables, job: Job) -> DataFile:
    """Return a table of the service's own, such as the audit trail."""
    source = job.source
    spelt = {column: source.file.names[source.positions[column]] for column in source.needs.ids}

    def batches() -> Iterator[RowBatch]:
        return (RowBatch(list(to_arrow(c).values())) for c in chunks() if c.columns)

    return DataFile(name, [spelt.get(column, column) for column in column_names(chunks)], batches)


def beside_ids(name: str, chunks: Tables, job: Job) -> DataFile:
    """Return a result with one row for each record, under the file's own ids."""
    file, ids = job.source.file, job.source.needs.ids
    kept = [job.source.positions[column] for column in ids]
    added = [column for column in column_names(chunks) if column not in ids]

    def batches() -> Iterator[RowBatch]:
        for batch, reply in _paired(name, job, chunks):
            yield RowBatch(
                [*(batch.columns[p] for p in kept), *(reply[column] for column in added)]
            )

    names = [*(file.names[position] for position in kept), *added]
    return DataFile(
        name, names, batches, labels=file.labels, untyped=file.untyped, notices=file.notices
    )


def check_names(name: str, job: Job, model: ModelInfo, suffix: str, kept: bool) -> None:
    """Refuse, before the work, a column that the output cannot name.

    It will have the edited variables with this suffix, and the file's columns if they are `kept`.
    """
    edited = [v for v in model.spec.variables if Suffix.REPORTED.of(v) in model.columns]
    added = [f"{variable}_{suffix}" for variable in edited]
    file = job.source.file
    present = file.positions(added)
    opening.check_names(
        name, [*(file.names if kept else ()), *(c for c in added if c not in present)]
    )


def completed(name: str, chunks: Tables, job: Job, model: ModelInfo) -> DataFile:
    """Return the file with its changed cells overwritten, and the columns that `Impute` adds."""
    replied = column_names(chunks)
    variables = edited_variables(model, replied)
    dropped = {*job.source.needs.ids, *(Suffix.CHANGED.of(variable) for variable in variables)}
    written = [column for column in replied if column not in dropped]
    rewriting = Rewriting(job.source, name, written)
    if not any(Suffix.STATUS.of(variable) in job.source.positions for variable in variables):
        file = job.source.file  # is no output of an earlier run
        for position in file.positions(c for c in written if c not in variables).values():
            notice = f'In {name}, emendo\'s own column replaces its "{file.names[position]}".'
            file.notices[f"{notice} To keep that, rename it."] = None

    def batches() -> Iterator[RowBatch]:
        for batch, reply in _paired(name, job, chunks):
            columns = rewriting.columns(batch)
            for column in written:
                merged = column in variables and column in job.source
                changed = pc.equal(reply[Suffix.CHANGED.of(column)], 1) if merged else None
                new = reply[column]
                if rewriting.keeps_single and column in job.source.single and is_number(new):
                    new = new.cast(pa.float32(), safe=False)
                rewriting.put(columns, column, new, changed)
            yield RowBatch(columns, batch.lines)

    return rewriting.table(batches)


def column_names(chunks: Tables) -> list[str]:
    return next(([*chunk.columns] for chunk in chunks() if chunk.columns), [])


def _paired(name: str, job: Job, chunks: Tables) -> Iterator[tuple[RowBatch, dict[str, Array]]]:
    """Yield the file and the replies row for row, cut wherever a batch or a chunk ends."""
    replies = _gathered(to_arrow(chunk) for chunk in chunks() if chunk.columns)
    reply: dict[str, Array] = {}
    done = 0
    for batch in job.source.file.batches():
        while len(batch):
            while not _length(reply.values()):
                if not (reply := next(replies, {})):
                    raise EmendoError(f"The service answered only {done:,} records.")
            rows = min(len(batch), _length(reply.values()))
            yield batch.rows(0, rows), {column: cells[:rows] for column, cells in reply.items()}
            batch, reply = batch.rows(rows), {column: c[rows:] for column, c in reply.items()}
            done += rows
            job.show(f"Writing {name}", done / job.source.rows)
    if any(_length(rest.values()) for rest in (reply, *replies)):
        raise EmendoError(f"The service answered more than the {done:,} records that were sent.")


def _gathered(replies: Iterable[dict[str, Array]]) -> Iterator[dict[str, Array]]:
    """Join the short replies of a wide survey, since each column of a batch has a fixed cost."""
    for _, alike in groupby(replies, lambda reply: [cells.type for cells in reply.values()]):
        for first in alike:
            cells = max(_length(first.values()), 1) * len(first)
            count = min(_GATHERED_CELLS // cells, _GATHERED_ROWS * len(first) // cells)
            parts = [first, *islice(alike, max(count - 1, 0))]  # noqa: B031 - takes the next ones
            joined = ((name, pa.concat_arrays([part[name] for part in parts])) for name in first)
            yield dict(joined) if len(parts) > 1 else first


def _length(columns: Iterable[Array]) -> int:
    return len(next(iter(columns), ()))
