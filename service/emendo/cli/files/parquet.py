"""Parquet files, a batch at a time."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from emendo.cli.files.data_file import Batch, DataFile, batch_rows, refuse_repeated_names
from emendo.cli.files.typed import typed
from emendo.cli.reading import Reading
from emendo_client.errors import InvalidFile


def read(path: Path, name: str, kind: str, reading: Reading, expected: Collection[str]) -> DataFile:
    with _opened(path, name) as file:
        schema = file.schema_arrow
    refuse_repeated_names(name, schema.names)

    def batches() -> Iterator[Batch]:
        with _opened(path, name) as file:
            for batch in file.iter_batches(batch_rows(len(schema)), use_threads=False):
                if len(batch):
                    yield Batch(batch.columns)

    return DataFile(name, schema.names, batches, schema=schema)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as content:
            yield pq.ParquetFile(content, buffer_size=2**16, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        raise InvalidFile(f"{name}: this Parquet file cannot be read: {error}") from None


def write(table: DataFile, path: Path, kind: str) -> None:
    types, table = typed(table)
    own = {field.name: field for field in table.schema or ()}
    fields = [
        own[name].with_type(kind).with_nullable(True) if name in own else pa.field(name, kind)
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
