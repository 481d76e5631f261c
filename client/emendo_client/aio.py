"""The asyncio client. It has the blocking client's methods, to be awaited."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Callable, Coroutine, Iterable
from dataclasses import replace
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

from emendo_client import capture, drafting, editing, estimates, evaluation, stored
from emendo_client.capture import Record, RecordEdit
from emendo_client.channel import AsyncGrpcTransport
from emendo_client.errors import EmendoError, Unavailable
from emendo_client.plans import Patience, Plan, Stream, Unary, as_method
from emendo_client.v1.capture_pb2 import EditRecordRequest

P = ParamSpec("P")
T = TypeVar("T")


def _awaited(
    plan: Callable[P, Plan[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def method(self: "AsyncClient", /, *args: P.args, **options: P.kwargs) -> T:
        return await self.run(plan(*args, **options))

    return as_method(method, plan)


class AsyncClient:
    """Tables are encoded and decoded on a thread, so a large one does not hold up the loop."""

    def __init__(self, transport: AsyncGrpcTransport, patience: Patience | None = None) -> None:
        self.transport = transport
        self.patience = patience or Patience()

    draft = _awaited(drafting.draft)
    fit = _awaited(editing.fit)
    detect = _awaited(editing.detect)
    impute = _awaited(editing.impute)
    calibrate = _awaited(editing.calibrate)
    estimate = _awaited(estimates.estimate)
    evaluate = _awaited(evaluation.evaluate)
    edit = _awaited(capture.edit)
    get_model = _awaited(stored.get_model)
    get_weight_set = _awaited(stored.get_weight_set)
    list_stored = _awaited(stored.list_stored)
    publish = _awaited(stored.publish)
    delete = _awaited(stored.delete)
    prune = _awaited(stored.prune)
    restore = _awaited(stored.restore)
    export = _awaited(stored.export)
    import_ = _awaited(stored.import_)
    look_up_weight = _awaited(stored.look_up_weight)

    async def edit_stream(
        self,
        model: str,
        records: Iterable[Record | EditRecordRequest] | AsyncIterable[Record | EditRecordRequest],
    ) -> AsyncIterator[RecordEdit | EmendoError]:
        """Edit records in order, as they come. A failed one gives its error; the rest go on."""
        requests = (capture.stream_request(model, record) async for record in _each(records))
        timeout = self.patience.table_timeout
        async for reply in self.transport.stream("EditRecordStream", requests, timeout):
            yield capture.stream_result(reply)

    def within(self, seconds: float) -> "AsyncClient":
        """Return a client on the same connection with another deadline for every call."""
        patience = replace(self.patience, timeout=seconds, table_timeout=seconds)
        return AsyncClient(self.transport, patience)

    async def run(self, plan: Plan[T]) -> T:
        rpc, result = _advance(plan, None)
        while rpc:
            reply = await self.call(rpc)
            if isinstance(rpc, Unary):
                rpc, result = _advance(plan, reply)
            else:
                rpc, result = await asyncio.to_thread(_advance, plan, reply)
        return cast(T, result)

    async def call(self, rpc: Unary | Stream) -> Any:
        """Make one RPC on bare messages, retrying while the service is unavailable."""
        for pause, timeout in self.patience.attempts(rpc):
            if pause:
                await asyncio.sleep(pause)
            try:
                return await self._attempt(rpc, timeout)
            except Unavailable as error:
                failure = error
        raise failure

    async def _attempt(self, rpc: Unary | Stream, timeout: float | None) -> Any:
        if isinstance(rpc, Unary):
            return await self.transport.unary(rpc.method, rpc.request, timeout)
        rpc.replies.clear()
        async for reply in self.transport.stream(rpc.method, _off_the_loop(rpc), timeout):
            rpc.replies.append(reply)
        return rpc.replies

    async def close(self) -> None:
        await self.transport.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *raised: object) -> None:
        await self.close()


def _advance(plan: Plan[T], reply: Any) -> tuple[Unary | Stream | None, T | None]:
    try:
        return plan.send(reply), None
    except StopIteration as end:
        return None, end.value


async def _off_the_loop(rpc: Stream) -> AsyncIterator[Any]:
    requests = iter(await asyncio.to_thread(rpc.requests))
    while (request := await asyncio.to_thread(next, requests, None)) is not None:
        yield request


async def _each(items: Iterable[T] | AsyncIterable[T]) -> AsyncIterator[T]:
    if isinstance(items, AsyncIterable):
        async for item in items:
            yield item
    else:
        for item in items:
            yield item
