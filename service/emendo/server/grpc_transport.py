"""The gRPC port: the two services, health and reflection."""

import asyncio
from typing import Any, NoReturn

import grpc
import grpc.aio
from google.rpc import error_details_pb2, status_pb2
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from emendo.app.rpcs import RPCS, SERVICES, Rpc
from emendo.server.calls import REQUEST_ID, Call
from emendo.server.ports import joined, taken
from emendo.server.reflection import enable_reflection
from emendo.server.service import Service
from emendo.server.settings import MIB, Settings
from emendo.server.tls import Tls
from emendo_client.errors import Cancelled, EmendoError

ERROR_DOMAIN = "emendo"
LIVENESS = "liveness"
"""The health service of this name is SERVING for as long as the process answers."""

# Clients drop trailers past 8 KiB. They hold the text twice, and escaping can triple its size.
_MESSAGE_BYTES = 1200


class GrpcServer:
    def __init__(self, service: Service, tls: Tls | None) -> None:
        settings = service.settings
        self._server = grpc.aio.server(options=_options(settings))
        self._health = health.aio.HealthServicer()
        for described in SERVICES:
            handlers = {m.name: _handler(service, RPCS[m.name]) for m in described.methods}
            generic = grpc.method_handlers_generic_handler(described.full_name, handlers)
            self._server.add_generic_rpc_handlers([generic])
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = [described.full_name for described in SERVICES]
        enable_reflection([*names, health.SERVICE_NAME], self._server)
        address = joined(settings.address(), settings.port)
        try:
            if tls:
                self.port = self._server.add_secure_port(address, tls.grpc_credentials())
            else:
                self.port = self._server.add_insecure_port(address)
        except RuntimeError:
            raise taken(address, "the port is in use") from None

    async def start(self) -> None:
        await self._health.set(LIVENESS, health_pb2.HealthCheckResponse.SERVING)
        await self._server.start()

    async def report(self, ready: bool) -> None:
        status = health_pb2.HealthCheckResponse
        for name in ("", *(described.full_name for described in SERVICES)):
            await self._health.set(name, status.SERVING if ready else status.NOT_SERVING)

    async def stop(self, grace: float) -> None:
        """Take no more calls, and cancel those that are left after `grace` seconds."""
        await self._server.stop(grace)


def _options(settings: Settings) -> list[tuple[str, int]]:
    return [
        # By default a second server could bind a taken port, and would get some of its calls.
        ("grpc.so_reuseport", int(settings.workers > 1)),
        # Up to twice the limit, the refusal is ours and names the setting.
        ("grpc.max_receive_message_length", 2 * settings.max_message_mb * MIB),
        # A caller that vanished must not hold a stream or a job for ever.
        ("grpc.keepalive_time_ms", 60_000),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    ]


class _GrpcOrigin:
    __slots__ = ("_context", "_headers")
    as_json = False

    def __init__(self, context: Any) -> None:
        self._context = context
        self._headers: dict[str, str] | None = None

    def header(self, name: str) -> str:
        if self._headers is None:
            self._headers = dict(self._context.invocation_metadata() or ())
        return self._headers.get(name, "")

    def peer(self) -> str:
        return str(self._context.peer())

    def certificate(self) -> str:
        names = self._context.auth_context().get("x509_common_name", ())
        return b",".join(names).decode(errors="replace")

    def seconds_left(self) -> float | None:
        seconds: float | None = self._context.time_remaining()
        return seconds

    async def abandoned(self) -> None:
        """gRPC itself cancels a call whose caller has gone, or whose deadline has passed."""
        await asyncio.Future()


def _handler(service: Service, rpc: Rpc) -> Any:
    """Handlers take and give bytes, so that a table is never decoded on the event loop."""

    async def unary(request: bytes, context: Any) -> bytes:
        call = Call(rpc, _GrpcOrigin(context))
        try:
            with service.serving(call):
                return await service.unary(call, request)
        except EmendoError as error:
            await _abort(context, error, call.id)

    async def stream(_requests: object, context: Any) -> None:
        async def read() -> bytes | None:
            request = await context.read()
            return None if request is grpc.aio.EOF else request

        async def write(reply: bytes) -> None:
            try:
                await context.write(reply)
            except grpc.aio.BaseError:
                raise Cancelled("The caller has gone.") from None

        call = Call(rpc, _GrpcOrigin(context))
        try:
            with service.serving(call):
                await service.stream(call, read, write)
        except EmendoError as error:
            await _abort(context, error, call.id)

    if rpc.streaming:
        return grpc.stream_stream_rpc_method_handler(stream)
    return grpc.unary_unary_rpc_method_handler(unary)


async def _abort(context: Any, error: EmendoError, request_id: str) -> NoReturn:
    code = grpc.StatusCode[error.code]
    message, field = _shortened(error.message, _MESSAGE_BYTES), _shortened(error.field, 200)
    status = status_pb2.Status(code=code.value[0], message=message)
    info = error_details_pb2.ErrorInfo(reason=error.reason, domain=ERROR_DOMAIN)
    status.details.add().Pack(info)
    if field:
        violation = {"field": field, "description": _shortened(message, 300)}
        status.details.add().Pack(error_details_pb2.BadRequest(field_violations=[violation]))
    if error.location.ByteSize():
        status.details.add().Pack(error.location)
    trailers = ("grpc-status-details-bin", status.SerializeToString()), (REQUEST_ID, request_id)
    await context.abort(code, message, trailers)
    raise AssertionError("abort always raises")


def _shortened(text: str, size: int) -> str:
    encoded = text.encode(errors="replace")
    return encoded[:size].decode(errors="ignore") + ("..." if len(encoded) > size else "")
