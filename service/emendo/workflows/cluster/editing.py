"""Edit the records of one file, as they would be edited within the whole table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from emendo.editing.batch.batches import Batch, File
from emendo.editing.batch.output_columns import audit_columns, detection_columns, imputation_columns
from emendo.editing.batch.runner import completed, detected, whole_file_steps
from emendo.editing.engine.decoding import row_keys
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import settle
from emendo.methods.arrays import Ints
from emendo.records.table import Table, concatenate
from emendo.workflows.cluster.dataset import Partition
from emendo.workflows.cluster.households import Loans, by_owner, gathered
from emendo.workflows.cluster.notices import Noticed, PartNotices
from emendo.workflows.cluster.work import Imputing, Work
from emendo_client.errors import InvalidRequest

RESULTS, AUDIT = "results", "audit"


@dataclass(frozen=True)
class Edited:
    """`left` names the tables in the workspace, by their kind and the file that they belong to."""

    left: dict[tuple[str, int], str]
    noticed: Noticed


class _Excerpt(File):
    """Some records of a larger table. Without ids, their draws follow their rows in that."""

    def __init__(self, model: Model, table: Table, rows: Ints) -> None:
        super().__init__(model, [table])
        self._places, self._has_ids = rows, bool(model.schema.id_columns)

    def batches(self) -> Iterator[Batch]:
        for batch in super().batches():
            rows = self._places[batch.records.rows]
            keys = batch.records.keys if self._has_ids else row_keys(rows)
            yield Batch(batch.table, replace(batch.records, rows=rows, keys=keys))


def refuse_whole_file_steps(model: Model, imputing: bool) -> None:
    """Detection imputes too where a repair or a skipped question can flag an answer."""
    for index in (
        whole_file_steps(model) if imputing or model.households or model.schema.skips else ()
    ):
        plan = model.steps[index].plan
        limited = model.info.spec.steps[index].imputation_options.max_donor_uses
        cause = "max_donor_uses" if limited else f'imputation = "{plan.imputation}"'
        raise InvalidRequest(
            f"{plan.path} has {cause}, which makes a record's result depend on all the others, so "
            "it cannot go with --cluster. Fit without it, or edit one file without --cluster."
        )


def edit(work: Work, partition: Partition, loans: Loans, starts: Ints) -> Edited:
    """`starts` has the first row of every file."""
    model = work.model()
    file, notices = _Excerpt(model, *gathered(work, partition, loans)), PartNotices(model)
    made = (
        _impute(model, file, notices, work.imputing)
        if work.imputing
        else _detect(model, file, notices)
    )
    parts: dict[tuple[str, int], list[Table]] = {}
    for kind, table, rows in made:
        for owner, part in by_owner(table, rows, starts):
            parts.setdefault((kind, owner), []).append(part)
    left = {(kind, owner): f"{kind}-{partition.number}-{owner}" for kind, owner in parts}
    for key, name in left.items():
        work.space.put(name, concatenate(parts.pop(key)))
    return Edited(left, notices.noticed)


def _detect(model: Model, file: File, notices: PartNotices) -> Iterator[tuple[str, Table, Ints]]:
    for batch, sheet in detected(model, file):
        notices.add(batch.table, sheet)
        yield RESULTS, detection_columns(model, batch.table, sheet), batch.records.rows


def _impute(
    model: Model, file: File, notices: PartNotices, options: Imputing
) -> Iterator[tuple[str, Table, Ints]]:
    for batch, (sheet,) in completed(model, file):
        result = settle(model.schema, sheet, options.replace_flagged)
        notices.add(batch.table, sheet, result)
        yield RESULTS, imputation_columns(model, batch.table, sheet, result), batch.records.rows
        if options.audit:
            audit = audit_columns(model, batch.table, sheet, result)
            yield AUDIT, audit, np.asarray(audit["row"]).astype(np.int64) - 1
