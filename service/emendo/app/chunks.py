"""Read a table from a stream of requests, and cut a result into replies that fit a message."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Protocol, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.methods.arrays import Ints
from emendo.records.table import Table, Texts, from_message, to_message
from emendo_client.errors import InvalidRequest
from emendo_client.v1 import table_pb2

# gRPC clients refuse a message over 4 MiB unless they are told otherwise.
REPLY_BYTES = 3_000_000


class HasTable(Protocol):
    @property
    def table(self) -> table_pb2.Table: ...


R = TypeVar("R", bound=HasTable)


def opened(requests: Iterable[R]) -> tuple[R, Iterator[Table]]:
    """Return the first request, which holds the options, and the chunks of the table."""
    stream = iter(requests)
    first = next(stream, None)
    if first is None:
        raise InvalidRequest("The stream ended before its first message.")
    return first, _tables(chain([first], stream))


def _tables(requests: Iterable[HasTable]) -> Iterator[Table]:
    rows = 0
    for request in requests:
        table = from_message(request.table, rows)
        rows += len(table)
        yield table


def pieces(tables: Sequence[Table]) -> Iterator[list[table_pb2.Table]]:
    """Cut tables of one length at the same rows, so that each set of pieces fits in one reply."""
    ends = np.cumsum(sum(map(_row_bytes, tables), np.zeros(len(tables[0]), np.int64)))
    cuts = [0, *(np.flatnonzero(np.diff(ends // REPLY_BYTES)) + 1).tolist(), len(ends)]
    for start, stop in pairwise(cuts):
        yield [to_message(table.take(slice(start, stop))) for table in tables]


def _row_bytes(table: Table) -> Ints:
    sizes = np.zeros(len(table), np.int64)
    for column in table.columns.values():
        if isinstance(column, Texts):
            lengths = pc.binary_length(pa.array(column.values, pa.large_string())).to_numpy()
            sizes += lengths[column.indices] + 4
        else:
            sizes += 8
    return sizes
