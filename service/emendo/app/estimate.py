"""Estimate: the table to publish, with its standard errors."""

from collections.abc import Iterable, Iterator

from emendo.app.chunks import Chunk, table_in
from emendo.app.context import App
from emendo.app.weights import robustness_weights
from emendo.estimation import estimates
from emendo.methods.arrays import Floats
from emendo.records.table import Table, concatenate
from emendo_client.errors import InvalidRequest, InvalidTable
from emendo_client.v1.estimates_pb2 import EstimateRequest, EstimateResponse
from emendo_client.v1.weights_pb2 import OutlierWeights, WeightSetInfo

MAX_IMPUTATIONS = 100
_TABLES = ("table", "further_imputations", "previous")


def estimate(
    app: App, requests: Iterable[EstimateRequest | Chunk]
) -> Iterator[EstimateResponse | Chunk]:
    first, table, further, previous = _received(requests)
    if not first.HasField("spec"):
        raise InvalidRequest("The request has no spec.", "spec")
    if first.HasField("previous_spec") and not previous.columns:
        raise InvalidRequest("--previous-spec has no effect without --previous.", "previous_spec")

    def robustness(options: OutlierWeights, records: Table) -> Floats:
        return robustness_weights(app, options, records, WeightSetInfo())

    done = estimates.estimate(
        first.spec,
        [table, *_split(further, len(table))],
        previous=previous if previous.columns else None,
        previous_spec=first.previous_spec if first.HasField("previous_spec") else None,
        most_drivers=first.drivers,
        robustness=robustness,
    )
    yield Chunk(EstimateResponse(), {"table": [done.table]})
    if done.drivers is not None:
        yield Chunk(EstimateResponse(), {"drivers": [done.drivers]})
    yield EstimateResponse(notices=done.notices)


def _received(
    requests: Iterable[EstimateRequest | Chunk],
) -> tuple[EstimateRequest, Table, Table, Table]:
    first, chunks = None, {name: list[Table]() for name in _TABLES}
    for request in requests:
        first = first or (request.message if isinstance(request, Chunk) else request)
        for name, tables in chunks.items():
            tables.append(table_in(request, name))
    if not isinstance(first, EstimateRequest):
        raise InvalidRequest("The stream ended before its first message.")
    table, further, previous = (Table(concatenate(chunks.pop(n)).columns) for n in _TABLES)
    return first, table, further, previous


def _split(further: Table, size: int) -> list[Table]:
    if not size:
        raise InvalidTable("The table has no records.")
    count, rest = divmod(len(further), size)
    if rest or count >= MAX_IMPUTATIONS:
        raise InvalidTable(
            f"further_imputations has {len(further):,} records. It must hold the table's {size:,} "
            f"once for each further imputation, up to {MAX_IMPUTATIONS - 1} times.",
            "further_imputations",
        )
    return [Table(further.take(slice(k * size, (k + 1) * size)).columns) for k in range(count)]
