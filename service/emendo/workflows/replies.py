"""The replies of a call on a table, whose own tables wait on disk to be merged with the file."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, TypeAlias

from google.protobuf.message import Message

from emendo.app.chunks import Chunk, with_tables
from emendo.records.spool import Spool
from emendo.records.table import Table

Tables: TypeAlias = Callable[[], Iterable[Table]]
"""Gives the chunks of one table, as often as it is called."""


class Replies:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._messages: list[Any] = []  # without their tables
        self._counts: list[dict[str, int]] = []  # of each reply's tables, by field
        self._spool = Spool()

    def append(self, reply: Message | Chunk, /) -> None:
        chunk = reply if isinstance(reply, Chunk) else Chunk(reply, {})
        self._messages.append(chunk.message)
        self._counts.append({field: len(tables) for field, tables in chunk.tables.items()})
        for field, tables in chunk.tables.items():
            for position, table in enumerate(tables):
                self._spool.add([table], (field, position))

    def __iter__(self) -> Iterator[Any]:
        """Yield whole messages, as the stand-alone client reads them. `table` is quicker."""
        read = cache(self._spool.tables)
        for message, counts in zip(self._messages, self._counts, strict=True):
            tables = {f: [next(read((f, k))) for k in range(n)] for f, n in counts.items()}
            yield with_tables(Chunk(message, tables))

    @property
    def last(self) -> Any:
        """The reply that has the notices, and all else that is about the whole table."""
        return self._messages[-1]

    def table(self, field: str = "table", position: int = 0) -> Tables:
        return partial(self._spool.tables, (field, position))

    def imputation(self, number: int) -> Tables:
        """Return one of the completed tables, counted from 0."""
        return self.table("further_tables", number - 1) if number else self.table()
