"""What both transports do with a call: check its token and limits, and send it where it runs.

A record goes to `edits`, a small store call to a thread, and a table to a job process.
"""

import asyncio
import contextvars
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from time import monotonic, perf_counter
from typing import Any, TypeVar

from google.protobuf.message import Message

from emendo.app.context import App
from emendo.app.rpcs import RPCS
from emendo.editing.engine.model import Model
from emendo.server import logs, metrics, wire
from emendo.server.access import POLICIES, Grant, Tokens, named_in
from emendo.server.backlog import Backlog
from emendo.server.calls import Call, as_reported, check_size, limits_of
from emendo.server.edit_streams import EditStream
from emendo.server.edits import answer_edit
from emendo.server.frames import JobStart
from emendo.server.idle import Idle
from emendo.server.jobs import Jobs, Read, Write, first_of, relay
from emendo.server.settings import Settings
from emendo.server.spool import Disk, ReplyQueue
from emendo.store.deadline import BACKGROUND_SECONDS, patience, reads_within
from emendo.store.location import open_store
from emendo.store.store import Change
from emendo_client.errors import LimitExceeded, Unavailable
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.store_service_pb2 import GetArtefactResponse, ListArtefactsResponse

T = TypeVar("T")

_EDIT = RPCS["EditRecord"]
_store_call = contextvars.ContextVar[tuple[Call, dict[str, str]]]("store_call")
# Once a poll has found the store down, a call gives it only this long to show that it is back.
_OUTAGE_SECONDS = 1


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.tokens = Tokens(settings.tokens) if settings.tokens else None
        self.app = App(open_store(settings.store), limits_of(settings), math.inf, warm=True)
        self.app.store.listeners.append(self._changed_here)
        self._disk = Disk(settings.max_spool_mb)
        self.jobs = Jobs(settings, self._disk, partial(self.in_thread, self._follow), self._job_of)
        self.warm = asyncio.Event()
        self.closing = asyncio.Event()
        self.ready = False
        self.store_fault = ""
        self.calls = 0
        self.edit_counts = metrics.EditCounts()
        self._streams = 0
        self._loads: dict[str, asyncio.Future[Model]] = {}
        self._loop = asyncio.get_running_loop()
        # Apart from the loop's own threads, which a hung store must not use up.
        self._threads = ThreadPoolExecutor(16, "store")

    def serving(self, call: Call) -> "_Serving":
        """Admit a call and record its end. Whatever goes wrong comes out as an EmendoError."""
        return _Serving(self, call, self._loop)

    def admit(self, call: Call) -> None:
        if self.tokens:
            call.grant = self.tokens.grant(call.origin.header("authorization"))
            call.grant.require_scope(POLICIES[call.rpc.family].scopes, call.rpc.family)

    async def unary(self, call: Call, request: bytes) -> bytes:
        check_size(len(request), self.settings, call.rpc.chunked)
        if call.rpc is _EDIT:
            return await answer_edit(call, request, self.model_for)
        if not call.rpc.chunked:
            return await self._call_store(call, request)
        requests, replies = [None, request], list[bytes]()

        async def read() -> bytes | None:
            return requests.pop()

        async def write(reply: bytes) -> None:
            replies.append(reply)

        await self.jobs.run(call, read, write)
        return replies[0]

    async def stream(self, call: Call, read: Read, write: Write) -> None:
        if call.rpc.chunked:
            return await self.jobs.run(call, read, write)
        if self._streams >= self.settings.max_streams:
            raise LimitExceeded(
                f"The server is at its limit of {self._streams:,} open streams (max-streams)."
            )
        self._streams += 1
        try:
            with metrics.STREAMS.track_inprogress(), closing(ReplyQueue(self._disk)) as spool:
                idle = Idle(read, write, self.settings.max_idle_seconds)
                backlog = Backlog(idle.read, idle.write)
                edits = EditStream(self, call.origin).answer(backlog, spool)
                replies = relay(first_of(edits, self._until_closing()), spool, backlog.write)
                return await first_of(replies, idle.expire())
        finally:
            self._streams -= 1

    def in_thread(self, work: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        """Run work that may wait for the store."""
        run: Any = contextvars.copy_context().run
        return self._loop.run_in_executor(self._threads, run, work, *arguments)

    async def close(self) -> None:
        self.edit_counts.count()
        await self.jobs.pool.close()
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def model_for(self, call: Call) -> Model:
        return self.app.models.held(call.name) or await self._load(call)

    async def _load(self, call: Call) -> Model:
        """Load a model once, however many calls wait for it and whether or not they give up."""
        reference, deadline = call.name, monotonic() + patience(call.origin.seconds_left())
        await self.warm.wait()
        if reference not in self._loads:

            def forget(load: asyncio.Future[Model]) -> None:
                del self._loads[reference]
                if not load.cancelled():
                    load.exception()

            self._loads[reference] = self.in_thread(self._read_model, reference)
            self._loads[reference].add_done_callback(forget)
        load = self._loads[reference]
        while not (
            await asyncio.wait([load], timeout=min(deadline - monotonic(), _OUTAGE_SECONDS))
        )[0]:
            if self.store_fault or monotonic() >= deadline:
                cause = self.store_fault or "The store has not answered, or it is still loading."
                raise Unavailable(f'The model "{reference[:220]}" is not in memory yet. {cause}')
        return load.result()

    def _read_model(self, reference: str) -> Model:
        with reads_within(each=min(self._seconds_for_a_read(), BACKGROUND_SECONDS)):
            return self.app.models.get(reference)

    def _seconds_for_a_read(self) -> float:
        return _OUTAGE_SECONDS if self.store_fault else math.inf

    def _job_of(self, call: Call) -> JobStart:
        limits = patience(call.origin.seconds_left()), self._seconds_for_a_read()
        expected = self.app.store.loss_detector.expectations()
        rpc, as_json = call.rpc.name, call.origin.as_json
        return JobStart(rpc, as_json, call.grant, call.who(), expected, limits)

    async def _until_closing(self) -> None:
        await self.closing.wait()
        raise Unavailable("The server is shutting down. Send the unanswered records again.")

    async def _call_store(self, call: Call, content: bytes) -> bytes:
        request = wire.decode(call.rpc.request, content, call.origin.as_json)
        call.name = "".join(named_in(call.rpc.family, request))  # These calls have one at most.
        every_name = call.rpc.family == "RestoreArtefacts" and not call.name
        call.grant.require_name("*" if every_name else call.name)
        deadline = monotonic() + patience(call.origin.seconds_left())

        def answer(who: dict[str, str]) -> bytes:
            _store_call.set((call, who))
            with reads_within(deadline - monotonic(), self._seconds_for_a_read()):
                (reply,) = call.rpc.replies(self.app, [request])
            _withhold(reply, call.grant)
            return wire.encode(reply, call.origin.as_json)

        return await self.in_thread(answer, call.who())

    def _changed_here(self, change: Change) -> None:
        # Without a call, this process is joining in a restore that another was asked for.
        call, who = _store_call.get((None, {"rpc": "RestoreArtefacts"}))
        logs.audit_change(change, who)
        if call:
            call.audited = True
        self._follow(change)

    def _follow(self, change: Change) -> None:
        """Load a change before its caller gets the reply. If that fails, the next poll will."""
        with suppress(Unavailable):
            self.app.cache(change.kind).refresh(change.name)


class _Serving:
    """A class, since a generator would add a few percent to the time of an edit."""

    __slots__ = ("_call", "_loop", "_service")

    def __init__(self, service: Service, call: Call, loop: asyncio.AbstractEventLoop) -> None:
        self._service, self._call, self._loop = service, call, loop

    def __enter__(self) -> None:
        self._service.calls += 1
        try:
            self._service.admit(self._call)
        except Exception as fault:
            self.__exit__(type(fault), fault, None)

    def __exit__(self, _kind: object, fault: BaseException | None, _traceback: object) -> None:
        call, outcome, error = self._call, "OK" if fault is None else "CANCELLED", None
        self._service.calls -= 1
        if isinstance(fault, Exception):
            error = as_reported(fault, call.who())
            outcome = error.reason
        seconds = perf_counter() - call.started
        call.log(outcome, seconds)
        if call.edited and fault is None:
            self._service.edit_counts.add(*call.edited, seconds)
        else:
            self._loop.call_soon(metrics.count_call, call.rpc.name, outcome, seconds)
        if error is not None:
            raise error from None


def _withhold(reply: Message, grant: Grant) -> None:
    """Take out the names that a token does not cover, and what a fit found if it only edits."""
    if isinstance(reply, ListArtefactsResponse):
        covered = [history for history in reply.histories if grant.covers(history.name)]
        reply.CopyFrom(ListArtefactsResponse(histories=covered))
    elif isinstance(reply, GetArtefactResponse) and grant.edits_only:
        if reply.HasField("weight_set"):
            grant.require_scope(POLICIES["LookUpWeight"].scopes, "a weight set")
        info = reply.model
        info.CopyFrom(
            ModelInfo(name=info.name, version=info.version, spec=info.spec, columns=info.columns)
        )
