"""The call that scores specs against the true file, or by masking known values."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from emendo.app.chunks import Chunk, table_in
from emendo.app.context import App
from emendo.editing.fitting.fit import fit
from emendo.evaluation.comparison import compare_with_truth
from emendo.evaluation.options import Options
from emendo.evaluation.population import Population
from emendo.evaluation.simulation import Simulation
from emendo.evaluation.truth import errors_of_truth
from emendo.records.table import Table, concatenate
from emendo_client.errors import EmendoError, InvalidRequest, InvalidTable
from emendo_client.v1.evaluation_pb2 import EvaluateRequest, EvaluateResponse


def evaluate(app: App, requests: Iterable[EvaluateRequest | Chunk]) -> Iterator[EvaluateResponse]:
    first, table, truth = _received(requests)
    options = Options.read(first, has_truth=bool(truth.columns))
    if not len(table):
        raise InvalidTable("The table has no records.")
    if options.masks:
        yield from _simulate(first, table, truth, options)
        return
    for position, spec in enumerate(first.specs):
        with _errors_of_spec(first, position):
            evaluation = compare_with_truth(spec, table, truth, options)
        yield EvaluateResponse(evaluations=[evaluation], done=(position + 1) / len(first.specs))


def _simulate(
    request: EvaluateRequest, table: Table, truth: Table, options: Options
) -> Iterator[EvaluateResponse]:
    models = []
    for position, spec in enumerate(request.specs):
        with _errors_of_spec(request, position):
            models.append(fit(spec, table))
    population = Population.of(models, table, truth, options)
    yield EvaluateResponse(notices=population.notices)
    for position, model in enumerate(models):
        with _errors_of_spec(request, position):
            simulation = Simulation(model, population, options)
            for repeat in range(options.repeats):
                simulation.run(repeat)
                done = (position + (repeat + 1) / options.repeats) / len(models)
                yield EvaluateResponse(done=done)
        yield EvaluateResponse(evaluations=[simulation.evaluation()], done=done)


def _received(requests: Iterable[EvaluateRequest | Chunk]) -> tuple[EvaluateRequest, Table, Table]:
    first, tables, truths = None, [], []
    for request in requests:
        first = first or request
        tables.append(table_in(request, "table"))
        with errors_of_truth():
            truths.append(table_in(request, "truth"))
    if not isinstance(first, EvaluateRequest):
        raise InvalidRequest("The stream has no message.")
    return first, concatenate(tables), concatenate(truths)


@contextmanager
def _errors_of_spec(request: EvaluateRequest, position: int) -> Iterator[None]:
    """Say which of several specs any error of the block is about."""
    try:
        yield
    except EmendoError as error:
        if len(request.specs) == 1:
            raise
        raise error.prefixed(f'Spec {position + 1} ("{request.specs[position].name}"): ') from None
