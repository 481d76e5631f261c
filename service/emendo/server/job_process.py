"""The process in which fits and other table calls run, one at a time, at a low priority.

It decodes and encodes their messages too, so that the server only passes bytes along.
"""

import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import BinaryIO, NoReturn

import psutil
from google.protobuf.message import Message

from emendo.app.context import App
from emendo.app.rpcs import RPCS
from emendo.records import spool
from emendo.server import logs, wire
from emendo.server.access import Grant, named_in
from emendo.server.calls import as_reported, limits_of
from emendo.server.frames import HEADER, Frame, JobStart
from emendo.server.settings import Settings
from emendo.store.artefact import Kind
from emendo.store.backend import Addition, Backend, Revise
from emendo.store.deadline import reads_within
from emendo.store.location import open_store
from emendo.store.store import Change, Store


class _Link:
    def __init__(self, incoming: BinaryIO, outgoing: BinaryIO) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def send(self, frame: Frame, payload: bytes = b"") -> None:
        try:
            self._outgoing.write(HEADER.pack(frame, len(payload)))
            self._outgoing.write(payload)
            self._outgoing.flush()
        except OSError:
            _leave()

    def receive(self, *wanted: Frame) -> tuple[Frame, bytes]:
        """Return the next frame of these kinds, passing over what an earlier job left unread."""
        while len(header := self._incoming.read(HEADER.size)) == HEADER.size:
            frame, size = HEADER.unpack(header)
            payload = self._incoming.read(size)
            if frame in wanted and len(payload) == size:
                return Frame(frame), payload
        return _leave()


class _Guarded:
    """A backend that keeps a job to its token's names, wherever in a request or file they hide.

    It also asks the server before each write, so that a cancelled call changes nothing.
    """

    def __init__(self, backend: Backend, link: _Link) -> None:
        self._backend, self._link = backend, link
        self.grant = Grant(prefixes=())

    def names(self, kind: Kind) -> list[str]:
        return list(filter(self.grant.covers, self._backend.names(kind)))

    def histories(self, kind: Kind, names: Sequence[str]) -> list[bytes | None]:
        for name in names:
            self.grant.require_name(name)
        return self._backend.histories(kind, names)

    def versions(self, kind: Kind, name: str) -> list[str]:
        self.grant.require_name(name)
        return self._backend.versions(kind, name)

    def part(self, kind: Kind, name: str, version: str, number: int) -> bytes | None:
        self.grant.require_name(name)
        return self._backend.part(kind, name, version, number)

    def commit(self, kind: Kind, name: str, revise: Revise, addition: Addition | None) -> None:
        self.grant.require_name(name)
        self._link.send(Frame.COMMIT)
        self._link.receive(Frame.COMMIT)
        self._backend.commit(kind, name, revise, addition)

    def warnings(self) -> list[str]:
        return self._backend.warnings()

    def close(self) -> None:
        self._backend.close()


class _Runner:
    def __init__(self, settings: Settings, link: _Link) -> None:
        self._link = link
        self._backend = _Guarded(open_store(settings.store).backend, link)
        # With no maximum age every job asks the store, and so the guard, about its model.
        self._app = App(Store(self._backend), limits_of(settings), max_age=0)
        self._app.store.listeners.append(self._changed)
        self._who: dict[str, str] = {}
        spool.usage.listener = lambda size: link.send(Frame.SPOOLED, pickle.dumps(size))

    def run(self, job: JobStart) -> None:
        self._backend.grant, self._who = job.grant, job.who
        self._app.store.loss_detector.adopt(job.expectations)
        try:
            with reads_within(*job.read_limits):
                for reply in RPCS[job.rpc].replies(self._app, self._requests(job)):
                    self._link.send(Frame.REPLY, wire.encode(reply, job.as_json))
        except Exception as fault:
            error = as_reported(fault, job.who)
            self._link.send(Frame.FAILED, pickle.dumps(error))
        else:
            self._link.send(Frame.DONE)

    def _requests(self, job: JobStart) -> Iterator[Message]:
        rpc, named = RPCS[job.rpc], False
        while (received := self._link.receive(Frame.REQUEST, Frame.END))[0] is Frame.REQUEST:
            request = wire.decode(rpc.request, received[1], job.as_json)
            for name in named_in(rpc.family, request):
                if not named:
                    self._link.send(Frame.NAMED, name.encode())
                    named = True
                job.grant.require_name(name)
            yield request

    def _changed(self, change: Change) -> None:
        logs.audit_change(change, self._who)
        self._link.send(Frame.CHANGED, pickle.dumps(change))


def _leave() -> NoReturn:
    """The server has gone, and cannot remove this process's spooled tables itself."""
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    os._exit(1)


def _watch_server(server: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(server)  # On Windows, an orphan keeps its parent's id.
        while os.getppid() == server and parent.is_running():
            time.sleep(0.2)
    _leave()


def main() -> None:
    """Take jobs on standard input. The argument is a folder for this process's temporary files."""
    # The server decides when a job ends, even if a signal is sent to the whole group.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    tempfile.tempdir = os.environ["TMPDIR"] = sys.argv[1]
    link = _Link(sys.stdin.buffer, os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Whatever a library prints is no frame or log.
    threading.Thread(target=_watch_server, args=[os.getppid()], daemon=True).start()
    settings = pickle.loads(link.receive(Frame.SETTINGS)[1])
    logs.configure(settings)
    runner = _Runner(settings, link)
    for rpc in RPCS.values():
        rpc.load()
    while True:
        runner.run(pickle.loads(link.receive(Frame.START)[1]))


if __name__ == "__main__":
    main()
