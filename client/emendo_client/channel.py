"""The transports that call a server over gRPC."""

import asyncio
import queue
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import grpc
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from emendo_client.endpoint import Endpoint
from emendo_client.status import from_status
from emendo_client.v1 import editing_service_pb2, store_service_pb2


class _Channel:
    def __init__(self, endpoint: Endpoint) -> None:
        self._address, self._metadata = endpoint.target, endpoint.metadata
        if endpoint.credentials is None:
            self._channel = grpc.insecure_channel(endpoint.target, endpoint.options)
        else:
            self._channel = grpc.secure_channel(
                endpoint.target, endpoint.credentials, endpoint.options
            )
        self._unary = _callables(self._channel.unary_unary)
        self._stream = _callables(self._channel.stream_stream)

    def _open(
        self, method: str, requests: Iterable[Message], timeout: float | None
    ) -> tuple[Iterator[Message], Callable[[], object]]:
        """Start a stream. Return its replies, and the function that cancels it."""
        raised: list[Exception] = []
        started: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def sent() -> Iterator[Message]:
            # gRPC reads this on a thread of its own, and would log an error and swallow it.
            try:
                yield from requests
            except Exception as error:
                raised.append(error)
                started.get().cancel()  # ending the stream instead would pass off half a table

        def replies() -> Iterator[Message]:
            try:
                yield from call
            except grpc.RpcError as failure:
                raise raised[0] if raised else from_status(failure, self._address) from None

        call = self._stream[method](sent(), timeout=timeout, metadata=self._metadata)
        started.put(call)
        return replies(), call.cancel


def _callables(make: Callable[..., Any]) -> dict[str, Any]:
    """Return what calls each RPC, by its bare name."""
    return {
        method.name: make(
            f"/{service.full_name}/{method.name}",
            GetMessageClass(method.input_type).SerializeToString,
            GetMessageClass(method.output_type).FromString,
        )
        for stubs in (editing_service_pb2, store_service_pb2)
        for service in stubs.DESCRIPTOR.services_by_name.values()
        for method in service.methods
    }


class GrpcTransport(_Channel):
    def unary(self, method: str, request: Message, timeout: float | None) -> Message:
        try:
            reply: Message = self._unary[method](request, timeout=timeout, metadata=self._metadata)
        except grpc.RpcError as failure:
            raise from_status(failure, self._address) from None
        return reply

    def stream(
        self, method: str, requests: Iterable[Message], timeout: float | None
    ) -> Iterator[Message]:
        replies, cancel = self._open(method, requests, timeout)
        try:
            yield from replies
        finally:
            cancel()

    def close(self) -> None:
        self._channel.close()


class AsyncGrpcTransport(_Channel):
    """Awaits the blocking channel's futures and threads.

    `grpc.aio` loses the server's status when a stream is refused while the client is still
    writing (grpc/grpc#36066), which is how every bad table is refused.
    """

    async def unary(self, method: str, request: Message, timeout: float | None) -> Message:
        loop, done = asyncio.get_running_loop(), asyncio.Event()

        def wake(_: object) -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(done.set)

        call = self._unary[method].future(request, timeout=timeout, metadata=self._metadata)
        call.add_done_callback(wake)
        try:
            await done.wait()
            reply: Message = call.result()
        except grpc.RpcError as failure:
            raise from_status(failure, self._address) from None
        finally:
            call.cancel()
        return reply

    async def stream(
        self, method: str, requests: AsyncIterable[Message], timeout: float | None
    ) -> AsyncIterator[Message]:
        wanted: asyncio.Queue[Future[Message | None]] = asyncio.Queue()
        loop, ended = asyncio.get_running_loop(), Future[Message | None]()

        def pulled() -> Message | None:
            request: Future[Message | None] = Future()
            loop.call_soon_threadsafe(wanted.put_nowait, request)
            wait([request, ended], return_when=FIRST_COMPLETED)
            return request.result() if request.done() else None

        supplying = asyncio.create_task(_supply(aiter(requests), wanted))
        replies, cancel = self._open(method, iter(pulled, None), timeout)
        reader = ThreadPoolExecutor(1)
        try:
            while (reply := await loop.run_in_executor(reader, next, replies, None)) is not None:
                yield reply
        finally:
            cancel()
            ended.set_result(None)
            supplying.cancel()
            reader.shutdown(wait=False)

    async def close(self) -> None:
        await asyncio.to_thread(self._channel.close)


async def _supply(
    requests: AsyncIterator[Message], wanted: "asyncio.Queue[Future[Message | None]]"
) -> None:
    """Make each request on the loop, when gRPC's thread asks for it."""
    while True:
        request = await wanted.get()
        try:
            request.set_result(await anext(requests, None))
        except Exception as error:
            request.set_exception(error)
