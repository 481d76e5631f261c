"""The HTTP ports: every unary RPC as JSON, the probes, the metrics and the try-it page."""

import asyncio
from importlib import resources

from emendo.app.rpcs import RPCS, Rpc
from emendo.server import metrics
from emendo.server.access import Scope
from emendo.server.asgi import JSON, Request, Response
from emendo.server.browsers import PREFLIGHT, Browsers
from emendo.server.calls import REQUEST_ID, Call, as_reported, check_size, request_id
from emendo.server.jobs import first_of
from emendo.server.service import Service
from emendo_client.errors import (
    EmendoError,
    InvalidRequest,
    LimitExceeded,
    NotFound,
    PermissionDenied,
    did_you_mean,
)

_UNARY = {rpc.path: rpc for rpc in RPCS.values() if not rpc.streaming}
_FILES = resources.files("emendo.server")
_TEXT = "text/plain; charset=utf-8"
_PAGE_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
# With no trusted types, the browser itself refuses to turn any text into HTML or script.
_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)


class HttpRoutes:
    """With `monitor`, it serves only the probes and the metrics, and asks for no token."""

    def __init__(self, service: Service, monitor: bool = False) -> None:
        settings = service.settings
        self._service, self._monitor = service, monitor
        guarded = not monitor and bool(settings.tokens or settings.tls_certificate)
        self._browsers = Browsers(settings, guarded)
        self._pages = _try_it_pages() if settings.try_it and not monitor else {}

    async def answer(self, request: Request) -> Response:
        headers: dict[str, str] = {}
        try:
            headers = self._browsers.admit(request)
            response = await self._route(request)
        except Exception as fault:
            who = {"request_id": request_id(request.header(REQUEST_ID))}
            response = Response.failure(as_reported(fault, who))
        response.headers |= headers
        return response

    async def _route(self, request: Request) -> Response:
        if request.method == "OPTIONS":
            return Response(status=204, headers=dict(PREFLIGHT))
        rpc = None if self._monitor else _UNARY.get(request.path)
        if rpc and request.method == "POST":
            return await self._call(rpc, request)
        if not rpc and request.method in ("GET", "HEAD"):
            return await self._get(request)
        if not rpc:
            raise self._nothing_at(request.path)
        refusal = Response.failure(InvalidRequest(f"Call {rpc.name} with POST."), 405)
        refusal.headers["allow"] = "POST"
        return refusal

    async def _call(self, rpc: Rpc, request: Request) -> Response:
        call = Call(rpc, request)
        try:
            with self._service.serving(call):
                replying = self._service.unary(call, await self._body(rpc, request))
                reply = await (first_of(replying, request.abandoned()) if rpc.chunked else replying)
                response = Response(reply)
        except EmendoError as error:
            response = Response.failure(error)
        response.headers[REQUEST_ID] = call.id
        return response

    async def _body(self, rpc: Rpc, request: Request) -> bytes:
        settings = self._service.settings
        # A browser sends other types to any site without asking it first.
        if request.header("content-type").partition(";")[0].strip().lower() != JSON:
            raise InvalidRequest(f'Send the request with the header "Content-Type: {JSON}".')
        try:
            async with asyncio.timeout(settings.max_idle_seconds):
                return await request.body(lambda size: check_size(size, settings, rpc.chunked))
        except TimeoutError:
            message = f"The body took over {settings.max_idle_seconds:g} s (max-idle-seconds)."
            raise LimitExceeded(message) from None

    async def _get(self, request: Request) -> Response:
        if request.path == "/livez":
            return Response(b"live\n", _TEXT)
        if request.path == "/readyz":
            ready = self._service.ready
            return Response(b"ready\n", _TEXT) if ready else Response(b"not ready\n", _TEXT, 503)
        if request.path == "/metrics":
            self._admit_to_metrics(request)
            self._service.edit_counts.count()
            return Response(await asyncio.to_thread(metrics.exposition), metrics.CONTENT_TYPE)
        if request.path == "/openapi.json" and not self._monitor:
            return Response((_FILES / "openapi.json").read_bytes())
        if request.path in self._pages:
            content, content_type = self._pages[request.path]
            return Response(content, content_type, 200, {"content-security-policy": _PAGE_POLICY})
        raise self._nothing_at(request.path)

    def _admit_to_metrics(self, request: Request) -> None:
        if self._service.tokens and not self._monitor:
            grant = self._service.tokens.grant(request.header("authorization"))
            grant.require_scope((Scope.ADMIN,), "/metrics")
            if not grant.covers(""):
                raise PermissionDenied("/metrics names every model, and this token has prefixes.")

    def _nothing_at(self, path: str) -> NotFound:
        hint = "The RPCs are listed at /openapi.json."
        if self._monitor:
            hint = "This port serves /livez, /readyz and /metrics."
        elif path == "/" and not self._pages:
            hint += " Start the server with --try-it for a page here."
        elif path.removesuffix("Stream") in _UNARY:
            hint = "Streams need gRPC."
        elif path.startswith("/emendo"):
            hint = did_you_mean(path, _UNARY).strip() or hint
        return NotFound(f"There is nothing at {path[:200]}. {hint}")


def _try_it_pages() -> dict[str, tuple[bytes, str]]:
    """Read the page's files once, so that no request's path ever reaches the file system."""
    pages = {
        f"/{file.name}": (file.read_bytes(), _PAGE_TYPES[suffix])
        for file in (_FILES / "try_it").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _PAGE_TYPES
    }
    return {**pages, "/": pages["/index.html"]}
