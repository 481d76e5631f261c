"""Detect and impute a file for the report, and count what that did to it."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc
from google.protobuf.message import Message

from emendo.cli import terminal
from emendo.formats import arrays
from emendo.formats.listener import Listener
from emendo.formats.lookup import Lookup
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo.formats.source import opened
from emendo.report.page import REVIEWED
from emendo.report.tallies.file import FileTally
from emendo.report.tallies.weights import STAGES
from emendo.workflows.job import Job
from emendo.workflows.messages import from_message, to_messages
from emendo.workflows.spool import spool
from emendo_client import Client, pinned
from emendo_client.columns import (
    FINAL_WEIGHT,
)
from emendo_client.editing import edited_variables, with_chunks
from emendo_client.errors import InvalidRequest, InvalidTable
from emendo_client.plans import Sink, Stream
from emendo_client.v1 import editing_service_pb2 as pb
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Variable
from emendo_client.v1.table_pb2 import Table


def tallied(
    client: Client,
    model: ModelInfo,
    job: Job,
    replace_flagged: bool,
    final_weights: str | None,
    reading: Reading,
    listener: Listener = terminal.NOTICES,
) -> tuple[FileTally, list[Table], list[str]]:
    """Return the tally, the chunks of the review list, and the service's notices."""
    with (
        spool(Table) as sent,
        spool(Table) as adjusted,
        spool(pb.ImputeResponse) as imputed,
        spool(pb.DetectOutliersResponse) as detected,
    ):

        def send(method: str, options: Message, replies: Sink) -> None:
            with job.placing_errors():
                client.call(Stream(method, lambda: with_chunks(options, sent), replies))

        for chunk in job.chunks():
            sent.append(chunk)
        for chunk in _joined(final_weights, sent, job, reading, listener) if final_weights else ():
            adjusted.append(chunk)
        job.show("Imputing", None)
        reference = pinned(model)
        options = pb.ImputeRequest(model=reference, replace_flagged=replace_flagged)
        send("ImputeStream", options, imputed)
        edited = edited_variables(model, _names(reply.table for reply in imputed))
        if not edited:
            raise InvalidRequest(f"{reference} edits no variable, so there is nothing to report.")
        tally = FileTally(model, edited, _names(adjusted))
        job.show("Checking", None)
        review = pb.ReviewOptions(limit=REVIEWED) if tally.numbers else None
        checks = pb.DetectOutliersRequest(model=reference, review=review)
        send("DetectOutliersStream", checks, detected)
        job.show("Counting", None)
        tally.read(sent, (r.table for r in detected), (r.table for r in imputed), adjusted)
        listed = [reply.review for reply in detected if reply.review.columns]
        return tally, listed, [notice for reply in imputed for notice in reply.notices]


def _names(chunks: Iterable[Table]) -> list[str]:
    return [column.name for column in next(iter(chunks), Table()).columns]


def _joined(
    name: str, sent: Iterable[Table], job: Job, reading: Reading, listener: Listener
) -> Iterator[Table]:
    """Yield the weights of each stage for the records that were sent, in their order."""
    ids = job.source.needs.ids
    if not ids:
        raise InvalidRequest("--final-weights joins records by id, but the spec has no `id`.")
    needs = Needs([*ids, *STAGES], ids, dict.fromkeys(STAGES, Variable(type="number")))
    with opened(name, needs, Reading(decimal=reading.decimal), listener) as source:
        if FINAL_WEIGHT not in source.positions:
            raise source.lacking(FINAL_WEIGHT)
        lookup = Lookup(source)
    for chunk in sent:
        keys = from_message(Table(columns=[c for c in chunk.columns if c.name in ids]))
        rows = lookup.rows_of(keys)
        stages = {stage: lookup.cells(stage, rows) for stage in STAGES if stage in lookup.columns}
        for stage, cells in stages.items():
            empty = (
                pc.equal(cells, "")
                if arrays.is_text(cells)
                else pc.is_null(cells, nan_is_null=True)
            )
            if (row := pc.index(empty, pa.scalar(True)).as_py()) >= 0:
                record = "/".join(arrays.as_text(keys[key])[row].as_py() for key in ids)[:60]
                raise InvalidTable(f'{name}: it has no {stage} for the record "{record}".')
        yield from to_messages(stages)
    if (others := len(lookup) - job.source.rows) > 0:
        job.source.file.notices[
            f"It lacks {counted(others, 'record')} of {name}, whose weights are left out."
        ] = None
