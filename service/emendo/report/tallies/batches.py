"""Streams of chunks, cut alike so that they can be read side by side."""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from emendo.records.table import Table, concatenate, from_message
from emendo_client.v1 import table_pb2


class Batch(NamedTuple):
    """The same records as sent, as `DetectOutliers` judged them and as `Impute` left them."""

    sent: Table
    detected: Table
    imputed: Table


def recut(chunks: Iterable[table_pb2.Table], wanted: Container[str], rows: int) -> Iterator[Table]:
    """Yield the wanted columns in tables of `rows` records, and then the rest."""
    waiting: list[Table] = []
    count = 0
    for chunk in chunks:
        kept = [column for column in chunk.columns if column.name in wanted]
        table = from_message(table_pb2.Table(columns=kept or chunk.columns[:1]))  # for its length
        waiting.append(table)
        count += len(table)
        if count >= rows:
            joined, used = concatenate(waiting), count - count % rows
            yield from (joined.take(slice(at, at + rows)) for at in range(0, used, rows))
            waiting, count = [joined.take(slice(used, None))], count - used
    if count:
        yield concatenate(waiting)
