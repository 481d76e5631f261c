"""One table call on a data file, in bounded memory."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

from google.protobuf.message import Message

from emendo.cli import terminal
from emendo.formats.listener import Listener, ShowProgress
from emendo.formats.needs import Needs
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo.formats.source import Source, opened
from emendo.workflows.messages import to_messages
from emendo.workflows.previous import Previous, previous_period
from emendo_client import Client
from emendo_client.editing import with_chunks
from emendo_client.errors import EmendoError, InvalidRequest, InvalidTable, InvalidValue
from emendo_client.plans import Sink, Stream
from emendo_client.v1.errors_pb2 import ErrorLocation
from emendo_client.v1.table_pb2 import Table

_ROW = re.compile(r'"[^"]*"|\b[Rr]ow ([0-9]+)\b')  # a quoted cell is passed over


class Job:
    def __init__(self, source: Source, previous: Previous | None, show: ShowProgress) -> None:
        self.source, self.show = source, show
        self._previous = previous
        for name in previous.columns if previous else ():
            if name in source.positions:
                raise InvalidRequest(
                    f'{source.file.name}: it already has the column "{name}". Remove that, or '
                    "leave out --previous."
                )
        if not source.positions and source.needs.columns:
            raise source.lacking(next(iter(source.needs.holds or source.needs.columns)))

    def chunks(self) -> Iterator[Table]:
        """Yield the file as the chunks of a request."""
        rows = matched = 0
        for batch in self.source.file.batches():
            columns = self.source.columns(batch)
            if self._previous:
                joined, found = self._previous.beside(columns)
                columns, matched = columns | joined, matched + found
            yield from to_messages(columns)
            rows += len(batch)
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
    ) -> None:
        """Make a streaming call with the options, then the file, and then any true file."""
        kind: Any = type(options)

        def requests() -> Iterator[Message]:
            yield from with_chunks(options, self.chunks())
            yield from (kind(truth=chunk) for chunk in (truth.chunks() if truth else ()))

        with self.placing_errors(), truth.placing_errors("truth") if truth else nullcontext():
            client.call(Stream(method, requests, replies))

    @contextmanager
    def placing_errors(self, table: str = "") -> Iterator[None]:
        """Make the service's errors about one of a call's tables name the file and its lines."""
        file = self.source.file
        try:
            yield
        except EmendoError as error:
            if error.message.startswith((f"{file.name}:", f"{file.name},")):
                raise
            if table != error.location.table:
                raise
            if table:
                message = error.message[error.location.heading_length :]
                error = type(error)(message, error.field)
            if isinstance(error, InvalidTable) and f'no column "{error.field}"' in error.message:
                lacking = self._lacking(error.field)
                lacking.location.table = file.name
                raise lacking from None
            rows = {int(found[1]) for found in _ROW.finditer(error.message) if found[1]}
            if not rows and not isinstance(error, InvalidTable | InvalidValue):
                raise
            places = file.places(rows)
            message = _ROW.sub(lambda m: places[int(m[1])] if m[1] else m[0], error.message)
            joint = "," if message.startswith("row ") else ":"
            placed = ErrorLocation(table=file.name)
            raise type(error)(f"{file.name}{joint} {message}", error.field, placed) from None

    def _lacking(self, name: str) -> InvalidTable:
        error = self.source.lacking(name)
        if any(variable.previous == name for variable in self.source.needs.variables.values()):
            return InvalidTable(
                f"{error.message} --previous joins it from last period's file.", name
            )
        return error


@contextmanager
def job_on(
    data: str,
    needs: Needs,
    reading: Reading,
    previous: str | None = None,
    listener: Listener | None = None,
) -> Iterator[Job]:
    with ExitStack() as stack:
        listener = listener or Listener(terminal.notice, stack.enter_context(terminal.progress()))
        listener.progress(f"Checking {data}", None)
        source, last = stack.enter_context(opened(data, needs, reading, listener)), None
        if previous is not None:
            last = stack.enter_context(previous_period(previous, needs, reading))
        yield Job(source, last, listener.progress)
