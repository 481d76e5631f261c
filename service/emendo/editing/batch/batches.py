"""Take in a table of any length chunk by chunk, and hand it out in batches that can be edited."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emendo.editing.engine.decoding import by_household, read_records
from emendo.editing.engine.household_values import refuse_disagreement
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import Records
from emendo.methods.arrays import Ints, Keys
from emendo.methods.overlap import map_ahead
from emendo.records.ids import id_keys, refuse_repeated_ids
from emendo.records.spool import Entry, Spool, joined, taken
from emendo.records.table import Table, require_same_columns
from emendo_client.errors import InvalidTable

# A batch holds about this many cells, so a working copy stays near 40 MB for any survey.
BATCH_CELLS = 400_000
_BATCH_ROWS = 16_384


class CheckedTable:
    """A table that has been decoded in full and spooled, so that a bad one gives no result.

    Its batches do not depend on how it was cut into chunks, and so neither does any sum over them.
    """

    def __init__(
        self, model: Model, chunks: Iterable[Table], copies: int = 1, rows: Ints | None = None
    ) -> None:
        """`copies` is how many working copies of a batch will be held at once.

        If these are only some records of a larger table, `rows` has their positions in that.
        """
        self._schema = schema = model.schema
        width = len(schema.variables) + len(schema.rules) // 8
        self.batch_rows = max(BATCH_CELLS // (width * copies), 100)
        if not schema.grouped:  # Households are sorted into batches, which is quicker with few.
            self.batch_rows = min(self.batch_rows, _BATCH_ROWS)
        self._spool = Spool()
        self.rows = 0
        keys: list[Keys] = []
        households: list[Keys] = []

        def decoded(table: Table) -> tuple[Table, Records]:
            own = None if rows is None else rows[table.first_row :][: len(table)]
            return table, read_records(schema, table, own)

        for table, records in map_ahead(decoded, self._cut(model, chunks)):
            self.rows += len(table)
            keys.append(records.keys)
            if schema.grouped:
                households.append(id_keys(table, [schema.spec.group]))
            arrays = (array for name, array in vars(records).items() if name != "groups")
            self._spool.add([table, *arrays], table.first_row // self.batch_rows)
        if not self.rows:
            raise InvalidTable("The table has no records.")
        if schema.id_columns:
            refuse_repeated_ids(_drain(keys), schema.id_columns, self._spool.tables)
        if schema.grouped:
            self._spool = self._by_first_member(_drain(households))
        for table, records in self.batches() if schema.shared else ():
            refuse_disagreement(schema, records, table)

    def batches(self) -> Iterator[tuple[Table, Records]]:
        """Yield records as they came and as decoded: whole households, by their first members."""
        for bucket in range(self.rows // self.batch_rows + 1):
            if not (entry := joined(self._spool.read(bucket))):
                continue
            groups = None
            if self._schema.grouped:
                order, groups = by_household(self._schema, entry[0])
                entry = taken(entry, order)
            yield entry[0], replace(Records(*entry[1:]), groups=groups)

    def _cut(self, model: Model, chunks: Iterable[Table]) -> Iterator[Table]:
        """Yield the model's columns of each chunk, cut wherever a batch ends."""
        first, wanted, size, done = None, set(self._schema.columns), self.batch_rows, 0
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
            cuts = {0, *range(-done % size, len(chunk), size), len(chunk)}
            for start, stop in pairwise(sorted(cuts)):
                yield Table(table.take(slice(start, stop)).compact().columns, done + start)
            done += len(chunk)

    def _by_first_member(self, households: Keys) -> Spool:
        """Move each record to the bucket of the batch that holds its household's first member."""
        order = np.argsort(households, kind="stable")
        households.sort()
        starts = np.flatnonzero(np.concatenate([[True], households[1:] != households[:-1]]))
        buckets = np.empty(self.rows, np.int32)
        first_buckets = (order[starts] // self.batch_rows).astype(np.int32)
        buckets[order] = np.repeat(first_buckets, np.diff(starts, append=self.rows))
        moved = Spool()
        for entry in self._spool.read():
            own, buckets = np.split(buckets, [len(entry[1])])
            _scatter(entry, own.astype(np.int64), moved)
        return moved


class Sequencer:
    """Puts the results of batches of households back in the table's order."""

    def __init__(self, table: CheckedTable) -> None:
        self._size, self._rows, self._left = table.batch_rows, table.rows, table.rows
        self._waiting = Spool()
        self._next = 0

    def add(self, rows: Ints, tables: list[Table]) -> Iterator[list[Table]]:
        """Take a batch's results, and yield those for the next rows that are now all done."""
        _scatter([rows, *tables], rows // self._size, self._waiting)
        self._left -= len(rows)
        stop = (int(rows.min()) if self._left else self._rows - 1) // self._size + 1
        for bucket in range(self._next, stop):
            positions, *results = joined(self._waiting.read(bucket))
            yield list(taken(results, np.argsort(positions)))
        self._next = stop


def _scatter(entry: Entry, buckets: Ints, spool: Spool) -> None:
    """Add each row of an entry to its own bucket."""
    order = np.argsort(buckets, kind="stable")
    distinct, starts = np.unique(buckets[order], return_index=True)
    for bucket, rows in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
        spool.add(taken(entry, rows), bucket)


def _drain(parts: list[Keys]) -> Keys:
    whole = np.concatenate(parts)
    parts.clear()
    return whole
