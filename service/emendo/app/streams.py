"""What the table calls share: the checks on their requests, and their unary form."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from google.protobuf.message import Message

from emendo.app.context import Limits
from emendo_client.errors import InvalidRequest, LimitExceeded
from emendo_client.v1.table_pb2 import Column, Table

M = TypeVar("M", bound=Message)


def within_limits(requests: Iterable[M], limits: Limits) -> Iterator[M]:
    """Pass the requests on, refusing the first that takes a table past a limit."""
    rows: Counter[tuple[str, int]] = Counter()
    for request in requests:
        for place, table in _tables(request):
            if len(table.columns) > limits.columns:
                raise LimitExceeded(
                    f"The table has {len(table.columns):,} columns, past the limit of "
                    f"{limits.columns:,} (max-columns).",
                    place[0],
                )
            rows[place] += max(map(_rows, table.columns), default=0)
            if rows[place] > limits.rows:
                message = f"The table has more rows than the limit of {limits.rows:,} (max-rows)."
                raise LimitExceeded(message, place[0])
        yield request


def with_one_set_of_options(requests: Iterable[M]) -> Iterator[M]:
    """Pass the requests on, refusing an option that comes too late to take effect."""
    first: dict[str, Any] | None = None
    for request in requests:
        options = {
            field.name: value
            for field, value in request.ListFields()
            if field.message_type is not Table.DESCRIPTOR and not isinstance(value, bytes)
        }
        first = options if first is None else first
        for name, value in options.items():
            if first.get(name) != value:
                raise InvalidRequest(f"{name}: Send it in the stream's first message.", name)
        yield request


def merged(replies: Iterable[M], whole: M) -> M:
    """Join a stream's replies in `whole`: tables by row, bytes and lists end to end."""
    tables: dict[tuple[str, int], list[Table]] = defaultdict(list)
    pieces: dict[str, list[bytes]] = defaultdict(list)
    for reply in replies:
        for place, table in _tables(reply):
            tables[place].append(table)
        for field, value in reply.ListFields():
            if isinstance(value, bytes):
                pieces[field.name].append(value)
            elif field.name != "progress" and field.message_type is not Table.DESCRIPTOR:
                whole.MergeFrom(type(whole)(**{field.name: value}))
    for name, parts in pieces.items():
        setattr(whole, name, b"".join(parts))
    for (name, _), chunks in tables.items():
        target: Any = getattr(whole, name)
        (target if isinstance(target, Table) else target.add()).CopyFrom(_appended(chunks))
    return whole


def _tables(message: Message) -> Iterator[tuple[tuple[str, int], Table]]:
    for field, value in message.ListFields():
        if field.message_type is Table.DESCRIPTOR:
            for position, table in enumerate([value] if isinstance(value, Table) else value):
                yield (field.name, position), table


def _rows(column: Column) -> int:
    return len(column.numbers.values) or len(column.texts.indices) or len(column.texts.values)


def _appended(chunks: list[Table]) -> Table:
    from emendo.records.table import concatenate, from_message, to_message

    return chunks[0] if len(chunks) == 1 else to_message(concatenate(map(from_message, chunks)))
