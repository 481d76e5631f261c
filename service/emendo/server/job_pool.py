"""Job processes: one is kept spare, and any that dies or is stopped is replaced."""

import asyncio
import logging
import os
import pickle
import shutil
import sys
import tempfile
from asyncio.subprocess import PIPE, Process
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

import psutil

from emendo.records.spool import no_room
from emendo.server import logs, metrics
from emendo.server.frames import HEADER, Frame
from emendo.server.settings import MIB, Settings
from emendo_client.errors import Unavailable

_COMMIT_SECONDS = 60
_RETIRING_BYTES = 768 * MIB


def _interpreter() -> tuple[str, dict[str, str] | None]:
    """On Windows a venv's python.exe only launches another, whose memory would go unmeasured.

    So start that one, and tell it of the venv as `multiprocessing` does.
    """
    base = getattr(sys, "_base_executable", sys.executable)
    if os.name != "nt" or base == sys.executable:
        return sys.executable, None
    return base, {**os.environ, "__PYVENV_LAUNCHER__": sys.executable}


class JobProcess:
    """The server's end of one job process."""

    def __init__(self, process: Process, folder: str) -> None:
        assert process.stdin is not None and process.stdout is not None
        self._process, self._folder = process, folder
        self._input, self._output = process.stdin, process.stdout
        self._header: bytes | None = None
        self.pid = process.pid
        self.stopped = False
        self.committing = False

    @classmethod
    async def start(cls, settings: Settings) -> "JobProcess":
        try:
            folder = tempfile.mkdtemp(prefix="emendo-job-")
        except OSError as error:
            raise no_room(error) from None
        python, variables = _interpreter()
        command = python, "-P", "-m", "emendo.server.job_process", folder
        process = await asyncio.create_subprocess_exec(
            *command, stdin=PIPE, stdout=PIPE, limit=MIB, env=variables
        )
        # Linux sets priority by thread, so this must come before the process has started any.
        with suppress(psutil.Error):
            lowered = min(19, psutil.Process().nice() + settings.job_niceness)
            psutil.Process(process.pid).nice(getattr(psutil, "IDLE_PRIORITY_CLASS", lowered))
        started = cls(process, folder)
        started.send(Frame.SETTINGS, pickle.dumps(settings))
        return started

    def send(self, frame: Frame, payload: bytes = b"") -> None:
        self._input.write(HEADER.pack(frame, len(payload)))
        self._input.write(payload)

    async def taken(self) -> None:
        """Wait until the process has read what was sent. If it has died, `receive` says so."""
        with suppress(ConnectionError):
            await self._input.drain()

    async def receive(self) -> tuple[Frame, bytes]:
        """Return the next frame. If this is cancelled, the next call picks up where it was."""
        try:
            self._header = self._header or await self._output.readexactly(HEADER.size)
            frame, size = HEADER.unpack(self._header)
            payload = await self._output.readexactly(size)
        except asyncio.IncompleteReadError:
            raise Unavailable(
                "The process that ran this call died, perhaps for lack of memory. Try again."
            ) from None
        self._header = None
        if frame in (Frame.CHANGED, Frame.DONE, Frame.FAILED):
            self.committing = False
        return Frame(frame), payload

    def memory(self) -> int:
        try:
            return int(psutil.Process(self.pid).memory_info().rss)
        except psutil.Error:
            return 0

    def kill(self) -> None:
        self.stopped = True
        with suppress(psutil.Error):
            if self._process.returncode is None:
                psutil.Process(self.pid).kill()

    async def stop(self) -> None:
        """Kill the process, but not while it is writing to the store and the audit log."""
        with suppress(TimeoutError, Unavailable):
            async with asyncio.timeout(_COMMIT_SECONDS):
                while self.committing:
                    await self.receive()
        self.kill()
        while await self._output.read(MIB):  # Unread output would keep its pipe open.
            pass

    async def ended(self) -> int:
        code = await self._process.wait()
        await asyncio.to_thread(shutil.rmtree, self._folder, ignore_errors=True)
        return code


class JobPool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._idle: list[JobProcess] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._starting = asyncio.Lock()
        self._closed = False

    async def keep_spare(self) -> None:
        async with self._starting:
            if not self._idle and not self._closed:
                self._idle.append(await self._start())

    async def take(self) -> JobProcess:
        while not self._idle:
            if self._closed:
                raise Unavailable("The server is shutting down.")
            await asyncio.shield(self.keep_spare())
        return self._idle.pop()

    def give_back(self, process: JobProcess, finished: bool) -> None:
        """Keep a process that finished its job, unless it holds much memory or is one too many."""
        small = process.memory() < min(_RETIRING_BYTES, self._settings.max_job_mb * MIB)
        if finished and small and not (process.stopped or self._closed) and len(self._idle) < 2:
            self._idle.append(process)
        else:
            self._in_background(process.stop())

    async def close(self) -> None:
        async with self._starting:
            self._closed = True
        while self._idle:
            await self._idle.pop().stop()
        while self._tasks:
            await asyncio.wait(self._tasks)

    async def _start(self) -> JobProcess:
        process = await JobProcess.start(self._settings)
        self._in_background(self._replace_at_end(process))
        return process

    async def _replace_at_end(self, process: JobProcess) -> None:
        code = await process.ended()
        if process in self._idle:
            self._idle.remove(process)
        if code and not process.stopped:
            logs.event("job_process_lost", logging.ERROR, lost=process.pid, exit_code=code)
            metrics.WORKERS_LOST.inc()
            await asyncio.sleep(0.5)  # One that cannot start must not be restarted in a busy loop.
        await self.keep_spare()

    def _in_background(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
