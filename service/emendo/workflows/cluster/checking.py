"""Check each file on a worker, and then what only all of them together can show."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from emendo.editing.batch.batches import CheckedTable
from emendo.methods.arrays import Keys
from emendo.records.ids import hash_ids, id_texts, refuse_repeated_ids
from emendo.records.table import concatenate
from emendo.workflows.cluster.dataset import Partition
from emendo.workflows.cluster.work import Work
from emendo_client.errors import InvalidTable


@dataclass(frozen=True)
class Checked:
    """The hashes have one entry for each record, or none if the spec has no id or no group."""

    ids: Keys
    households: Keys
    notices: list[str]


def check(work: Work, partition: Partition) -> Checked:
    model = work.model()
    with work.job(partition) as job, job.placing_errors():
        CheckedTable(model, [table := concatenate(job.tables())])
    group = [model.schema.spec.group] if model.schema.grouped else []
    ids, households = (
        hash_ids(id_texts(table, columns) if columns else [])
        for columns in (model.schema.id_columns, group)
    )
    return Checked(ids, households, [*job.source.file.notices])


def require_own_ids(
    work: Work, columns: Sequence[str], partitions: Sequence[Partition], checks: Sequence[Checked]
) -> None:
    """Refuse an id that two files share. Only files with equal hashes are read again."""
    ordered = np.concatenate([checked.ids for checked in checks])
    ordered.sort()
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return
    doubted = [p for p in partitions if np.isin(checks[p.number].ids, repeated).any()]
    starts = [0, *accumulate(partition.rows for partition in doubted)]

    def placed(row: int) -> str:
        index = int(np.searchsorted(starts, row)) - 1
        return f"{doubted[index].name}, row {row - starts[index]}"

    try:
        keys = np.concatenate([checks[partition.number].ids for partition in doubted])
        refuse_repeated_ids(keys, columns, lambda: map(work.table, doubted))
    except InvalidTable as error:
        message = error.reworded({row: placed(row) for row in error.rows})
        raise InvalidTable(message, error.field) from None
