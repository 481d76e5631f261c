"""The call that scores specs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emendo_client.answer_table import for_specs
from emendo_client.columns import named_columns
from emendo_client.editing import OnProgress, Watched
from emendo_client.plans import Plan, Stream
from emendo_client.specs import SpecSource, load_spec
from emendo_client.tables import records_of
from emendo_client.v1.evaluation_pb2 import EvaluateRequest, EvaluateResponse, Masking
from emendo_client.v1.spec_pb2 import Spec


def evaluate(
    specs: SpecSource[Spec] | Sequence[SpecSource[Spec]],
    table: Any,
    truth: Any = None,
    *,
    masking: Masking | Mapping[str, Any] | None = None,
    keep_flagged: bool = False,
    transform: str | None = None,
    threshold_on: str | None = None,
    thresholds: Sequence[float] = (),
    degrees_of_freedom: str | None = None,
    on_progress: OnProgress | None = None,
    points: bool = False,
) -> Plan[EvaluateResponse]:
    """Score one spec or several against the true table or, without one, by masking known values."""
    listed = specs if isinstance(specs, Sequence) and not isinstance(specs, str) else [specs]
    options = EvaluateRequest(
        specs=[load_spec(spec, Spec) for spec in listed],
        masking=None if masking is None else load_spec(masking, Masking),
        keep_flagged=keep_flagged,
        transform=transform,
        threshold_on=threshold_on,
        thresholds=thresholds,
        degrees_of_freedom=degrees_of_freedom,
        points=points,
    )
    wanted = {name for spec in options.specs for name in named_columns(spec)}
    wanted.update(named_columns(options.masking))
    records = for_specs(records_of(table), *options.specs)
    true = None if truth is None else for_specs(records_of(truth), *options.specs)

    def requests() -> Iterator[EvaluateRequest]:
        yield options
        yield from (EvaluateRequest(table=chunk) for chunk in records.chunks(wanted))
        yield from (EvaluateRequest(truth=chunk) for chunk in (true.chunks(wanted) if true else ()))

    merged = EvaluateResponse()
    for reply in (yield Stream("EvaluateStream", requests, Watched(on_progress))):
        merged.MergeFrom(reply)
    return merged
