"""Start one serving process, or several that share the ports."""

import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import NoReturn

from emendo.server import logs
from emendo.server.ports import Ports
from emendo.server.settings import Settings
from emendo_client.errors import EmendoError, Unavailable

_MISCONFIGURED = 78  # EX_CONFIG


def launch(settings: Settings) -> None:
    settings.check()
    ports = Ports.claim(settings)
    if settings.workers == 1:
        from emendo.server.replica import serve

        serve(ports)
        _exit(0)
    with tempfile.TemporaryDirectory(prefix="emendo-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        logs.configure(settings)
        _supervise(ports)


def _supervise(ports: Ports) -> None:
    """Replace each worker that dies, until a signal says to drain them all."""
    from prometheus_client import multiprocess

    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    workers = [_start(ports, replacement=False) for _ in range(ports.settings.workers)]
    try:
        while not stop.is_set():
            wait([worker.sentinel for worker in workers], timeout=0.1)
            for place, worker in enumerate(workers):
                if worker.exitcode == _MISCONFIGURED:
                    raise Unavailable("A worker could not start. The line above has the cause.")
                if worker.exitcode is not None and not stop.is_set():
                    logs.event("worker_lost", logging.ERROR, lost=worker.pid, code=worker.exitcode)
                    multiprocess.mark_process_dead(worker.pid)  # type: ignore[no-untyped-call]
                    time.sleep(0.5)
                    workers[place] = _start(ports, replacement=True)
    finally:
        for listener in filter(None, (ports.http, ports.monitor)):
            listener.close()
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join()


def _start(ports: Ports, replacement: bool) -> BaseProcess:
    worker = multiprocessing.get_context("spawn").Process(target=_work, args=(ports, replacement))
    worker.start()
    return worker


def _work(ports: Ports, replacement: bool) -> None:
    from emendo.server.replica import serve

    threading.Thread(target=_drain_when_orphaned, daemon=True).start()
    try:
        serve(ports, warm_first=replacement)  # The others are serving, so nobody need wait for it.
    except EmendoError as error:
        logs.event("cannot_start", logging.ERROR, detail=error.message)
        _exit(1 if replacement else _MISCONFIGURED)
    except Exception as error:
        logs.fault(error)
        _exit(1)
    _exit(0)


def _drain_when_orphaned() -> None:
    supervisor = multiprocessing.parent_process()
    assert supervisor is not None
    supervisor.join()
    os.kill(os.getpid(), signal.SIGTERM)


def _exit(code: int) -> NoReturn:
    """Leave without waiting for a thread that is still compiling, or stuck on a hung store."""
    sys.stderr.flush()
    os._exit(code)
