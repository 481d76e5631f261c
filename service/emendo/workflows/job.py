"""One table call on a data file, in bounded memory."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from google.protobuf.message import Message

from emendo.app.chunks import Chunk, decoded, encoded
from emendo.app.local import LocalTransport
from emendo.formats.listener import Listener, ShowProgress
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.formats.source import Source
from emendo.methods.overlap import map_ahead
from emendo.records.spool import Spool
from emendo.records.table import Table, from_arrow
from emendo.workflows.decisions import FileDecisions
from emendo.workflows.previous import Previous
from emendo.workflows.tables import name_of, opened, reading_of
from emendo_client import Client
from emendo_client.codec import CHUNK_BYTES
from emendo_client.errors import EmendoError, InvalidRequest, InvalidTable, InvalidValue
from emendo_client.plans import Sink, Stream
from emendo_client.transport import Transport
from emendo_client.v1.errors_pb2 import ErrorLocation


class Job:
    def __init__(
        self,
        source: Source,
        previous: Previous | None,
        show: ShowProgress,
        decisions: FileDecisions | None = None,
    ) -> None:
        self.source, self.show, self.decisions = source, show, decisions
        self._previous = previous
        self._spool: Spool | None = None
        for name in previous.columns if previous else ():
            if name in source:
                raise InvalidRequest(
                    f'{source.file.name}: it already has the column "{name}". Remove that, or '
                    "leave out --previous."
                )
        if not source.positions and source.needs.columns:
            raise source.lacking(next(iter(source.needs.holds or source.needs.columns)))

    def tables(self) -> Iterator[Table]:
        """Yield the file's needed columns, chunk by chunk."""
        try:
            if self._spool:
                yield from self._spool.tables()
            elif self.decisions:
                yield from self.decisions.applied(self._read, self.source.file)
            else:
                yield from self._read()
        except EmendoError as error:
            error.location.table = self.source.file.name  # The readers name the file themselves.
            raise

    def spool(self) -> None:
        """Read the file now, for a caller that will go through its `tables` several times."""
        spool = Spool()
        for table in self.tables():
            spool.add([table])
        self._spool = spool

    def _read(self) -> Iterator[Table]:
        rows = matched = 0
        batches = self.source.file.batches()
        for size, columns in map_ahead(lambda b: (len(b), self.source.columns(b)), batches):
            if self._previous:
                joined, found = self._previous.beside(columns)
                columns, matched = columns | joined, matched + found
            yield from_arrow(columns, rows)
            rows += size
            self.show(f"Reading {self.source.file.name}", rows / self.source.rows)
        if self._previous and matched < rows:
            absent = "None" if not matched else f"{rows - matched:,}"
            self.source.file.notices[
                f"{absent} of its {counted(rows, 'record')} "
                f"{'are not' if matched else 'is'} in {self._previous.name}."
                + ("" if matched else " Are the ids written alike in both files?")
            ] = None
        self.show("Working", None)

    def send(
        self,
        client: Client,
        method: str,
        options: Message,
        replies: Sink,
        truth: "Job | None" = None,
        others: Iterable[tuple[str, str, "Job"]] = (),
    ) -> None:
        """Make a streaming call with the options, then the file, and then any true file.

        Each of `others` is a request's field, the table's name in errors, and its job.
        """
        jobs = [("table", "", self), *([("truth", "truth", truth)] if truth else []), *others]

        def requests() -> Iterator[Any]:
            yield options
            for field, _, job in jobs:
                for table in job.tables():
                    yield Chunk(type(options)(), {field: [table]})

        sender = Client(_WithChunks(client.transport), client.patience)
        with ExitStack() as stack:
            for _, role, job in jobs:
                stack.enter_context(job.placing_errors(role))
            sender.call(Stream(method, requests, replies))

    @contextmanager
    def placing_errors(self, table: str = "") -> Iterator[None]:
        """Make the service's errors about one of a call's tables name the file and its lines."""
        try:
            yield
        except EmendoError as error:
            about_table = error.rows or isinstance(error, InvalidTable | InvalidValue)
            if error.location.table != table or not about_table:
                raise
            placed = ErrorLocation(table=self.source.file.name)
            raise type(error)(self._in_file(error), error.field, placed) from None

    def _in_file(self, error: EmendoError) -> str:
        source, location = self.source, error.location
        if location.column_missing:
            previous = error.field in (v.previous for v in source.needs.variables.values())
            advice = " --previous joins it from last period's file." if previous else ""
            return source.lacking(error.field).message + advice
        starts_with_row = location.rows and location.rows[0].offset == location.heading_length
        message = error.reworded(source.file.places(error.rows))
        return f"{source.file.name}{',' if starts_with_row else ':'} {message}"


@contextmanager
def job_on(
    table: Any,
    needs: Needs,
    listener: Listener,
    previous: Any = None,
    decisions: FileDecisions | None = None,
) -> Iterator[Job]:
    listener.progress(f"Checking {name_of(table)}", None)
    with opened(table, "the table", needs, reading_of(table), listener) as source:
        reading = reading_of(previous, table)
        last = None if previous is None else Previous(previous, needs, reading, listener)
        yield Job(source, last, listener.progress, decisions)


@dataclass(frozen=True)
class _WithChunks:
    """A transport that takes and gives `Chunk`s, and makes messages of them only for a server."""

    inner: Transport

    def unary(self, method: str, request: Message, timeout: float | None) -> Message:
        return self.inner.unary(method, request, timeout)

    def stream(self, method: str, requests: Iterable[Any], timeout: float | None) -> Iterator[Any]:
        if isinstance(self.inner, LocalTransport):
            return self.inner.stream(method, requests, timeout, encode=False)
        return map(decoded, self.inner.stream(method, encoded(requests, CHUNK_BYTES), timeout))
