"""Detect and impute a file for the report, and count what that did to it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emendo.app.chunks import Chunk, encoded
from emendo.formats import arrays
from emendo.formats.listener import Listener
from emendo.formats.lookup import Lookup
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo.records.spool import Spool
from emendo.records.table import Table, as_texts, from_arrow, to_arrow
from emendo.report.masking import masked_sample
from emendo.report.page import REVIEWED
from emendo.report.tallies.file import FileTally
from emendo.report.tallies.weights import STAGES
from emendo.workflows.decisions import DecidedReplies
from emendo.workflows.job import Job
from emendo.workflows.replies import Replies
from emendo.workflows.results import column_names
from emendo.workflows.tables import opened
from emendo_client import Client, pinned
from emendo_client.codec import CHUNK_BYTES
from emendo_client.columns import FINAL_WEIGHT
from emendo_client.editing import edited_variables
from emendo_client.errors import (
    CannotFit,
    InvalidRequest,
    InvalidTable,
    LimitExceeded,
    PermissionDenied,
)
from emendo_client.plans import Stream
from emendo_client.v1 import editing_service_pb2 as pb
from emendo_client.v1.evaluation_pb2 import EvaluateRequest, Evaluation
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Variable


class Tallied(NamedTuple):
    tally: FileTally
    review: list[Table]  # the chunks of the review list
    notices: list[str]
    masking: Evaluation  # empty if no answers were hidden


def tallied(
    client: Client,
    model: ModelInfo,
    job: Job,
    replace_flagged: bool,
    final_weights: Any,
    reading: Reading,
    listener: Listener,
    masking: bool,
) -> Tallied:
    adjusted, imputed = Spool(), Replies()
    job.spool()
    if final_weights is not None:
        for chunk in _joined(final_weights, job, reading, listener):
            adjusted.add([chunk])
    job.show("Imputing", None)
    reference = pinned(model)
    options = pb.ImputeRequest(model=reference, replace_flagged=replace_flagged)
    job.send(client, "ImputeStream", options, imputed)
    edited = edited_variables(model, column_names(imputed.table()))
    if not edited:
        raise InvalidRequest(f"{reference} edits no variable, so there is nothing to report.")
    tally = FileTally(model, edited, column_names(adjusted.tables))
    job.show("Checking", None)
    review = pb.ReviewOptions(limit=REVIEWED, replace_flagged=replace_flagged)
    checks = pb.DetectOutliersRequest(model=reference, review=review)
    detected = DecidedReplies(job.decisions) if job.decisions else Replies()
    job.send(client, "DetectOutliersStream", checks, detected)
    job.show("Counting", None)
    tally.read(job.tables, detected.table()(), imputed.table()(), adjusted.tables())
    if job.decisions:
        tally.recall_gaps(job.decisions.filled_gaps())
    notices, scores = list(imputed.last.notices), Evaluation()
    if (
        masking
        and model.steps
        and (hidden := masked_sample(tally, job.tables(), detected.table()()))
    ):
        job.show("Testing the imputation", None)
        try:
            scores = _scored(client, model, *hidden)
        except (CannotFit, InvalidRequest, LimitExceeded, PermissionDenied) as error:
            notices.append(f"The accuracy of imputation was not tested. {error.message}")
    return Tallied(tally, list(detected.table("review")()), notices, scores)


def _scored(client: Client, model: ModelInfo, table: Table, truth: Table) -> Evaluation:
    """Fit the model's spec to a table, and compare its imputations with the hidden answers."""
    options = EvaluateRequest(specs=[model.spec], keep_flagged=True, points=True)
    chunks = [Chunk(EvaluateRequest(), {f: [t]}) for f, t in (("table", table), ("truth", truth))]
    replies: list[Any] = []
    client.call(Stream("EvaluateStream", lambda: encoded([options, *chunks], CHUNK_BYTES), replies))
    scores: Evaluation = replies[-1].evaluations[0]
    return scores


def _joined(weights: Any, job: Job, reading: Reading, listener: Listener) -> Iterator[Table]:
    """Yield the weights of each stage for the job's records, in their order."""
    ids = job.source.needs.ids
    if not ids:
        raise InvalidRequest("--final-weights joins records by id, but the spec has no `id`.")
    needs = Needs([*ids, *STAGES], ids, dict.fromkeys(STAGES, Variable(type="number")))
    with opened(weights, "the final weights", needs, reading, listener) as source:
        if FINAL_WEIGHT not in source.positions:
            raise source.lacking(FINAL_WEIGHT)
        lookup = Lookup(source)
    for chunk in job.tables():
        rows = lookup.rows_of(to_arrow(Table({key: chunk[key] for key in ids})))
        stages = {stage: lookup.cells(stage, rows) for stage in STAGES if stage in lookup.columns}
        for stage, cells in stages.items():
            for row in np.flatnonzero(np.isnan(arrays.figures(cells)))[:1]:
                record = "/".join(as_texts(chunk[key]).cells()[row] for key in ids)[:60]
                raise InvalidTable(f'{lookup.name}: it has no {stage} for the record "{record}".')
        yield from_arrow(stages)
    if (others := len(lookup) - job.source.rows) > 0:
        job.source.file.notices[
            f"It lacks {counted(others, 'record')} of {lookup.name}, whose weights are left out."
        ] = None
