"""One table call on a data file, in bounded memory."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from google.protobuf.message import Message

from emendo.formats.listener import ShowProgress
from emendo.formats.plain_text import counted
from emendo.formats.source import Source
from emendo.records.table import Table, from_arrow
from emendo.workflows.previous import Previous
from emendo.workflows.table_calls import call
from emendo_client import Client
from emendo_client.errors import EmendoError, InvalidRequest, InvalidTable, InvalidValue
from emendo_client.plans import Sink
from emendo_client.v1.errors_pb2 import ErrorLocation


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

    def tables(self) -> Iterator[Table]:
        """Yield the file's needed columns, chunk by chunk."""
        try:
            yield from self._read()
        except EmendoError as error:
            error.location.table = self.source.file.name  # The readers name the file themselves.
            raise

    def _read(self) -> Iterator[Table]:
        rows = matched = 0
        for batch in self.source.file.batches():
            columns = self.source.columns(batch)
            if self._previous:
                joined, found = self._previous.beside(columns)
                columns, matched = columns | joined, matched + found
            yield from_arrow(columns, rows)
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
        tables = {"table": self.tables} | ({"truth": truth.tables} if truth else {})
        with self.placing_errors(), truth.placing_errors("truth") if truth else nullcontext():
            call(client, method, options, replies, **tables)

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
