"""What the replies of `Impute` say about the whole file."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from emendo.formats.data_file import Batch, DataFile
from emendo.formats.plain_text import aligned, counted
from emendo_client.columns import (
    Suffix,
)
from emendo_client.v1.editing_service_pb2 import ImputeResponse, TotalChange
from emendo_client.v1.table_pb2 import Texts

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
        batch = Batch([pa.array([row.get(column) for row in rows]) for column in names])
        return DataFile(name, names, lambda: iter([batch]))


def of_imputation(replies: Iterable[ImputeResponse]) -> Summary:
    summary = Summary()
    for reply in replies:
        summary.notices.extend(reply.notices)
        summary.changes.extend(reply.changes)
        summary.totals.extend(_rows(reply.totals))
        summary.counts.extend(_rows(reply.counts))
        columns = {column.name: column for column in reply.table.columns}
        for name in columns:
            if Suffix.CHANGED.of(name) in columns and Suffix.STATUS.of(name) in columns:
                tally = summary.statuses.setdefault(name, Counter())
                tally.update(_tally(columns[Suffix.STATUS.of(name)].texts))
    return summary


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


def _tally(texts: Texts) -> Counter[str]:
    if not texts.indices:
        return Counter(texts.values)
    tally: Counter[str] = Counter()
    for value, count in zip(texts.values, np.bincount(np.array(texts.indices)), strict=False):
        tally[value] += int(count)
    return +tally


def _rows(messages: Sequence[Any]) -> list[Row]:
    return [dict(map(partial(_entry, m), m.DESCRIPTOR.fields)) for m in messages]


def _entry(message: Any, field: Any) -> tuple[str, Any]:
    unset = field.has_presence and not message.HasField(field.name)
    column = "variable" if field.name == "name" else field.name
    return column, math.nan if unset else getattr(message, field.name)
