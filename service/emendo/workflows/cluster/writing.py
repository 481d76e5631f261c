"""Write each file's result, with the same column types in all of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays, opening
from emendo.formats.data_file import Array, DataFile, RowBatch
from emendo.formats.typed import typed
from emendo.methods.arrays import Bools
from emendo.records.table import Table
from emendo.workflows import results, summaries
from emendo.workflows.cluster.dataset import Partition
from emendo.workflows.cluster.work import Work

_PARQUET = "part.parquet"  # A table's name chooses its format.


@dataclass(frozen=True)
class ResultShape:
    """What one file's result needs. The null type stands for a column that any type would hold."""

    names: Sequence[str]
    types: list[pa.DataType]
    numeric: frozenset[str]
    statuses: summaries.StatusCounts


def shape(work: Work, partition: Partition, names: Sequence[str]) -> ResultShape:
    _, edits = work.space.in_order(names)
    with _result(work, partition, edits) as (_, result):
        batches = list(result.batches())
    types, _ = typed(replace(result, batches=lambda: iter(batches)))
    for position, name in enumerate(result.names):
        if all(_fits_any(batch.columns[position], name in result.untyped) for batch in batches):
            types[position] = pa.null()
    statuses = summaries.status_counts([edits])
    return ResultShape(result.names, types, frozenset(result.numeric), statuses)


def common_types(shapes: Sequence[ResultShape]) -> list[pa.DataType]:
    batches = [_empty(each.types) for each in shapes]
    whole = DataFile(_PARQUET, shapes[0].names, lambda: iter(batches), numeric=shapes[0].numeric)
    return typed(whole)[0]


def write(
    work: Work, partition: Partition, names: Sequence[str], types: list[pa.DataType]
) -> list[tuple[Path, Path]]:
    """Return the drafts of a file's result, each with its place in the output folder."""
    with _result(work, partition, work.space.in_order(names)[1]) as (file, result):
        keys = [key for key in partition.keys if work.imputing]
        before = {key: _texts(file, key) for key in keys}
        result = _widened(result, types)
    after = {key: _texts(result, key) for key in keys}
    kept = [name for name in result.names if name not in partition.implied]
    written = []
    for changed, rows in _by_folder(before, after, partition.rows):
        written.append((work.space.draft(), partition.place_for(changed)))
        opening.write(_selected(result, kept, rows), written[-1][0])
    return written


@contextmanager
def _result(work: Work, partition: Partition, edits: Table) -> Iterator[tuple[DataFile, DataFile]]:
    """Yield a file, and the table that the command would write for it."""
    with work.job(partition) as job:
        if work.imputing:
            yield job.source.file, results.completed(_PARQUET, lambda: [edits], job, work.info())
        else:
            yield job.source.file, results.beside_ids(_PARQUET, lambda: [edits], job)


def _fits_any(column: Array, untyped: bool) -> bool:
    if untyped and arrays.is_text(column):
        return not pc.any(pc.not_equal(arrays.as_text(column), "")).as_py()
    return bool(pa.types.is_null(column.type))


def _empty(types: Sequence[pa.DataType]) -> RowBatch:
    return RowBatch([pa.array([], kind) for kind in types])


def _widened(result: DataFile, types: Sequence[pa.DataType]) -> DataFile:
    """Hold a result in memory. An empty batch of the common types widens its own to them."""
    batches = [_empty(types), *result.batches()]
    texts = {name for name, kind in zip(result.names, types, strict=True) if kind == pa.string()}
    _, cast = typed(
        replace(result, batches=lambda: iter(batches), untyped={*result.untyped} - texts)
    )
    widened = [batch for batch in cast.batches() if len(batch)]
    return replace(result, batches=lambda: iter(widened), untyped=())


def _texts(table: DataFile, name: str) -> Array:
    position = table.names.index(name)
    return pa.concat_arrays([arrays.as_text(batch.columns[position]) for batch in table.batches()])


def _by_folder(
    before: dict[str, Array], after: dict[str, Array], rows: int
) -> Iterator[tuple[dict[str, str], Bools]]:
    """Group records by the keys that the edit changed, since those name the folder."""
    changes: dict[int, dict[str, str]] = {}
    for key, cells in after.items():
        for row in np.flatnonzero(arrays.mask(pc.not_equal(before[key], cells))).tolist():
            changes.setdefault(row, {})[key] = cells[row].as_py()
    groups: dict[tuple[tuple[str, str], ...], int] = {(): 0}
    group_of = np.zeros(rows, np.int64)
    for row, changed in changes.items():
        group_of[row] = groups.setdefault(tuple(changed.items()), len(groups))
    for pairs, group in groups.items():
        if (members := group_of == group).any():
            yield dict(pairs), members


def _selected(table: DataFile, names: list[str], rows: Bools) -> DataFile:
    positions = [table.names.index(name) for name in names]

    def batches() -> Iterator[RowBatch]:
        start = 0
        for batch in table.batches():
            yield RowBatch([batch.columns[p] for p in positions]).where(
                rows[start : start + len(batch)]
            )
            start += len(batch)

    return replace(table, names=names, batches=batches)
