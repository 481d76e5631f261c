"""What the table calls share: the checks on their requests, and their unary form."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from google.protobuf.message import Message

from emendo.app.chunks import Chunk, table_fields, with_tables
from emendo.app.context import AppLimits
from emendo.records.spool import joined
from emendo.records.table import Table
from emendo_client.errors import InvalidRequest, LimitExceeded
from emendo_client.v1 import table_pb2

M = TypeVar("M", bound=Message | Chunk)


def within_limits(requests: Iterable[M], limits: AppLimits) -> Iterator[M]:
    """Pass the requests on, refusing the first that takes a table past a limit."""
    rows: Counter[str] = Counter()
    for request in requests:
        fields = request.tables if isinstance(request, Chunk) else table_fields(request)
        for name, (table,) in fields.items():
            if len(table.columns) > limits.columns:
                raise LimitExceeded(
                    f"The table has {len(table.columns):,} columns, past the limit of "
                    f"{limits.columns:,} (max-columns).",
                    name,
                )
            rows[name] += _rows(table) if isinstance(table, table_pb2.Table) else len(table)
            if rows[name] > limits.rows:
                message = f"The table has more rows than the limit of {limits.rows:,} (max-rows)."
                raise LimitExceeded(message, name)
        yield request


def with_one_set_of_options(requests: Iterable[M]) -> Iterator[M]:
    """Pass the requests on, refusing an option that comes too late to take effect."""
    first: dict[str, Any] | None = None
    for request in requests:
        options = {
            field.name: value
            for field, value in _message(request).ListFields()
            if field.message_type is not table_pb2.Table.DESCRIPTOR and not isinstance(value, bytes)
        }
        first = options if first is None else first
        for name, value in options.items():
            if first.get(name) != value:
                raise InvalidRequest(f"{name}: Send it in the stream's first message.", name)
        yield request


def merged(replies: Iterable[Message | Chunk], whole: Message) -> Message:
    """Join a stream's replies in `whole`: tables by row, bytes and lists end to end."""
    tables: dict[str, list[Sequence[Table]]] = defaultdict(list)
    pieces: dict[str, list[bytes]] = defaultdict(list)
    for reply in replies:
        for name, chunks in reply.tables.items() if isinstance(reply, Chunk) else ():
            tables[name].append(chunks)
        for field, value in _message(reply).ListFields():
            if isinstance(value, bytes):
                pieces[field.name].append(value)
            elif field.name != "progress":
                whole.MergeFrom(type(whole)(**{field.name: value}))
    for name, parts in pieces.items():
        setattr(whole, name, b"".join(parts))
    return with_tables(Chunk(whole, {name: joined(chunks) for name, chunks in tables.items()}))


def _message(item: Message | Chunk) -> Message:
    return item.message if isinstance(item, Chunk) else item


def _rows(table: table_pb2.Table) -> int:
    sizes = (len(c.numbers.values or c.texts.indices or c.texts.values) for c in table.columns)
    return max(sizes, default=0)
