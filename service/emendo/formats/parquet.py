"""Parquet files, a batch at a time."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from emendo.formats.data_file import DataFile, RowBatch, batch_rows, refuse_repeated_names
from emendo.formats.reading import Reading
from emendo.formats.typed import typed
from emendo_client.errors import InvalidFile


def read(path: Path, name: str, kind: str, reading: Reading, expected: Collection[str]) -> DataFile:
    with _opened(path, name) as file:
        schema = file.schema_arrow
    with _opened(path, name, "ns") as file:
        exact = file.schema_arrow
    refuse_repeated_names(name, schema.names)
    notices: dict[str, None] = {}

    def batches_of(unit: str, columns: list[str] | None = None) -> Iterator[pa.RecordBatch]:
        with _opened(path, name, unit) as file:
            rows = batch_rows(len(schema))
            yield from filter(len, file.iter_batches(rows, columns=columns, use_threads=False))

    # An INT96 timestamp has both nanoseconds and any year. Arrow's have one or the other.
    legacy = [f.name for f in schema if pa.types.is_timestamp(f.type) and f != exact.field(f.name)]
    fine, far = _extremes(legacy, batches_of("us", legacy), batches_of("ns", legacy))
    for column in sorted(fine & far):
        notices[f"Read {column} to the microsecond, since it has years beyond 1677 to 2262."] = None
    nanosecond = [column for column in legacy if column in fine - far]
    for column in nanosecond:
        schema = schema.set(schema.get_field_index(column), exact.field(column))

    def batches() -> Iterator[RowBatch]:
        finer = batches_of("ns", nanosecond)
        for batch in batches_of("us"):
            columns = dict(zip(schema.names, batch.columns, strict=True))
            if nanosecond:
                columns |= zip(nanosecond, next(finer).select(nanosecond).columns, strict=True)
            yield RowBatch(list(columns.values()))

    return DataFile(name, schema.names, batches, schema=schema, notices=notices)


def _extremes(
    names: Collection[str], micro: Iterator[pa.RecordBatch], nano: Iterator[pa.RecordBatch]
) -> tuple[set[str], set[str]]:
    """Return the columns that have nanoseconds, and those that overflow a count of them."""
    fine, far = set(), set()
    for pair in zip(micro, nano, strict=True) if names else ():
        for name in names:
            micros, nanos = (np.array(batch[name].cast(pa.int64()).drop_null()) for batch in pair)
            if (nanos - micros * 1000).any():  # both overflow alike
                fine.add(name)
            if (np.abs(micros) >= 2**63 // 1000).any():
                far.add(name)
    return fine, far


@contextmanager
def _opened(path: Path, name: str, int96_unit: str = "us") -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as content:
            yield pq.ParquetFile(
                content, buffer_size=2**16, pre_buffer=False, coerce_int96_timestamp_unit=int96_unit
            )
    except (pa.ArrowException, OSError) as error:
        raise InvalidFile(f"{name}: this Parquet file cannot be read: {error}") from None


def write(table: DataFile, path: Path, kind: str) -> None:
    types, table = typed(table)
    own = {field.name: field for field in table.schema or ()}
    required = {name for name in table.names if name in own and not own[name].nullable}
    for batch in table.batches() if required else ():
        required -= {n for n, c in zip(table.names, batch.columns, strict=True) if c.null_count}
    fields = [
        own[name].with_type(kind).with_nullable(name not in required)
        if name in own
        else pa.field(name, kind)
        for name, kind in zip(table.names, types, strict=True)
    ]
    retyped = {f.name for f in fields if f.name in own and own[f.name].type != f.type}
    schema = pa.schema(fields, _metadata(table.schema, retyped) if own else None)
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        group: list[pa.RecordBatch] = []
        for batch in table.batches():
            group.append(pa.record_batch(list(batch.columns), schema=schema))
            if sum(map(len, group)) >= 4 * batch_rows(len(schema)):
                writer.write_table(pa.Table.from_batches(group))
                group.clear()
        if group:
            writer.write_table(pa.Table.from_batches(group))


def _metadata(schema: pa.Schema, retyped: Collection[str]) -> dict[bytes, bytes]:
    """Keep what pandas noted of its index and types, but for the columns whose type has changed."""
    metadata = dict(schema.metadata or {})
    if retyped and (noted := schema.pandas_metadata):
        for column in noted.get("columns", ()):
            if column.get("field_name", column.get("name")) in retyped:
                column.update(pandas_type="object", numpy_type="object", metadata=None)
        metadata[b"pandas"] = json.dumps(noted).encode()
    return metadata
