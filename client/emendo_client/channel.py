"""The transports that call a server over gRPC."""

import asyncio
import queue
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable, Iterator
from typing import Any

import grpc
import grpc.aio
from google.protobuf.message import Message

from emendo_client.endpoint import CHANNEL_OPTIONS, Endpoint
from emendo_client.methods import METHODS
from emendo_client.status import from_status


class _Channel:
    def __init__(self, flavour: Any, endpoint: Endpoint) -> None:
        self._address, self._metadata = endpoint.target, endpoint.metadata
        if endpoint.credentials is None:
            self._channel = flavour.insecure_channel(endpoint.target, CHANNEL_OPTIONS)
        else:
            self._channel = flavour.secure_channel(
                endpoint.target, endpoint.credentials, CHANNEL_OPTIONS
            )
        self._unary = _callables(self._channel.unary_unary)
        self._stream = _callables(self._channel.stream_stream)


def _callables(make: Callable[..., Any]) -> dict[str, Any]:
    return {
        name: make(method.path, method.request.SerializeToString, method.reply.FromString)
        for name, method in METHODS.items()
    }


class GrpcTransport(_Channel):
    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(grpc, endpoint)

    def unary(self, method: str, request: Message, timeout: float | None) -> Message:
        try:
            reply: Message = self._unary[method](request, timeout=timeout, metadata=self._metadata)
        except grpc.RpcError as failure:
            raise from_status(failure, self._address) from None
        return reply

    def stream(
        self, method: str, requests: Iterable[Message], timeout: float | None
    ) -> Iterator[Message]:
        raised: list[Exception] = []
        started: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def sent() -> Iterator[Message]:
            # gRPC reads this on a thread of its own, and would log an error and swallow it.
            try:
                yield from requests
            except Exception as error:
                raised.append(error)
                started.get().cancel()  # ending the stream instead would pass off half a table

        call = self._stream[method](sent(), timeout=timeout, metadata=self._metadata)
        started.put(call)
        try:
            yield from call
        except grpc.RpcError as failure:
            raise raised[0] if raised else from_status(failure, self._address) from None
        finally:
            call.cancel()

    def close(self) -> None:
        self._channel.close()


class AsyncGrpcTransport(_Channel):
    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(grpc.aio, endpoint)

    async def unary(self, method: str, request: Message, timeout: float | None) -> Message:
        try:
            call = self._unary[method](request, timeout=timeout, metadata=self._metadata)
            reply: Message = await call
        except grpc.RpcError as failure:
            raise from_status(failure, self._address) from None
        return reply

    async def stream(
        self, method: str, requests: AsyncIterable[Message], timeout: float | None
    ) -> AsyncIterator[Message]:
        call = self._stream[method](timeout=timeout, metadata=self._metadata)
        sending = asyncio.create_task(_send(call, requests))
        try:
            async for reply in call:
                yield reply
        except grpc.RpcError as failure:
            raise from_status(failure, self._address) from None
        except asyncio.CancelledError:
            if sending.done() and not sending.cancelled() and (error := sending.result()):
                raise error from None
            raise
        finally:
            sending.cancel()
            call.cancel()

    async def close(self) -> None:
        await self._channel.close()


async def _send(call: Any, requests: AsyncIterable[Message]) -> Exception | None:
    """Write the requests. If making one fails, cancel the call and return the error."""
    try:
        async for request in requests:
            try:
                await call.write(request)
            except (grpc.RpcError, asyncio.InvalidStateError):
                return None  # the call has ended, and its replies say why
    except Exception as error:
        call.cancel()
        return error
    await call.done_writing()
    return None
