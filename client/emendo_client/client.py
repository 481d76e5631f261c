"""The blocking client."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from emendo_client import capture, drafting, editing, estimates, evaluation, stored
from emendo_client.capture import Record, RecordEdit
from emendo_client.errors import EmendoError, Unavailable
from emendo_client.plans import Patience, Plan, Stream, Unary, as_method
from emendo_client.transport import Transport
from emendo_client.v1.capture_pb2 import EditRecordRequest

P = ParamSpec("P")
T = TypeVar("T")


def _blocking(plan: Callable[P, Plan[T]]) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **options: P.kwargs) -> T:
        return self.run(plan(*args, **options))

    return as_method(method, plan)


class Client:
    """Calls emendo through a transport. Threads may share one. `connect` makes one for a server."""

    def __init__(self, transport: Transport, patience: Patience | None = None) -> None:
        self.transport = transport
        self.patience = patience or Patience()

    draft = _blocking(drafting.draft)
    fit = _blocking(editing.fit)
    detect = _blocking(editing.detect)
    impute = _blocking(editing.impute)
    calibrate = _blocking(editing.calibrate)
    estimate = _blocking(estimates.estimate)
    evaluate = _blocking(evaluation.evaluate)
    edit = _blocking(capture.edit)
    get_model = _blocking(stored.get_model)
    get_weight_set = _blocking(stored.get_weight_set)
    list_stored = _blocking(stored.list_stored)
    publish = _blocking(stored.publish)
    delete = _blocking(stored.delete)
    prune = _blocking(stored.prune)
    restore = _blocking(stored.restore)
    export = _blocking(stored.export)
    import_ = _blocking(stored.import_)
    look_up_weight = _blocking(stored.look_up_weight)

    def edit_stream(
        self, model: str, records: Iterable[Record | EditRecordRequest]
    ) -> Iterator[RecordEdit | EmendoError]:
        """Edit records in order, as they come. A failed one gives its error; the rest go on."""
        requests = (capture.stream_request(model, record) for record in records)
        replies = self.transport.stream("EditRecordStream", requests, self.patience.table_timeout)
        yield from map(capture.stream_result, replies)

    def within(self, seconds: float) -> "Client":
        """Return a client on the same connection with another deadline for every call."""
        return Client(
            self.transport, replace(self.patience, timeout=seconds, table_timeout=seconds)
        )

    def run(self, plan: Plan[T]) -> T:
        reply = None
        while True:
            try:
                rpc = plan.send(reply)
            except StopIteration as end:
                result: T = end.value
                return result
            reply = self.call(rpc)

    def call(self, rpc: Unary | Stream) -> Any:
        """Make one RPC on bare messages, retrying while the service is unavailable."""
        for pause, timeout in self.patience.attempts(rpc):
            if pause:
                time.sleep(pause)
            try:
                return self._attempt(rpc, timeout)
            except Unavailable as error:
                failure = error
        raise failure

    def _attempt(self, rpc: Unary | Stream, timeout: float | None) -> Any:
        if isinstance(rpc, Unary):
            return self.transport.unary(rpc.method, rpc.request, timeout)
        rpc.replies.clear()
        for reply in self.transport.stream(rpc.method, rpc.requests(), timeout):
            rpc.replies.append(reply)
        return rpc.replies

    def close(self) -> None:
        if close := getattr(self.transport, "close", None):
            close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()
