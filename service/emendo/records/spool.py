"""Hold the parts of a large table on disk, as Arrow IPC, to be read more than once."""

import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from emendo.records.table import ArrowTexts, Table, Texts, concatenate, in_arrow
from emendo_client.errors import LimitExceeded

Entry: TypeAlias = Sequence[Any]
"""Tables, and arrays of one or two dimensions, that all describe the same rows."""
_IN_MEMORY = 16 * 2**20


class _Usage:
    """The bytes that this process's spools have on disk. `listener` hears of each increase."""

    def __init__(self) -> None:
        self.sizes: dict[int, int] = {}
        self.listener: Callable[[int], None] = lambda _: None


usage = _Usage()


def no_room(error: OSError) -> LimitExceeded:
    """Say why a temporary file could not be written."""
    return LimitExceeded(
        f"The table does not fit in the temporary folder: {error.strerror}. Free some space "
        "there, or name another folder in TMPDIR."
    )


class Spool:
    """Entries in buckets. The file has no name, so respondents' values never outlive a process."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 - see __del__
        self._spans: dict[Hashable, list[tuple[int, int]]] = {}

    def __del__(self) -> None:
        usage.sizes.pop(id(self), None)
        with suppress(OSError):  # On a full disk, this tries the failed write again.
            self._file.close()

    def add(self, entry: Entry, bucket: Hashable = 0) -> None:
        try:
            span = self._file.seek(0, 2), self._file.write(to_ipc(entry))
            self._file.flush()
        except OSError as error:
            raise no_room(error) from None
        self._spans.setdefault(bucket, []).append(span)
        if (size := sum(span)) > _IN_MEMORY:
            usage.sizes[id(self)] = size
            usage.listener(sum(usage.sizes.copy().values()))

    def read(self, *buckets: Hashable) -> Iterator[Entry]:
        """Yield the entries of these buckets, or else of all, in the order that they were added."""
        for bucket in buckets or self._spans:
            for start, size in self._spans.get(bucket, ()):
                self._file.seek(start)
                yield from_ipc(self._file.read(size))

    def tables(self, *buckets: Hashable) -> Iterator[Table]:
        """Yield the table that each entry starts with."""
        return (entry[0] for entry in self.read(*buckets))


def joined(entries: Iterable[Entry]) -> Entry:
    """Join entries by row. No entries give an empty one."""
    return [
        concatenate(parts) if isinstance(parts[0], Table) else np.concatenate(parts)
        for parts in zip(*entries, strict=True)
    ]


def taken(entry: Entry, rows: Any) -> Entry:
    return [part.take(rows) if isinstance(part, Table) else part[rows] for part in entry]


def to_ipc(entry: Entry) -> memoryview:
    """Encode an entry as one record batch, with a column for each of its parts."""
    rows = max(map(len, entry))
    batch = pa.record_batch({str(k): _packed(part, rows) for k, part in enumerate(entry)})
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema) as stream:
        stream.write_batch(batch)
    return memoryview(sink.getvalue())


def from_ipc(content: bytes) -> Entry:
    return list(map(_unpacked, pa.ipc.open_stream(content).read_next_batch().columns))


def _packed(part: Any, rows: int) -> Any:
    if isinstance(part, Table):
        columns = [_packed(column, rows) for column in part.compact().columns.values()]
        return pa.StructArray.from_arrays(columns, [*part.columns]) if columns else pa.nulls(rows)
    if isinstance(part, Texts):
        return pa.DictionaryArray.from_arrays(part.indices.astype(np.int32), in_arrow(part.values))
    cells = pa.array(part.ravel())
    return cells if part.ndim == 1 else pa.FixedSizeListArray.from_arrays(cells, part.shape[1])


def _unpacked(part: Any) -> Any:
    if isinstance(part, pa.NullArray):
        return Table({})
    if isinstance(part, pa.StructArray):
        return Table({field.name: _unpacked(part.field(k)) for k, field in enumerate(part.type)})
    if isinstance(part, pa.DictionaryArray):
        return Texts(ArrowTexts(part.dictionary), part.indices.to_numpy().astype(np.int64))
    if isinstance(part, pa.FixedSizeListArray):
        return _unpacked(part.values).reshape(-1, part.type.list_size)
    return part.to_numpy(zero_copy_only=False, writable=True)
