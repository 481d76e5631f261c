"""The stages of a command on a cluster. Each has one task for each file."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emendo.editing.batch.notices import FileNotices
from emendo.formats.listener import Listener
from emendo.workflows import results, summaries
from emendo.workflows.cluster import checking, editing, households, spelling, writing
from emendo.workflows.cluster.dataset import Partition, partitions_of
from emendo.workflows.cluster.scheduler import Scheduler, connected
from emendo.workflows.cluster.work import Imputing, Work
from emendo.workflows.cluster.workspace import workspace_for
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.outcomes import InvalidOptions
from emendo.workflows.tables import TableOutputs, reading_of
from emendo_client import Client
from emendo_client.v1.editing_service_pb2 import DetectOutliersResponse, ImputeResponse


def edit_on_cluster(
    client: Client,
    listener: Listener,
    address: str,
    reference: str,
    table: Any,
    output: FilePath | None,
    imputing: Imputing | None,
) -> Any:
    """Return the result of `detect`, or with `imputing` that of `impute`."""
    if not (address := address.strip()):  # Dask would start a cluster of its own.
        raise InvalidOptions("--cluster must be a scheduler's address, such as tcp://host:8786.")
    if (data := path_of(table)) is None or (folder := path_of(output)) is None:
        raise InvalidOptions("With --cluster, the table and --output are folders of Parquet files.")
    audit, partitions = imputing.audit if imputing else None, partitions_of(data)
    with (
        TableOutputs(audit, spared=[partition.name for partition in partitions]) as outputs,
        workspace_for(folder, data, audit) as space,
    ):
        work = Work(space, reading_of(table), imputing)
        model = work.hand_over(client, reference)
        editing.refuse_whole_file_steps(model, imputing is not None)
        with connected(address, listener) as scheduler:
            spellings = scheduler.each("Reading", spelling.observe, [(work, p) for p in partitions])
            spelling.require_same_marks(partitions, spellings)
            work = replace(work, endings=spelling.shared_endings(spellings))
            checks = scheduler.each("Checking", checking.check, [(work, p) for p in partitions])
            listener.notify((notice for checked in checks for notice in checked.notices), data)
            checking.require_own_ids(work, model.schema.id_columns, partitions, checks)
            left = _edit(scheduler, work, partitions, checks, notices := FileNotices(model))
            calls = [(work, each, left[editing.RESULTS, each.number]) for each in partitions]
            shapes = scheduler.each("Settling the types", writing.shape, calls)
            types = writing.common_types(shapes)
            drafts = scheduler.each("Writing", writing.write, [(*call, types) for call in calls])
        if audit:
            listed = [names for each in partitions if (names := left[editing.AUDIT, each.number])]
            with work.job(partitions[0]) as job:
                trail = results.alone(audit, lambda: (space.in_order(n)[1] for n in listed), job)
                outputs.write(trail)
        space.deliver((draft for each in drafts for draft in each), folder)
    records, statuses = sum(each.rows for each in partitions), summaries.StatusCounts()
    reply: dict[str, Any] = {"model": model.info.name, "version": model.info.version}
    if not imputing:
        detected = DetectOutliersResponse(**reply, notices=notices.result())
        return summaries.detection(detected, records, Path(folder), None)
    for name, counts in (item for shape in shapes for item in shape.statuses.items()):
        statuses.setdefault(name, Counter()).update(counts)
    last = ImputeResponse(**reply, notices=notices.result(), changes=notices.totals.result())
    return summaries.imputation(last, records, statuses, [Path(folder)], audit and Path(audit))


def _edit(
    scheduler: Scheduler,
    work: Work,
    partitions: Sequence[Partition],
    checks: Sequence[checking.Checked],
    notices: FileNotices,
) -> dict[tuple[str, int], list[str]]:
    """Return the names of the tables that were left in the workspace, by kind and by file."""
    transfers = households.plan_transfers([checked.households for checked in checks])
    pairs = list(zip(partitions, transfers, strict=True))
    sending = [(work, partition, own) for partition, own in pairs if own.sent]
    scheduler.each("Gathering households", households.send, sending)
    starts = np.array([partition.first_row for partition in partitions])
    calls = [(work, partition, own, starts) for partition, own in pairs if own.edits]
    left = defaultdict(list)
    for edited in scheduler.each("Editing", editing.edit, calls):
        notices.include(edited.notices)
        for key, name in edited.left.items():
            left[key].append(name)
    return left
