"""Impute: fill a table's gaps and, on request, replace its flagged values."""

from collections.abc import Iterable, Iterator
from functools import partial

from emendo.app.chunks import opened, pieces
from emendo.app.context import App
from emendo.editing.batch.batches import File, Sequencer
from emendo.editing.batch.count_variance import CountVariance
from emendo.editing.batch.notices import FileNotices
from emendo.editing.batch.output_columns import audit_columns, imputation_columns
from emendo.editing.batch.pooled_totals import PooledTotals
from emendo.editing.batch.runner import completed
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import settle
from emendo.records.table import Table
from emendo_client.errors import InvalidRequest
from emendo_client.v1.editing_service_pb2 import ImputeRequest, ImputeResponse

MAX_IMPUTATIONS = 100


def impute(app: App, requests: Iterable[ImputeRequest]) -> Iterator[ImputeResponse]:
    first, chunks = opened(requests)
    model = app.models.get(first.model)
    schema, imputations = model.schema, _imputations(model, first)
    numbers = [j for j in schema.edited if schema.variables[j].is_numeric]
    names = [schema.variables[j].name for j in numbers]
    totals = PooledTotals(names, imputations) if imputations else None
    counts = CountVariance(model, first.replace_flagged) if first.variance else None
    file = File(model, chunks, copies=max(imputations, 1))
    sequencer, notices = Sequencer(file), FileNotices(model)
    reply = partial(ImputeResponse, model=model.info.name, version=model.info.version)

    def replies(stretches: Iterable[list[Table]]) -> Iterator[ImputeResponse]:
        for tables in stretches:
            for table, *further in pieces(tables):
                yield reply(table=table, further_tables=further)

    for batch, copies in completed(model, file, imputations):
        results = [settle(schema, work, first.replace_flagged) for work in copies]
        notices.add(batch.table, copies[0], results[0])
        if totals is not None:
            for index, result in enumerate(results):
                totals.add(index, result.values[:, numbers], batch.records.weights)
        if counts is not None:
            counts.add(copies[0])
        columns = partial(imputation_columns, model, batch.table)
        yield from replies(sequencer.add(batch, list(map(columns, copies, results))))
        if first.audit:
            for (audit,) in pieces([audit_columns(model, batch.table, copies[0], results[0])]):
                yield reply(audit=audit)
    yield from replies(sequencer.finish())
    yield reply(
        notices=notices.result(),
        changes=notices.totals.result(),
        totals=totals.result() if totals else (),
        counts=counts.result() if counts else (),
    )


def _imputations(model: Model, request: ImputeRequest) -> int:
    if not request.HasField("imputations"):
        return 0
    if not 2 <= request.imputations <= MAX_IMPUTATIONS:
        raise InvalidRequest(f"imputations must be from 2 to {MAX_IMPUTATIONS}.", "imputations")
    if request.variance:
        problem = (
            "variance is the formula for a single imputation, so it cannot go with imputations."
        )
        raise InvalidRequest(problem, "variance")
    for step in model.steps:
        if (imputer := step.imputers[0]) is not None and not imputer.is_random:
            raise InvalidRequest(
                f'{step.plan.path} imputes by "{step.plan.imputation}" with no random draw, so '
                "several imputations would understate the variance. Use a donor method, or draw "
                "residuals.",
                "imputations",
            )
    return request.imputations
