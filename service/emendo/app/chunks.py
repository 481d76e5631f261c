"""The tables of a stream, whether they come as they are or in `Table` messages."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow.compute as pc
from google.protobuf.message import Message

from emendo.methods.arrays import Ints
from emendo.records.table import (
    Table,
    Texts,
    concatenate,
    from_message,
    in_arrow,
    require_same_columns,
    to_message,
)
from emendo_client.errors import InvalidRequest
from emendo_client.v1 import table_pb2

# gRPC clients refuse a message over 4 MiB unless they are told otherwise.
REPLY_BYTES = 3_000_000
M = TypeVar("M", bound=Message)


@dataclass(frozen=True)
class Chunk:
    """A message of a stream, with its tables beside it by their fields' names.

    Only a transport to another process puts them into the message.
    """

    message: Message
    tables: Mapping[str, Sequence[Table]]


def opened(requests: Iterable[M | Chunk]) -> tuple[M, Iterator[Table]]:
    """Return the first request, which holds the options, and the chunks of the table."""
    stream = iter(requests)
    first = next(stream, None)
    if first is None:
        raise InvalidRequest("The stream ended before its first message.")
    return cast(M, first), _tables(chain([first], stream))


def _tables(requests: Iterable[Message | Chunk]) -> Iterator[Table]:
    rows = 0
    for request in requests:
        yield (table := Table(table_in(request, "table").columns, rows))
        rows += len(table)


def whole_table(chunks: Iterable[Table]) -> Table:
    """Join the chunks a column at a time, so that the table is never in memory twice."""
    parts = [dict(chunk.columns) for chunk in chunks if chunk.columns]
    for part in parts[1:]:
        require_same_columns(Table(parts[0]), Table(part))
    columns = {
        name: concatenate(Table({name: part.pop(name)}) for part in parts)[name]
        for name in list(parts[0] if parts else ())
    }
    return Table(columns)


def table_in(request: Message | Chunk, field: str) -> Table:
    """Return the table in a field, which has no columns if the request leaves it out."""
    if isinstance(request, Chunk):
        return request.tables.get(field, [Table({})])[0]
    return from_message(getattr(request, field))


def table_fields(message: Message) -> dict[str, Sequence[table_pb2.Table]]:
    """Return the tables of a message, by the fields that are set."""
    return {
        field.name: [value] if isinstance(value, table_pb2.Table) else value
        for field, value in message.ListFields()
        if field.message_type is table_pb2.Table.DESCRIPTOR
    }


def decoded(reply: Message) -> Message | Chunk:
    """Take any tables out of a message."""
    tables = {name: list(map(from_message, each)) for name, each in table_fields(reply).items()}
    if not tables:
        return reply
    for name in tables:
        reply.ClearField(name)
    rest = type(reply)()  # A message keeps the memory of a cleared field for as long as it lives.
    rest.CopyFrom(reply)
    return Chunk(rest, tables)


def encoded(stream: Iterable[Message | Chunk], size: int | None = None) -> Iterator[Message]:
    """Put each chunk's tables into messages of about `size` bytes, cutting all at the same rows."""
    for item in stream:
        if not isinstance(item, Chunk):
            yield item
            continue
        ends = np.cumsum(sum(map(_row_bytes, chain(*item.tables.values()))))
        cuts = (np.flatnonzero(np.diff(ends // (size or REPLY_BYTES))) + 1).tolist()
        for start, stop in pairwise([0, *cuts, len(ends)]):
            yield with_tables(item, slice(start, stop))


def with_tables(chunk: Chunk, rows: slice = slice(None)) -> Message:
    """Return a copy of a chunk's message, with these rows of its tables in their fields."""
    message = type(chunk.message)()
    message.CopyFrom(chunk.message)
    for name, tables in chunk.tables.items():
        for table in tables:
            field: Any = getattr(message, name)
            (field if isinstance(field, Message) else field.add()).CopyFrom(
                to_message(table.take(rows))
            )
    return message


def _row_bytes(table: Table) -> Ints:
    sizes = np.zeros(len(table), np.int64)
    for column in table.columns.values():
        if isinstance(column, Texts):
            lengths = pc.binary_length(in_arrow(column.values)).to_numpy()
            sizes += lengths[column.indices] + 4
        else:
            sizes += 8
    return sizes
