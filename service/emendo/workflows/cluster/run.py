"""The stages of a command on a cluster. Each has one task for each file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emendo.app.context import require_known_options
from emendo.cli import terminal
from emendo.cli.connection import open_client
from emendo.editing.engine.model import Model
from emendo.formats.listener import Listener
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo.workflows import results
from emendo.workflows.cluster import checking, editing, households, spelling, writing
from emendo.workflows.cluster.dataset import Partition, partitions_of
from emendo.workflows.cluster.notices import PartNotices
from emendo.workflows.cluster.scheduler import Scheduler, connected
from emendo.workflows.cluster.work import INFO, MODEL, Imputing, Work
from emendo.workflows.cluster.workspace import workspace_for
from emendo.workflows.summaries import Summary
from emendo.workflows.tables import TableOutputs
from emendo_client import Client, pinned
from emendo_client.v1.table_pb2 import Table


def run_on_cluster(
    address: str,
    reference: str,
    data: str,
    output: str,
    reading: Reading,
    imputing: Imputing | None = None,
) -> None:
    """Deprecated: call `edit_on_cluster`, and print what it returns."""
    with open_client() as client, terminal.progress() as show:
        listener = Listener(terminal.notice, show)
        done = edit_on_cluster(
            client, address, reference, data, output, reading, imputing, listener
        )
    records = counted(done.records, "record")
    heading = f"{'Edited' if imputing else 'Checked'} {records} with {done.model}."
    say = terminal.tell if imputing and imputing.audit == "-" else terminal.say
    say("\n\n".join([heading, *done.summary.tables()]))
    terminal.notify(done.summary.notices)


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
            loans = _check(scheduler, work, model, partitions, data, listener)
            edits = _edit(scheduler, work, partitions, loans)
            left = _left(edits, editing.RESULTS, partitions)
            calls = [(work, partition, left[partition.number]) for partition in partitions]
            shapes = scheduler.each("Settling the types", writing.shape, calls)
            types = writing.common_types(shapes)
            drafts = scheduler.each("Writing", writing.write, [(*call, types) for call in calls])
        if audit:
            with work.job(partitions[0]) as job:
                listed = _left(edits, editing.AUDIT, partitions)
                outputs.write(results.alone(audit, lambda: _audit(work, listed), job))
        space.deliver((draft for each in drafts for draft in each), output)
    whole, summary = PartNotices(model), _summary(shapes)
    summary.notices = whole.total(each.noticed for each in edits)
    summary.changes = whole.totals.result() if imputing else []
    return ClusterResult(model.reference, sum(each.rows for each in partitions), summary)


def _hand_over(client: Client, work: Work, reference: str) -> Model:
    """Put one version in the workspace, so that the workers need neither store nor token."""
    info = client.get_model(reference)
    require_known_options(info)
    work.space.write(INFO, [info.SerializeToString()])
    work.space.write(MODEL, [client.export(pinned(info))])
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
) -> list[households.Loans]:
    checks = scheduler.each("Checking", checking.check, [(work, each) for each in partitions])
    listener.notify((notice for checked in checks for notice in checked.notices), data)
    checking.require_own_ids(work, model.schema.id_columns, partitions, checks)
    return households.plan_loans([checked.households for checked in checks])


def _edit(
    scheduler: Scheduler,
    work: Work,
    partitions: Sequence[Partition],
    loans: Sequence[households.Loans],
) -> list[editing.Edited]:
    pairs = list(zip(partitions, loans, strict=True))
    lending = [(work, partition, own) for partition, own in pairs if own.lent]
    scheduler.each("Gathering households", households.lend, lending)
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


def _audit(work: Work, listed: list[list[str]]) -> Iterator[Table]:
    for names in filter(None, listed):
        yield from writing.chunks_of(work, names)


def _summary(shapes: Sequence[writing.Shape]) -> Summary:
    summary = Summary()
    for each in shapes:
        for name, tally in each.statuses.items():
            summary.statuses.setdefault(name, Counter()).update(tally)
    return summary
