"""Impute: fill a table's gaps and, on request, replace its flagged values."""

from collections.abc import Iterable, Iterator
from functools import partial

from emendo.app.chunks import Chunk, opened
from emendo.app.context import App
from emendo.editing.batch.count_variance import CountVariance
from emendo.editing.batch.runner import Runner
from emendo.editing.engine.model import Model
from emendo_client.errors import InvalidRequest
from emendo_client.v1.editing_service_pb2 import ImputeRequest, ImputeResponse

MAX_IMPUTATIONS = 100


def impute(app: App, requests: Iterable[ImputeRequest | Chunk]) -> Iterator[ImputeResponse | Chunk]:
    first, chunks = opened(requests)
    model = app.models.get(first.model)
    schema, imputations = model.schema, _imputations(model, first)
    numbers = [j for j in schema.edited if schema.types[j].is_summable]
    names = [schema.variables[j].name for j in numbers]
    totals = None
    if imputations:
        from emendo.estimation.pooled_totals import PooledTotals  # It loads SciPy.

        totals = PooledTotals(names, imputations)
    counts = CountVariance(model, first.replace_flagged) if first.variance else None
    runner = Runner(model, chunks, imputations)
    reply = partial(ImputeResponse, model=model.info.name, version=model.info.version)
    for batch in runner.impute(first.replace_flagged):
        if totals is not None:
            for index, result in enumerate(batch.results):
                totals.add(index, result.values[:, numbers], batch.work.records.weights)
        if counts is not None:
            counts.add(batch.work)
        for table, *further in runner.in_order(batch):
            yield Chunk(reply(), {"table": [table], "further_tables": further})
        if first.audit:
            yield Chunk(reply(), {"audit": [runner.audit(batch)]})
    notices = [*runner.notices.result(), *(_weakened_relations(model) if imputations else ())]
    if totals and numbers and totals.is_of_a_sample:
        notices.append(
            "The standard errors of these totals know no strata, clusters or calibration. For "
            "those to publish, give all the completed files to `emendo estimate`."
        )
    yield reply(
        notices=notices,
        changes=runner.notices.totals.result(),
        totals=totals.result() if totals else (),
        counts=counts.result() if counts else (),
    )


def _weakened_relations(model: Model) -> list[str]:
    return [
        f'{step.plan.path} imputes by "{step.plan.imputation}", which does not model how its '
        "targets relate to each other. Correlations and regression coefficients among them can "
        'come out too weak. imputation = "draw" keeps them.'
        for step in model.steps
        if step.weakens_relations
    ]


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
                'several imputations would understate the variance. Use "draw" or a donor method, '
                "or draw residuals.",
                "imputations",
            )
    return request.imputations
