"""One table call on a data file, in bounded memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from google.protobuf.message import Message

from emendo.cli import terminal
from emendo.formats.listener import ShowProgress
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

    def send(self, client: Client, method: str, options: Message, replies: Sink) -> None:
        """Make a streaming call with the options and then the file."""
        with self.placing_errors():
            client.call(Stream(method, lambda: with_chunks(options, self.chunks()), replies))

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Make the service's errors about the table name the file and its lines."""
        file = self.source.file
        try:
            yield
        except EmendoError as error:
            if error.message.startswith((f"{file.name}:", f"{file.name},")):
                raise
            if isinstance(error, InvalidTable) and f'no column "{error.field}"' in error.message:
                raise self._lacking(error.field) from None
            rows = {int(found[1]) for found in _ROW.finditer(error.message) if found[1]}
            if not rows and not isinstance(error, InvalidTable | InvalidValue):
                raise
            places = file.places(rows)
            message = _ROW.sub(lambda m: places[int(m[1])] if m[1] else m[0], error.message)
            joint = "," if message.startswith("row ") else ":"
            raise type(error)(f"{file.name}{joint} {message}", error.field) from None

    def _lacking(self, name: str) -> InvalidTable:
        error = self.source.lacking(name)
        if any(variable.previous == name for variable in self.source.needs.variables.values()):
            return InvalidTable(
                f"{error.message} --previous joins it from last period's file.", name
            )
        return error


@contextmanager
def job_on(data: str, needs: Needs, reading: Reading, previous: str | None = None) -> Iterator[Job]:
    with terminal.progress() as show:
        show(f"Checking {data}", None)
        with (
            opened(data, needs, reading, terminal.NOTICES) as source,
            nullcontext()
            if previous is None
            else previous_period(previous, needs, reading) as last,
        ):
            yield Job(source, last, show)
