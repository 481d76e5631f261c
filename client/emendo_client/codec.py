"""Columns to and from `Table` messages, in chunks that fit gRPC's message limit."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from emendo_client.cells import Cell, text
from emendo_client.errors import LimitExceeded
from emendo_client.v1.table_pb2 import Column, Table

CHUNK_BYTES = 2**20
"""The size that a chunk aims at. One past twice this is cut again."""
MESSAGE_BYTES = 4 * 2**20 - 1024


def chunks(rows: int, encode: Callable[[int, int], Table]) -> Iterator[Table]:
    """Yield `encode(start, stop)` over consecutive rows. No rows give one chunk of bare columns."""
    start, step = 0, 16_384
    while True:
        stop = min(start + step, rows)
        chunk = encode(start, stop)
        size = chunk.ByteSize()
        step = max(1, (stop - start) * CHUNK_BYTES // max(size, 1))
        if size > 2 * CHUNK_BYTES and stop - start > 1:
            continue
        if size > MESSAGE_BYTES:
            raise LimitExceeded(f"One record takes {size:,} bytes, but a message holds 4 MiB.")
        yield chunk
        if stop == rows:
            return
        start = stop


def put_cells(column: Column, cells: Sequence[Cell], as_text: bool) -> None:
    if not as_text:
        column.numbers.SetInParent()
        column.numbers.values.extend([math.nan if c is None else float(c) for c in cells])
        return
    positions: dict[Cell, int] = {}
    indices = [positions.setdefault(c, len(positions)) for c in cells]
    column.texts.SetInParent()
    column.texts.values.extend(map(text, positions))
    if len(positions) < len(cells):
        column.texts.indices.extend(indices)


def put_doubles(column: Column, doubles: bytes) -> None:
    """Fill a column from little-endian doubles, which are their own packed wire form."""
    length, size = bytearray(), len(doubles)
    while size >= 0x80:
        length.append(size & 0x7F | 0x80)
        size >>= 7
    column.numbers.SetInParent()
    column.numbers.MergeFromString(b"\x0a" + length + bytes([size]) + doubles)


def cells_of(column: Column) -> list[Cell]:
    """Return a column's cells, with None for an empty one."""
    if not column.HasField("texts"):
        return [None if value != value else value for value in column.numbers.values]
    values: list[Cell] = [value or None for value in column.texts.values]
    return [values[index] for index in column.texts.indices] if column.texts.indices else values


def columns_of(tables: Iterable[Table]) -> dict[str, list[Cell]]:
    """Join the chunks of one table."""
    columns: dict[str, list[Cell]] = {}
    for table in tables:
        for column in table.columns:
            columns.setdefault(column.name, []).extend(cells_of(column))
    return columns
