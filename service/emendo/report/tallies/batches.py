"""Streams of chunks, cut alike so that they can be read side by side."""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from emendo.records.table import Table, concatenate


class AlignedTables(NamedTuple):
    """The same records as sent, as `DetectOutliers` judged them and as `Impute` left them."""

    sent: Table
    detected: Table
    imputed: Table


def recut(chunks: Iterable[Table], wanted: Container[str], rows: int) -> Iterator[Table]:
    """Yield the wanted columns in tables of `rows` records, and then the rest."""
    waiting: list[Table] = []
    count = 0
    for chunk in chunks:
        kept = [name for name in chunk.columns if name in wanted] or [*chunk.columns][:1]
        table = Table({name: chunk[name] for name in kept})  # One column keeps its length.
        waiting.append(table)
        count += len(table)
        if count >= rows:
            joined, used = concatenate(waiting), count - count % rows
            yield from (joined.take(slice(at, at + rows)) for at in range(0, used, rows))
            waiting, count = [joined.take(slice(used, None))], count - used
    if count:
        yield concatenate(waiting)
