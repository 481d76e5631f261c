"""Detect and impute a file for the report, and count what that did to it."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.listener import Listener
from emendo.formats.lookup import Lookup
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo.formats.source import opened
from emendo.records.spool import Spool
from emendo.records.table import Table, from_arrow, to_arrow
from emendo.report.page import REVIEWED
from emendo.report.tallies.file import FileTally
from emendo.report.tallies.weights import STAGES
from emendo.workflows.job import Job
from emendo.workflows.results import column_names
from emendo.workflows.table_calls import Replies, call
from emendo_client import Client, pinned
from emendo_client.columns import FINAL_WEIGHT
from emendo_client.editing import edited_variables
from emendo_client.errors import InvalidRequest, InvalidTable
from emendo_client.v1 import editing_service_pb2 as pb
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Variable


def tallied(
    client: Client,
    model: ModelInfo,
    job: Job,
    replace_flagged: bool,
    final_weights: str | None,
    reading: Reading,
    listener: Listener,
) -> tuple[FileTally, list[Table], list[str]]:
    """Return the tally, the chunks of the review list, and the service's notices."""
    sent, adjusted, imputed, detected = Spool(), Spool(), Replies(), Replies()
    for chunk in job.tables():
        sent.add([chunk])
    if final_weights:
        for chunk in _joined(final_weights, sent.tables(), job, reading, listener):
            adjusted.add([chunk])
    job.show("Imputing", None)
    reference = pinned(model)
    options = pb.ImputeRequest(model=reference, replace_flagged=replace_flagged)
    with job.placing_errors():
        call(client, "ImputeStream", options, imputed, table=sent.tables)
    edited = edited_variables(model, column_names(imputed.table()))
    if not edited:
        raise InvalidRequest(f"{reference} edits no variable, so there is nothing to report.")
    tally = FileTally(model, edited, column_names(adjusted.tables))
    job.show("Checking", None)
    review = pb.ReviewOptions(limit=REVIEWED) if tally.numbers else None
    checks = pb.DetectOutliersRequest(model=reference, review=review)
    with job.placing_errors():
        call(client, "DetectOutliersStream", checks, detected, table=sent.tables)
    job.show("Counting", None)
    tally.read(sent.tables(), detected.table()(), imputed.table()(), adjusted.tables())
    return tally, list(detected.table("review")()), imputed.notices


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
        keys = to_arrow(Table({key: chunk[key] for key in ids}))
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
        yield from_arrow(stages)
    if (others := len(lookup) - job.source.rows) > 0:
        job.source.file.notices[
            f"It lacks {counted(others, 'record')} of {name}, whose weights are left out."
        ] = None
