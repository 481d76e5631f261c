"""Calls on whole tables: fit, detect, impute and calibrate.

A table is a pandas or Polars DataFrame, an Arrow Table, a dict of columns or a list of dicts.
Results have the same shape.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from google.protobuf.message import Message

from emendo_client import codec
from emendo_client.answer_table import for_specs
from emendo_client.caller_table import CallerTable
from emendo_client.columns import Suffix, id_columns, named_columns
from emendo_client.display import Summary, counted, prints_as, weight_set_summary
from emendo_client.errors import EmendoError
from emendo_client.plans import Plan, Stream
from emendo_client.specs import SpecSource, load_spec
from emendo_client.stored import get_model, pinned
from emendo_client.tables import records_of
from emendo_client.v1 import editing_service_pb2 as pb
from emendo_client.v1.classification_tree_pb2 import CountEstimate
from emendo_client.v1.evaluation_pb2 import EvaluateResponse
from emendo_client.v1.imputation_pb2 import PooledTotal
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec
from emendo_client.v1.table_pb2 import Table
from emendo_client.v1.weights_pb2 import CalibrateWeightsRequest, WeightSetInfo, WeightsSpec

T = TypeVar("T")
OnProgress = Callable[[str, float], None]
"""Called with a stage in words and the share that is done."""


def _summary(result: "Detection[Any] | Imputation[Any]") -> Summary:
    def size(table: Any) -> str:
        records = records_of(table)
        return f"{counted(records.rows, 'row')}, {counted(len(records.names), 'column')}"

    parts: dict[str, Iterable[str]] = {
        name: [size(table)]
        for name in ("table", "review", "audit")
        if (table := getattr(result, name, None)) is not None
    }
    if isinstance(result, Imputation):
        parts["tables"] = [f"{len(result.tables)} imputations"] if result.tables[1:] else []
        parts["changes"] = (
            f"{c.name}: total {c.reported:,.1f} as reported, {c.edited:,.1f} as edited"
            for c in result.changes
            if c.replaced or c.filled
        )
    return f"{type(result).__name__} by {result.model}", parts | {"notices": result.notices}


@prints_as(_summary)
@dataclass(frozen=True)
class Detection(Generic[T]):
    """`model` is the `name@version` that answered."""

    table: T
    model: str
    notices: list[str]
    review: T | None


@prints_as(_summary)
@dataclass(frozen=True)
class Imputation(Generic[T]):
    """`tables` holds one completed table for each imputation.

    `changes` says how far editing moved each number's total. `totals` pools several imputations.
    """

    tables: list[T]
    model: str
    notices: list[str]
    audit: T | None
    totals: list[PooledTotal]
    counts: list[CountEstimate]
    changes: list[pb.TotalChange] = field(default_factory=list)

    @property
    def table(self) -> T:
        return self.tables[0]


@prints_as(lambda weights: weight_set_summary(weights.info))
@dataclass(frozen=True)
class Weights(Generic[T]):
    table: T
    info: WeightSetInfo


def with_chunks(options: Message, chunks: Iterable[Table]) -> Iterator[Message]:
    """Yield the requests of a table stream: the options, and then one for each chunk."""
    yield options
    kind: Any = type(options)
    for chunk in chunks:
        yield kind(table=chunk)


class Watched(list[Any]):
    """The replies of a stream, whose progress is passed on as it arrives."""

    def __init__(self, on_progress: OnProgress | None) -> None:
        self._on_progress = on_progress

    def append(self, reply: Any, /) -> None:
        if self._on_progress and isinstance(reply, EvaluateResponse):
            self._on_progress("Evaluating", reply.done)
        elif self._on_progress and reply.HasField("progress"):
            self._on_progress(reply.progress.stage, reply.progress.done)
        super().append(reply)


def fit(
    spec: SpecSource[Spec],
    table: Any = None,
    *,
    publish: bool = True,
    on_progress: OnProgress | None = None,
    max_warning_rise: float | None = None,
) -> Plan[ModelInfo]:
    """Fit a model and store it under the spec's name. A spec of rules alone needs no table.

    With `max_warning_rise`, it is published only if the share of records that get a warning is at
    most that much above the published version's. The result's `comparison` says what changed.
    """
    options = pb.FitModelRequest(
        spec=load_spec(spec, Spec), publish=publish, max_warning_rise=max_warning_rise
    )
    records = None if table is None else for_specs(records_of(table), options.spec)
    wanted = set(named_columns(options.spec))
    replies: list[pb.FitModelResponse] = yield Stream(
        "FitModelStream",
        lambda: with_chunks(options, records.chunks(wanted) if records else ()),
        Watched(on_progress),
    )
    return replies[-1].model


def detect(
    model: str,
    table: T,
    *,
    review: bool = False,
    review_limit: int | None = None,
    domains: Sequence[str] = (),
    replace_flagged: bool = False,
) -> Plan[Detection[T]]:
    """Score and flag each value. Any review option also asks for the review list.

    With `replace_flagged`, that is ranked by the errors left after replacing flagged values.
    """
    info = yield from get_model(model)
    records = for_specs(records_of(table), info.spec)
    domains = [domains] if isinstance(domains, str) else domains
    options = pb.DetectOutliersRequest(model=pinned(info))
    if review or review_limit is not None or domains or replace_flagged:
        options.review.CopyFrom(pb.ReviewOptions(limit=review_limit, domains=domains))
        options.review.replace_flagged = replace_flagged
    wanted = {*info.columns, *domains}
    replies = yield Stream(
        "DetectOutliersStream", lambda: with_chunks(options, records.chunks(wanted))
    )
    found = _one_row_each(records, (reply.table for reply in replies))
    listed = _side_table(records, (r.review for r in replies), options.HasField("review"))
    notices = [notice for reply in replies for notice in reply.notices]
    return Detection(records.aligned(found, id_columns(info.spec)), pinned(info), notices, listed)


def impute(
    model: str,
    table: T,
    *,
    replace_flagged: bool = False,
    audit: bool = False,
    imputations: int | None = None,
    variance: bool = False,
) -> Plan[Imputation[T]]:
    """Return a copy of the table with its gaps filled, and with a status for each edited cell."""
    info = yield from get_model(model)
    records = for_specs(records_of(table), info.spec)
    options = pb.ImputeRequest(
        model=pinned(info),
        replace_flagged=replace_flagged,
        audit=audit,
        imputations=imputations,
        variance=variance,
    )
    wanted = set(info.columns)
    replies = yield Stream("ImputeStream", lambda: with_chunks(options, records.chunks(wanted)))
    return Imputation(
        tables=[
            _merged(records, info, imputed_chunks(replies, number))
            for number in range(imputations or 1)
        ],
        model=pinned(info),
        notices=[notice for reply in replies for notice in reply.notices],
        audit=_side_table(records, (reply.audit for reply in replies), audit),
        totals=[total for reply in replies for total in reply.totals],
        counts=[count for reply in replies for count in reply.counts],
        changes=[change for reply in replies for change in reply.changes],
    )


def calibrate(spec: SpecSource[WeightsSpec], table: T, *, publish: bool = True) -> Plan[Weights[T]]:
    """Compute final weights and store them under the spec's name."""
    options = CalibrateWeightsRequest(spec=load_spec(spec, WeightsSpec), publish=publish)
    records, wanted = records_of(table), set(named_columns(options.spec))
    if options.spec.outliers.model:
        info = yield from get_model(options.spec.outliers.model)
        records, wanted = for_specs(records, info.spec), {*wanted, *info.columns}
    replies = yield Stream(
        "CalibrateWeightsStream", lambda: with_chunks(options, records.chunks(wanted))
    )
    weights = _one_row_each(records, (reply.table for reply in replies))
    return Weights(records.aligned(weights, id_columns(options.spec)), replies[-1].weight_set)


def imputed_chunks(replies: Iterable[pb.ImputeResponse], number: int) -> Iterator[Table]:
    """Yield the chunks of one imputation, counted from 0."""
    for reply in replies:
        if reply.table.columns:
            yield reply.further_tables[number - 1] if number else reply.table


def edited_variables(info: ModelInfo, names: Sequence[str]) -> list[str]:
    """Return the variables to overwrite by `T_changed`, given the columns of an `Impute` reply."""
    return [
        name for name in names if name in info.spec.variables and Suffix.CHANGED.of(name) in names
    ]


def _merged(records: CallerTable, info: ModelInfo, chunks: Iterable[Table]) -> Any:
    columns = _one_row_each(records, chunks)
    changes = {}
    for name in edited_variables(info, list(columns)):
        changed = columns.pop(Suffix.CHANGED.of(name))
        if name in records.names:
            values = columns.pop(name)
            changes[name] = {row: values[row] for row, flag in enumerate(changed) if flag}
    ids = id_columns(info.spec)
    return records.edited(changes, {n: cells for n, cells in columns.items() if n not in ids})


def _one_row_each(records: CallerTable, chunks: Iterable[Table]) -> dict[str, list[Any]]:
    columns = codec.columns_of(chunks)
    for name, cells in columns.items():
        if len(cells) != records.rows:
            raise EmendoError(f'The reply has {len(cells)} cells of "{name}", not {records.rows}.')
    return columns


def _side_table(records: CallerTable, chunks: Iterable[Table], asked: bool) -> Any:
    return records.shaped(codec.columns_of(chunks)) if asked else None
