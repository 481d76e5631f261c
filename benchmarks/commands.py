"""Run emendo's commands as whole processes, and measure them. Memory is read from Linux's /proc."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

MIB = 2**20


class Cost(NamedTuple):
    seconds: float
    memory: int  # the command's peak
    served: int  # the peak of the server's largest process, or 0


class Commands:
    """Commands that run in a folder, with a store of their own."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._env = {k: v for k, v in os.environ.items() if k != "EMENDO_SERVER"}
        self._env["EMENDO_STORE"] = f"sqlite:///{folder / 'store.db'}"
        self._server = 0

    def seconds(self, *arguments: str | Path) -> float:
        return self.run(*arguments).seconds

    def run(self, *arguments: str | Path) -> Cost:
        own = served = 0
        started = time.perf_counter()
        with tempfile.NamedTemporaryFile() as log, self._running(arguments, log.name) as process:
            while process.poll() is None:
                own = max(own, _peak(process.pid))
                served = max(served, _peak(self._server) if self._server else 0)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.2)
            if process.returncode:
                raise RuntimeError(log.read().decode())
        return Cost(time.perf_counter() - started, own, served)

    @contextmanager
    def through_a_server(self) -> Iterator["Commands"]:
        log, client = self.folder / "log", Commands(self.folder)
        with self._running(["serve", "--port", "0"], log) as server:
            while not (ready := re.search(r'.*"event": "ready".*\n', log.read_text())):
                if server.poll() is not None:
                    raise RuntimeError(log.read_text())
                time.sleep(0.2)
            client._env["EMENDO_SERVER"], client._server = json.loads(ready[0])["grpc"], server.pid
            yield client

    @contextmanager
    def _running(
        self, arguments: Sequence[str | Path], log: str | Path
    ) -> Iterator[subprocess.Popen[bytes]]:
        with Path(log).open("w") as lines:
            process = subprocess.Popen(
                [sys.executable, "-m", "emendo", *arguments],
                cwd=self.folder,
                env=self._env,
                stdout=lines,
                stderr=lines,
                start_new_session=True,
            )
        try:
            yield process
        finally:
            process.terminate()
            process.wait()


def _peak(pid: int) -> int:
    """Return the highest resident memory so far of any process in the session that `pid` leads."""
    peaks = [0]
    for status in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):  # it has just ended
            if os.getsid(int(status.parent.name)) == pid:
                peaks += map(int, re.findall(r"VmHWM:\s+(\d+) kB", status.read_text()))
    return 1024 * max(peaks)
