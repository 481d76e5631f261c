"""The stages of a command on a cluster. Each has one task for each file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emendo.app.context import require_known_options
from emendo.editing.batch.notices import FileNotices
from emendo.editing.engine.model import Model
from emendo.formats.listener import Listener
from emendo.formats.reading import Reading
from emendo.workflows import results
from emendo.workflows.cluster import checking, editing, households, spelling, writing
from emendo.workflows.cluster.dataset import Partition, partitions_of
from emendo.workflows.cluster.scheduler import Scheduler, connected
from emendo.workflows.cluster.work import INFO, MODEL, Imputing, Work
from emendo.workflows.cluster.workspace import workspace_for
from emendo.workflows.summaries import Summary
from emendo.workflows.tables import TableOutputs
from emendo_client import Client, pinned


@dataclass(frozen=True)
class ClusterResult:
    model: str  # as name@version
    records: int
    summary: Summary


def edit_on_cluster(
    client: Client,
    address: str,
    reference: str,
    data: str,
    output: str,
    reading: Reading,
    imputing: Imputing | None,
    listener: Listener,
) -> ClusterResult:
    """Detect, or with `imputing` impute. The listener hears how the files were read."""
    audit = imputing.audit if imputing else None
    partitions = partitions_of(data)
    with (
        TableOutputs(audit, spared=[partition.name for partition in partitions]) as outputs,
        workspace_for(output, data, audit) as space,
    ):
        work = Work(space, reading, imputing)
        model = _hand_over(client, work, reference)
        editing.refuse_whole_file_steps(model, imputing is not None)
        with connected(address, listener) as scheduler:
            work = _settle_spelling(scheduler, work, partitions)
            transfers = _check(scheduler, work, model, partitions, data, listener)
            edits = _edit(scheduler, work, partitions, transfers)
            left = _left(edits, editing.RESULTS, partitions)
            calls = [(work, partition, left[partition.number]) for partition in partitions]
            shapes = scheduler.each("Settling the types", writing.shape, calls)
            types = writing.common_types(shapes)
            drafts = scheduler.each("Writing", writing.write, [(*call, types) for call in calls])
        if audit:
            with work.job(partitions[0]) as job:
                listed = [names for names in _left(edits, editing.AUDIT, partitions) if names]
                outputs.write(
                    results.alone(audit, lambda: (space.in_order(n)[1] for n in listed), job)
                )
        space.deliver((draft for each in drafts for draft in each), output)
    whole, summary = FileNotices(model), Summary()
    for edited in edits:
        whole.include(edited.notices)
    for name, tally in (item for shape in shapes for item in shape.statuses.items()):
        summary.statuses.setdefault(name, Counter()).update(tally)
    summary.notices = whole.result()
    summary.changes = whole.totals.result() if imputing else []
    return ClusterResult(model.reference, sum(each.rows for each in partitions), summary)


def _hand_over(client: Client, work: Work, reference: str) -> Model:
    """Put one version in the workspace, so that the workers need neither store nor token."""
    info = client.get_model(reference)
    require_known_options(info)
    work.space.write(INFO, info.SerializeToString())
    work.space.write(MODEL, client.export(pinned(info)))
    return work.model()


def _settle_spelling(scheduler: Scheduler, work: Work, partitions: Sequence[Partition]) -> Work:
    spellings = scheduler.each("Reading", spelling.observe, [(work, each) for each in partitions])
    spelling.require_same_marks(partitions, spellings)
    return replace(work, endings=spelling.shared_endings(spellings))


def _check(
    scheduler: Scheduler,
    work: Work,
    model: Model,
    partitions: Sequence[Partition],
    data: str,
    listener: Listener,
) -> list[households.Transfers]:
    checks = scheduler.each("Checking", checking.check, [(work, each) for each in partitions])
    listener.notify((notice for checked in checks for notice in checked.notices), data)
    checking.require_own_ids(work, model.schema.id_columns, partitions, checks)
    return households.plan_transfers([checked.households for checked in checks])


def _edit(
    scheduler: Scheduler,
    work: Work,
    partitions: Sequence[Partition],
    transfers: Sequence[households.Transfers],
) -> list[editing.Edited]:
    pairs = list(zip(partitions, transfers, strict=True))
    sending = [(work, partition, own) for partition, own in pairs if own.sent]
    scheduler.each("Gathering households", households.send, sending)
    starts = np.array([partition.first_row for partition in partitions])
    calls = [(work, partition, own, starts) for partition, own in pairs if own.edits]
    return scheduler.each("Editing", editing.edit, calls)


def _left(
    edits: Sequence[editing.Edited], wanted: str, partitions: Sequence[Partition]
) -> list[list[str]]:
    """Return the names of the tables of one kind that the edits left for each file."""
    names: list[list[str]] = [[] for _ in partitions]
    for (kind, owner), name in (item for each in edits for item in each.left.items()):
        if kind == wanted:
            names[owner].append(name)
    return names
