"""Streaming calls on tables, which become `Table` messages only on their way to a server."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeAlias

from google.protobuf.message import Message

from emendo.app.chunks import decoded, encoded, with_tables
from emendo.app.local import LocalTransport
from emendo.app.streams import Chunk
from emendo.records.spool import Spool
from emendo.records.table import Table
from emendo_client import Client
from emendo_client.codec import CHUNK_BYTES
from emendo_client.plans import Sink, Stream
from emendo_client.transport import Transport

Tables: TypeAlias = Callable[[], Iterable[Table]]
"""Gives the chunks of one table, as often as it is called."""


class Replies:
    """The replies of a call. Their tables wait on disk until the file is merged with them."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.messages: list[Any] = []
        """The replies without their tables."""
        self._counts: list[dict[str, int]] = []  # of each reply's tables, by field
        self._spool = Spool()

    def append(self, reply: Message | Chunk, /) -> None:
        chunk = reply if isinstance(reply, Chunk) else Chunk(reply, {})
        self.messages.append(chunk.message)
        self._counts.append({field: len(tables) for field, tables in chunk.tables.items()})
        for field, tables in chunk.tables.items():
            for position, table in enumerate(tables):
                self._spool.add([table], (field, position))

    def __iter__(self) -> Iterator[Any]:
        """Yield whole messages, as the stand-alone client reads them. `table` is quicker."""
        read = cache(self._spool.tables)
        for message, counts in zip(self.messages, self._counts, strict=True):
            tables = {f: [next(read((f, k))) for k in range(n)] for f, n in counts.items()}
            yield with_tables(Chunk(message, tables))

    @property
    def notices(self) -> list[str]:
        return [notice for message in self.messages for notice in message.notices]

    def table(self, field: str = "table", position: int = 0) -> Tables:
        return partial(self._spool.tables, (field, position))

    def imputation(self, number: int) -> Tables:
        """Return one of the completed tables, counted from 0."""
        return self.table("further_tables", number - 1) if number else self.table()


def call(client: Client, method: str, options: Message, replies: Sink, **tables: Tables) -> None:
    """Send the options and then the tables, each in the request's field of that name."""

    def requests() -> Iterator[Any]:
        yield options
        for field, chunks in tables.items():
            yield from (Chunk(type(options)(), {field: [chunk]}) for chunk in chunks())

    Client(_WithChunks(client.transport), client.patience).call(Stream(method, requests, replies))


@dataclass(frozen=True)
class _WithChunks:
    """A transport whose streams take and give a `Chunk` in place of a message with a table."""

    inner: Transport

    def unary(self, method: str, request: Message, timeout: float | None) -> Message:
        return self.inner.unary(method, request, timeout)

    def stream(self, method: str, requests: Iterable[Any], timeout: float | None) -> Iterator[Any]:
        if isinstance(self.inner, LocalTransport):
            return self.inner.stream(method, requests, timeout, encode=False)
        return map(decoded, self.inner.stream(method, encoded(requests, CHUNK_BYTES), timeout))
