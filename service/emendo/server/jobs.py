"""Run a table call in a job process, passing its requests in and its replies out."""

import asyncio
import pickle
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeAlias, TypeVar

from emendo.server import metrics
from emendo.server.calls import Call, check_size
from emendo.server.frames import Frame, JobStart
from emendo.server.job_pool import JobPool, JobProcess
from emendo.server.settings import MIB, Settings
from emendo.server.spool import Claim, Disk, ReplyQueue
from emendo.store.store import Change
from emendo_client.errors import LimitExceeded

T = TypeVar("T")
Read: TypeAlias = Callable[[], Awaitable[bytes | None]]
"""Gives a caller's next request, or None after the last."""
Write: TypeAlias = Callable[[bytes], Awaitable[None]]

_FITS = ("FitModel", "Evaluate", "DraftSpec")  # Each holds its whole table in memory.
_DISK_ADVICE = "Send a smaller table, try when other jobs have ended, or edit it without a server."
_MEMORY_POLL_SECONDS = 0.1


class Jobs:
    """`changed` is awaited after a job writes to the store, before its caller hears of that."""

    def __init__(
        self,
        settings: Settings,
        disk: Disk,
        changed: Callable[[Change], Awaitable[None]],
        job_of: Callable[[Call], JobStart],
    ) -> None:
        self.pool = JobPool(settings)
        self._settings, self._disk, self._changed = settings, disk, changed
        self._job_of = job_of
        self._running: list[str] = []

    async def run(self, call: Call, read: Read, write: Write) -> None:
        """Run a call to its end. Cancelling this stops the work."""

        async def write_in_time(reply: bytes) -> None:
            await self._from_caller(write(reply))

        with self._slot(call.rpc.family), closing(ReplyQueue(self._disk)) as replies:
            await relay(self._produce(call, read, replies), replies, write_in_time)

    @contextmanager
    def _slot(self, family: str) -> Iterator[None]:
        fits = sum(running in _FITS for running in self._running)
        if family in _FITS and fits >= self._settings.max_fits:
            raise LimitExceeded(f"The server is at its limit of {fits} fits at once (max-fits).")
        if (jobs := len(self._running)) >= self._settings.max_jobs:
            raise LimitExceeded(f"The server is at its limit of {jobs} jobs at once (max-jobs).")
        self._running.append(family)
        try:
            with metrics.JOBS.track_inprogress():
                yield
        finally:
            self._running.remove(family)

    async def _produce(self, call: Call, read: Read, replies: ReplyQueue) -> None:
        process = await self.pool.take()
        process.send(Frame.START, pickle.dumps(self._job_of(call)))
        sent = asyncio.Event()
        failure, tables = None, Claim(self._disk, _DISK_ADVICE)
        try:
            failure = await first_of(
                self._collect(call, process, replies, tables, sent),
                self._feed(process, read, sent),
                self._guard_memory(process),
            )
        finally:
            tables.resize(0)
            self.pool.give_back(process, finished=failure is not None)
        if failure:
            raise pickle.loads(failure)

    async def _feed(self, process: JobProcess, read: Read, sent: asyncio.Event) -> bytes:
        while (request := await self._from_caller(read())) is not None:
            check_size(len(request), self._settings, chunked=True)
            process.send(Frame.REQUEST, request)
            await process.taken()
        process.send(Frame.END)
        sent.set()
        return await asyncio.Future[bytes]()  # Only a failure here may end the job.

    async def _collect(
        self,
        call: Call,
        process: JobProcess,
        replies: ReplyQueue,
        tables: Claim,
        sent: asyncio.Event,
    ) -> bytes:
        """Spool the replies. Return the process's account of its failure, which may be empty."""
        while True:
            frame, payload = await process.receive()
            if frame is Frame.REPLY:
                replies.put(payload)
                if sent.is_set():  # The caller has nothing left to do but read, so wait for it.
                    await replies.caught_up()
            elif frame is Frame.SPOOLED:
                tables.resize(pickle.loads(payload))
            elif frame is Frame.NAMED:
                call.name = payload.decode()
            elif frame is Frame.COMMIT:
                # gRPC shows a cancelled upload as an ordinary end, and only then as cancelled.
                await asyncio.sleep(0.02)
                process.committing = True
                process.send(Frame.COMMIT)
            elif frame is Frame.CHANGED:
                call.audited = True
                await self._changed(pickle.loads(payload))
            else:
                return payload

    async def _guard_memory(self, process: JobProcess) -> bytes:
        limit = self._settings.max_job_mb
        while process.committing or process.memory() <= limit * MIB:
            await asyncio.sleep(_MEMORY_POLL_SECONDS)
        raise LimitExceeded(f"The call needs more than the limit of {limit:,} MiB (max-job-mb).")

    async def _from_caller(self, step: Awaitable[T]) -> T:
        seconds = self._settings.max_idle_seconds
        try:
            async with asyncio.timeout(seconds):
                return await step
        except TimeoutError:
            message = f"The caller kept a job waiting past {seconds:g} s (max-idle-seconds)."
            raise LimitExceeded(message) from None


async def relay(producer: Coroutine[Any, Any, None], replies: ReplyQueue, write: Write) -> None:
    """Write what the producer spools. If it fails, its replies so far go out before the error."""
    producing = asyncio.create_task(producer)
    producing.add_done_callback(lambda _: replies.end())
    try:
        while (reply := await replies.get()) is not None:
            await write(reply)
        await producing
    finally:
        await _cancel([producing])


async def first_of(*steps: Coroutine[Any, Any, T]) -> T:
    """Run the steps together until one returns or raises, and cancel the others."""
    tasks = [asyncio.create_task(step) for step in steps]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task.done()).result()
    finally:
        await _cancel(tasks)


async def _cancel(tasks: list[asyncio.Task[T]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
