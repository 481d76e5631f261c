"""The life of one serving process: listen, warm up, follow the store, drain."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from emendo.app.rpcs import RPCS
from emendo.app.warm_up import warm_up
from emendo.server import logs, metrics
from emendo.server.asgi import Listener
from emendo.server.grpc_transport import GrpcServer
from emendo.server.http_transport import HttpRoutes
from emendo.server.jobs import first_of
from emendo.server.ports import Ports, joined
from emendo.server.rotation import Rotating
from emendo.server.service import Service
from emendo.server.tls import Tls
from emendo.store.artefact import Kind
from emendo.store.deadline import BACKGROUND_SECONDS, reads_within
from emendo_client.errors import EmendoError, Unavailable

# After the last call, its reply needs a moment to leave. Health watches never end by themselves.
_FLUSH_SECONDS = 1


def serve(ports: Ports, warm_first: bool = False) -> None:
    """Serve until SIGTERM or SIGINT. With `warm_first`, take no connection before being warm."""
    logs.configure(ports.settings)
    sys.setswitchinterval(0.001)  # A model that loads in a thread must not hold up edits for long.
    if warm_first:
        _warm()

    async def run() -> None:
        await _Replica(ports).run()

    asyncio.run(run())


@cache
def _warm() -> None:
    for rpc in RPCS.values():
        if not rpc.chunked:
            rpc.load()
    warm_up()


class _Replica:
    def __init__(self, ports: Ports) -> None:
        settings = self._settings = ports.settings
        self._service = service = Service(settings)
        tls = None
        if settings.tls_certificate and settings.tls_key:
            tls = Tls(settings.tls_certificate, settings.tls_key, settings.tls_client_ca)
        self._secrets: list[Rotating[Any]] = [tls.files] if tls else []
        if service.tokens:
            self._secrets.append(service.tokens.file)
        self._grpc = GrpcServer(service, tls)
        self._servers: list[GrpcServer | Listener] = [self._grpc]
        if ports.http:
            context = tls.http_context() if tls else None
            self._servers.append(Listener(HttpRoutes(service).answer, ports.http, context))
        self._monitor = None
        if ports.monitor:
            self._monitor = Listener(HttpRoutes(service, monitor=True).answer, ports.monitor, None)
        self._told_to_stop = asyncio.Event()
        self._losses_counted = 0

    async def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            with suppress(NotImplementedError):
                asyncio.get_running_loop().add_signal_handler(number, self._told_to_stop.set)
        await self._report(ready=False)
        for server in filter(None, (*self._servers, self._monitor)):
            await server.start()
        logs.event("listening", **self._addresses())
        try:
            await self._service.jobs.pool.keep_spare()
            await first_of(self._until_stopped(), self._follow_store(), self._follow_secrets())
        finally:
            await self._drain()

    async def _until_stopped(self) -> None:
        await self._told_to_stop.wait()
        await self._report(ready=False)
        logs.event("draining")
        await asyncio.sleep(self._settings.drain_seconds)  # For balancers to notice.

    async def _follow_store(self) -> None:
        """Become ready once the store has answered, and stay ready whatever it does later."""
        service = self._service
        await self._reach_store(self._refresh)  # One that cannot be used is refused at once.
        await service.in_thread(_warm)
        service.warm.set()
        while not await self._reach_store(self._preload):
            await asyncio.sleep(self._settings.poll_seconds)
        gc.collect()
        gc.freeze()  # Otherwise each full collection walks all of numba, during somebody's edit.
        if not self._told_to_stop.is_set():
            await self._report(ready=True)
            logs.event("ready", **self._addresses())
        while True:
            await asyncio.sleep(self._settings.poll_seconds)
            await self._reach_store(self._refresh)

    async def _follow_secrets(self) -> None:
        while True:
            await asyncio.sleep(self._settings.poll_seconds)
            for secret in self._secrets:
                await asyncio.to_thread(secret.reload)

    async def _reach_store(self, work: Callable[[], None]) -> bool:
        fault = ""
        try:
            await self._service.in_thread(work)
        except EmendoError as error:  # These are about the database, and quote nothing stored.
            if not isinstance(error, Unavailable) and not self._service.ready:
                raise
            fault = error.message
        if fault and not self._service.store_fault:
            logs.event("store_unavailable", logging.ERROR, detail=fault)
        elif self._service.store_fault and not fault:
            logs.event("store_available")
        self._service.store_fault = fault
        self._update_metrics()
        return not fault

    def _update_metrics(self) -> None:
        app = self._service.app
        metrics.STORE_UP.set(not self._service.store_fault)
        seen = app.store.loss_detector.losses_seen
        metrics.STORE_LOSSES.inc(seen - self._losses_counted)
        self._losses_counted = seen
        metrics.STORE_LOST.set(len(app.store.loss_detector.losses()))
        metrics.MODELS.set(len(app.models.pinned()))
        metrics.CACHE_BYTES.set(app.models.size())

    def _preload(self) -> None:
        app = self._service.app
        self._refresh()
        for warning in app.store.backend.warnings():
            logs.event("unsafe_store", logging.WARNING, detail=warning)
        for reference in self._settings.preload:
            try:
                app.models.get(reference)
            except Unavailable:
                raise
            except EmendoError as error:
                logs.event("not_preloaded", logging.WARNING, name=reference, reason=error.reason)

    def _refresh(self) -> None:
        app = self._service.app
        with reads_within(each=BACKGROUND_SECONDS):
            for kind in Kind:
                app.store.scan(kind)  # Sees an outage or a loss even with nothing held.
                app.cache(kind).refresh()
            app.models.measure_again()
            app.restorer.follow_requests()  # Last, since a full Redis refuses this at each poll.

    async def _drain(self) -> None:
        service, grace = self._service, self._settings.grace_seconds
        stopping = asyncio.gather(*(server.stop(grace) for server in self._servers))
        service.closing.set()
        while service.calls and not stopping.done():
            await asyncio.sleep(0.05)
        await asyncio.wait([stopping], timeout=_FLUSH_SECONDS)
        await self._grpc.stop(0)
        await stopping
        if self._monitor:
            await self._monitor.stop(_FLUSH_SECONDS)
        await service.close()
        logs.event("stopped")

    async def _report(self, ready: bool) -> None:
        self._service.ready = ready
        await self._grpc.report(ready)

    def _addresses(self) -> dict[str, str]:
        settings, address = self._settings, self._settings.address()
        found = {"grpc": joined(address, self._grpc.port)}
        if settings.http_port:
            scheme = "https" if settings.tls_certificate else "http"
            found["http"] = f"{scheme}://{joined(address, settings.http_port)}"
        if settings.monitor_port:
            found["monitor"] = f"http://{joined(address, settings.monitor_port)}"
        return found
