"""What the replies of `Impute` say about the whole file."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from emendo.formats.data_file import DataFile, RowBatch
from emendo.formats.plain_text import aligned, counted
from emendo.records.table import Table, as_texts
from emendo.workflows.table_calls import Replies
from emendo_client.columns import Suffix
from emendo_client.v1.editing_service_pb2 import TotalChange

Row = dict[str, Any]
_PARTS = {"replaced": "by replacing", "filled": "by filling gaps", "held": "held back"}


@dataclass
class Summary:
    statuses: dict[str, Counter[str]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    totals: list[Row] = field(default_factory=list)
    counts: list[Row] = field(default_factory=list)
    changes: list[TotalChange] = field(default_factory=list)

    def tables(self) -> Iterator[str]:
        seen = [status for status, _ in sum(self.statuses.values(), Counter()).most_common()]
        if seen:
            rows: list[list[str | float]] = [
                [name, *(n[status] for status in seen)] for name, n in self.statuses.items()
            ]
            yield aligned(("variable", *seen), rows)
        for estimates in filter(None, (self.totals, self.counts)):
            header = [name.replace("_", " ") for name in estimates[0]]
            yield aligned(header, [list(row.values()) for row in estimates])
        if self.changes:
            yield _moves(self.changes)

    def estimates(self, name: str) -> DataFile:
        rows = [*self.totals, *self.counts]
        names = list({column: None for row in rows for column in row}) or ["variable"]
        batch = RowBatch([pa.array([row.get(column) for row in rows]) for column in names])
        return DataFile(name, names, lambda: iter([batch]))


def of_imputation(replies: Replies) -> Summary:
    last = replies.messages[-1]
    statuses, totals = status_counts(replies.table()()), _rows(last.totals)
    return Summary(statuses, replies.notices, totals, _rows(last.counts), list(last.changes))


def status_counts(chunks: Iterable[Table]) -> dict[str, Counter[str]]:
    """Count each edited variable's statuses in the columns of `Impute`."""
    counts: dict[str, Counter[str]] = {}
    for table in chunks:
        for name in table.columns:
            if Suffix.CHANGED.of(name) in table and Suffix.STATUS.of(name) in table:
                texts, tally = as_texts(table[Suffix.STATUS.of(name)]), Counter[str]()
                for index, count in enumerate(np.bincount(texts.indices).tolist()):
                    tally[texts.values[index]] += count
                counts.setdefault(name, Counter()).update(+tally)
    return counts


def _moves(changes: Sequence[TotalChange]) -> str:
    """List the totals that moved, with those that replacements moved most at the top."""
    moved = [each for each in changes if each.replaced or each.filled or each.held]
    if not moved:
        return "No total moved."
    moved.sort(key=lambda each: [-abs(_share(each, part)) for part in _PARTS])
    parts = [part for part in _PARTS if part != "held" or any(each.held for each in moved)]
    rows: list[list[str | float]] = [
        [each.name, each.reported, each.edited, *(_percent(_share(each, part)) for part in parts)]
        for each in moved
    ]
    header = ("total of", "reported", "edited", *(_PARTS[part] for part in parts))
    table, still = aligned(header, rows, figures_from=1), len(changes) - len(moved)
    return f"{table}\n{counted(still, 'other total')} did not move." if still else table


def _share(change: TotalChange, part: str) -> float:
    return getattr(change, part) / change.size if change.size else 0.0


def _percent(share: float) -> str:
    return f"{share:+.2%}" if share else "0"


def _rows(messages: Sequence[Any]) -> list[Row]:
    return [dict(map(partial(_entry, m), m.DESCRIPTOR.fields)) for m in messages]


def _entry(message: Any, field: Any) -> tuple[str, Any]:
    unset = field.has_presence and not message.HasField(field.name)
    column = "variable" if field.name == "name" else field.name
    return column, math.nan if unset else getattr(message, field.name)
