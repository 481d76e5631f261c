"""HTTP requests and responses over ASGI, and the uvicorn server that carries them."""

import asyncio
import json
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import uvicorn
from google.protobuf.json_format import MessageToDict
from uvicorn.protocols.http.h11_impl import H11Protocol

from emendo.server.ports import joined
from emendo_client.errors import Cancelled, EmendoError

JSON = "application/json"
STATUSES = {
    "INVALID_ARGUMENT": 400,
    "FAILED_PRECONDITION": 400,
    "UNAUTHENTICATED": 401,
    "PERMISSION_DENIED": 403,
    "NOT_FOUND": 404,
    "RESOURCE_EXHAUSTED": 429,
    "CANCELLED": 499,
    "INTERNAL": 500,
    "DATA_LOSS": 500,
    "UNAVAILABLE": 503,
    "DEADLINE_EXCEEDED": 504,
}


class Request:
    as_json = True

    def __init__(self, scope: dict[str, Any], receive: Callable[[], Awaitable[Any]]) -> None:
        self._scope, self._receive = scope, receive
        self._headers = dict(scope["headers"])
        self.method: str = scope["method"]
        self.path: str = scope["path"]

    def header(self, name: str) -> str:
        return str(self._headers.get(name.encode(), b"").decode("latin-1"))

    def peer(self) -> str:
        return joined(*self._scope["client"]) if self._scope["client"] else ""

    def certificate(self) -> str:
        return str(self._scope["state"]["certificate"])

    def seconds_left(self) -> None:
        return None

    async def body(self, check_size: Callable[[int], None]) -> bytes:
        """Read the body, checking its declared size first and its real size as it comes."""
        check_size(int(self.header("content-length") or 0))
        body = bytearray()
        while (message := await self._receive())["type"] == "http.request":
            body += message["body"]
            check_size(len(body))
            if not message["more_body"]:
                return bytes(body)
        raise Cancelled("The caller has gone.")

    async def abandoned(self) -> bytes:
        """Once the body is read, wait for the caller to hang up, and then raise."""
        while (await self._receive())["type"] != "http.disconnect":
            pass
        raise Cancelled("The caller has gone.")


@dataclass
class Response:
    body: bytes = b""
    content_type: str = JSON
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)

    @classmethod
    def failure(cls, error: EmendoError, status: int | None = None) -> "Response":
        body = {name: getattr(error, name) for name in ("code", "reason", "message", "field")}
        if error.location.ByteSize():
            body["location"] = MessageToDict(
                error.location, always_print_fields_with_no_presence=True
            )
        headers = {"www-authenticate": "Bearer"} if error.code == "UNAUTHENTICATED" else {}
        return cls(json.dumps(body).encode(), JSON, status or STATUSES[error.code], headers)


Answer: TypeAlias = Callable[[Request], Awaitable[Response]]


def configured(application: Any, tls: ssl.SSLContext | None, **own: Any) -> uvicorn.Config:
    """Return settings under which uvicorn logs no request and believes no proxy's headers."""
    config = uvicorn.Config(
        application,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        **own,
    )
    config.load()
    config.ssl = tls
    return config


class Listener:
    """Serves one listening socket."""

    def __init__(self, answer: Answer, port: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._answer, self._port = answer, port
        # An idle connection is kept longer than a proxy's usual 60 s, so that the proxy closes it.
        config = configured(
            self._application, tls, interface="asgi3", http=_Connection, timeout_keep_alive=75
        )
        self._server = _Server(config)
        self._serving: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._serving = asyncio.create_task(self._server.serve([self._port]))

    async def stop(self, grace: float) -> None:
        """Take no more calls, and cancel those that are left after `grace` seconds."""
        self._server.should_exit = True
        if self._serving:
            await asyncio.wait([self._serving], timeout=grace)
            self._server.force_exit = True
            for task in self._server.server_state.tasks:
                task.cancel()
            for connection in list(self._server.server_state.connections):
                connection.transport.abort()
            await self._serving

    async def _application(self, scope: Any, receive: Any, send: Any) -> None:
        response = await self._answer(Request(scope, receive))
        headers = {"cache-control": "no-store", "x-content-type-options": "nosniff"}
        if response.status != 204:
            headers["content-type"] = response.content_type
            headers["content-length"] = str(len(response.body))
        pairs = [(k.encode(), v.encode("latin-1")) for k, v in (headers | response.headers).items()]
        await send({"type": "http.response.start", "status": response.status, "headers": pairs})
        await send({"type": "http.response.body", "body": response.body})


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave the signals to the server, which drains all its ports together."""
        yield


class _Connection(H11Protocol):
    """Passes the name in a client's certificate on to its requests, for the audit log."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        subject = (transport.get_extra_info("peercert") or {}).get("subject", ())
        names = [value for part in subject for key, value in part if key == "commonName"]
        self.app_state = {"certificate": ",".join(names)}
