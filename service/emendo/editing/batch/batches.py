"""Take in a file of any length chunk by chunk, and hand it out in batches that can be edited."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from emendo.editing.engine.decoding import read_households, read_records
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import Records
from emendo.methods.arrays import Ints, Keys
from emendo.records.ids import hash_ids, id_texts, refuse_repeated_ids
from emendo.records.spool import Spool
from emendo.records.table import Table, concatenate, require_same_columns
from emendo_client.errors import InvalidTable

# A batch holds about this many cells, so a working copy stays near 40 MB for any survey.
BATCH_CELLS = 400_000


@dataclass(frozen=True)
class Batch:
    table: Table  # the records as they came, in the order of `records`
    records: Records


class File:
    """A file that has been checked in full and spooled. No result is made from a bad file."""

    def __init__(self, model: Model, chunks: Iterable[Table], copies: int = 1) -> None:
        """`copies` is how many working copies of a batch will be held at once."""
        self._schema = schema = model.schema
        width = len(schema.variables) + len(schema.rules) // 8
        self.batch_rows = max(BATCH_CELLS // (width * copies), 100)
        self._chunks: Spool[Table] = Spool()
        self.rows = 0
        keys: list[Keys] = []
        households: list[Keys] = []
        for table in self._checked(model, chunks):
            keys.append(read_records(schema, table).keys)
            if schema.grouped:
                households.append(hash_ids(id_texts(table, [schema.spec.group])))
            self._chunks.add(table)
        if not self.rows:
            raise InvalidTable("The table has no records.")
        if schema.id_columns:
            refuse_repeated_ids(_drain(keys), schema.id_columns, self._chunks.read)
        self._shelves = self._shelve(_drain(households)) if schema.grouped else None

    def batches(self) -> Iterator[Batch]:
        """Yield whole households, in the order of their first members."""
        if self._shelves is None:
            for table in self._chunks.read():
                yield Batch(table, read_records(self._schema, table))
            return
        for shelf in range(self.rows // self.batch_rows + 1):
            if parts := list(self._shelves.read(shelf)):
                table = concatenate(table for table, _ in parts)
                rows = np.concatenate([rows for _, rows in parts])
                records, order = read_households(self._schema, table, rows)
                yield Batch(table.take(order), records)

    def _checked(self, model: Model, chunks: Iterable[Table]) -> Iterator[Table]:
        first, wanted = None, set(self._schema.columns)
        for chunk in chunks:
            if not chunk.columns:
                continue
            first = first or chunk.take(slice(0, 1))
            require_same_columns(first, chunk)
            for name in model.history:
                chunk.require(
                    name,
                    ", and the model was fitted with last period's values. Join last period's "
                    "file, or add the column empty.",
                )
            self._schema.require_columns(chunk)
            table = Table({k: v for k, v in chunk.columns.items() if k in wanted})
            for start in range(0, len(chunk), self.batch_rows):
                part = table.take(slice(start, start + self.batch_rows)).compact()
                yield Table(part.columns, self.rows)
                self.rows += len(part)

    def _shelve(self, households: Keys) -> Spool[tuple[Table, Ints]]:
        """Put each record on the shelf of the batch that holds its household's first member."""
        order = np.argsort(households, kind="stable")
        households.sort()
        starts = np.flatnonzero(np.concatenate([[True], households[1:] != households[:-1]]))
        shelf_of = np.empty(self.rows, np.int32)
        first_shelves = (order[starts] // self.batch_rows).astype(np.int32)
        shelf_of[order] = np.repeat(first_shelves, np.diff(starts, append=self.rows))
        shelves: Spool[tuple[Table, Ints]] = Spool()
        for table in self._chunks.read():
            rows = np.arange(table.first_row, table.first_row + len(table))
            for shelf, within in _split(shelf_of[rows].astype(np.int64)):
                shelves.add((table.take(within).compact(), rows[within]), shelf)
        return shelves


class Sequencer:
    """Puts the results of batches back in the file's order."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._waiting: Spool[tuple[list[Table], Ints]] = Spool()
        self._next = 0

    def add(self, batch: Batch, tables: list[Table]) -> Iterator[list[Table]]:
        """Take a batch's results, and yield the stretches of the file that are now complete."""
        rows, size = batch.records.rows, self._file.batch_rows
        if batch.records.groups is None:
            yield tables
            return
        for shelf, within in _split(rows // size):
            self._waiting.add(([t.take(within).compact() for t in tables], rows[within]), shelf)
        yield from self._release(int(rows.min()) // size + 1)

    def finish(self) -> Iterator[list[Table]]:
        return self._release(self._file.rows // self._file.batch_rows + 1)

    def _release(self, stop: int) -> Iterator[list[Table]]:
        for shelf in range(self._next, stop):
            if parts := list(self._waiting.read(shelf)):
                order = np.argsort(np.concatenate([rows for _, rows in parts]))
                pieces = zip(*(tables for tables, _ in parts), strict=True)
                yield [concatenate(piece).take(order) for piece in pieces]
        self._next = stop


def _split(numbers: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=True)


def _drain(parts: list[Keys]) -> Keys:
    joined = np.concatenate(parts)
    parts.clear()
    return joined
