"""Real processes on loopback: `redis-server` from the PATH, and `emendo serve`."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

EMENDO = [sys.executable, "-c", "from emendo.cli.main import main; main()"]
# Starting with no compiled code on a busy machine is the slowest thing that a test waits for.
START_SECONDS = 400


def wait_until(condition, awaited, seconds=30):
    """Return the first true result of `condition`, or fail the test."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {awaited}"
        time.sleep(0.02)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(**variables):
    """Return this process's environment without the user's own emendo settings."""
    kept = ("EMENDO_CACHE", "EMENDO_THREADS")
    clean = {k: v for k, v in os.environ.items() if not k.startswith("EMENDO_") or k in kept}
    return clean | {name: str(value) for name, value in variables.items()}


class Redis:
    """One Redis or Sentinel, which can be killed and then started again on the same data."""

    def __init__(self, folder, lines, sentinel):
        program = shutil.which("redis-server")
        if program is None:
            pytest.fail("redis-server is not on the PATH. `make test` fetches it.")
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self._log, configuration = folder / "log", folder / "redis.conf"
        lines = ["bind 127.0.0.1", f"port {self.port}", f'dir "{folder}"', *lines]
        configuration.write_text("\n".join(lines).replace("{port}", str(self.port)) + "\n")
        self._command = [program, configuration, *(["--sentinel"] if sentinel else [])]
        self._ready = "Sentinel ID is" if sentinel else "Ready to accept connections"
        self.start()

    def start(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)

        def started():
            assert self.process.poll() is None, self._log.read_text()
            return self._ready in self._log.read_text()

        wait_until(started, "redis-server")

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def redis_server(*lines, sentinel=False):
    """Run Redis with these lines of configuration, in which `{port}` stands for its port."""
    safe = [] if sentinel else ["appendonly yes", 'save ""', "repl-diskless-sync-delay 0"]
    with tempfile.TemporaryDirectory() as folder:
        redis = Redis(Path(folder), [*safe, *lines], sentinel)
        try:
            yield redis
        finally:
            redis.kill()


class Server:
    """A running `emendo serve`: `address` is its gRPC port, and `url` its HTTP port."""

    def __init__(self, folder, store, flags, variables):
        self.store, self.folder, self._log = store, folder, folder / "log"
        (folder / "tmp").mkdir()
        defaults = {"EMENDO_PORT": 0, "EMENDO_HTTP_PORT": 0, "EMENDO_JOB_NICENESS": 0}
        env = environment(EMENDO_STORE=store, TMPDIR=folder / "tmp", **defaults | variables)
        with self._log.open("w") as log:
            command = [*EMENDO, "serve", *map(str, flags)]
            self.process = subprocess.Popen(command, env=env, stdout=log, stderr=log)

    def log(self):
        return self._log.read_text()

    def events(self, name):
        """Return the lines of the log with this event. Every whole line must be JSON."""
        lines = [json.loads(line) for line in self.log().split("\n")[:-1]]
        return [line for line in lines if line["event"] == name]

    def wait_for(self, name, count=1):
        def logged():
            exited = self.process.poll() is not None
            assert not exited or f'"event": "{name}"' in self.log(), self.log()
            return self.events(name)[count - 1 :]

        found = wait_until(logged, f"the server to log {name}", START_SECONDS)[0]
        if name in ("listening", "ready"):
            self.address, self.url = found["grpc"], found.get("http")
            self.monitor_url = found.get("monitor")
        return found

    def stop(self):
        """Send SIGTERM, and return the exit code."""
        self.process.terminate()
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()


@contextmanager
def emendo_server(store=None, *flags, until="ready", **variables):
    """Run the server on free ports, by default with an empty SQLite store.

    It is yielded once it has logged the event `until`, or at once if that is None.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        server = Server(folder, store or f"sqlite:///{folder / 'store.db'}", flags, variables)
        try:
            if until:
                server.wait_for(until)
            yield server
        finally:
            server.stop()
