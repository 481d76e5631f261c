"""The results of `detect` and `impute` on a file, made from the service's last reply."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from emendo.formats.data_file import DataFile, RowBatch
from emendo.formats.plain_text import aligned, counted
from emendo.records.table import Table, as_texts
from emendo.workflows.outcomes import Outcome
from emendo_client import Detection, Imputation
from emendo_client.columns import Suffix
from emendo_client.v1.editing_service_pb2 import DetectOutliersResponse, ImputeResponse, TotalChange

StatusCounts = dict[str, Counter[str]]
_PARTS = {"replaced": "by replacing", "filled": "by filling gaps", "held": "held back"}


@dataclass(frozen=True, repr=False)
class FileDetection(Outcome, Detection[Any]):
    """Each table is the path that it was written to, or else a pandas frame."""


@dataclass(frozen=True, repr=False)
class FileImputation(Outcome, Imputation[Any]):
    """Each table is the path that it was written to, or else a pandas frame."""


def detection(
    last: DetectOutliersResponse, records: int, table: Any, review: Any, decided: str = ""
) -> FileDetection:
    model = f"{last.model}@{last.version}"
    summary = f"Checked {counted(records, 'record')} with {model}. {decided}".strip()
    return FileDetection(table, model, review=review, notices=list(last.notices), summary=summary)


def imputation(
    last: ImputeResponse,
    records: int,
    statuses: StatusCounts,
    tables: list[Any],
    audit: Any,
    decided: str = "",
) -> FileImputation:
    model = f"{last.model}@{last.version}"
    heading = f"Edited {counted(records, 'record')} with {model}. {decided}".strip()
    return FileImputation(
        tables=tables,
        model=model,
        audit=audit,
        totals=list(last.totals),
        counts=list(last.counts),
        changes=list(last.changes),
        notices=list(last.notices),
        summary="\n\n".join([heading, *_text_tables(last, statuses)]),
    )


def estimates(name: str, last: ImputeResponse) -> DataFile:
    rows = [*map(_row, last.totals), *map(_row, last.counts)]
    names = list({column: None for row in rows for column in row}) or ["variable"]
    batch = RowBatch([pa.array([row.get(column) for row in rows]) for column in names])
    return DataFile(name, names, lambda: iter([batch]))


def status_counts(chunks: Iterable[Table]) -> StatusCounts:
    """Count each edited variable's statuses in the columns of `Impute`."""
    counts: StatusCounts = {}
    for table in chunks:
        for name in table.columns:
            if Suffix.CHANGED.of(name) in table and Suffix.STATUS.of(name) in table:
                texts, tally = as_texts(table[Suffix.STATUS.of(name)]), Counter[str]()
                for index, count in enumerate(np.bincount(texts.indices).tolist()):
                    tally[texts.values[index]] += count
                counts.setdefault(name, Counter()).update(+tally)
    return counts


def _text_tables(last: ImputeResponse, statuses: StatusCounts) -> Iterator[str]:
    if seen := [status for status, _ in sum(statuses.values(), Counter()).most_common()]:
        rows: list[Any] = [[name, *(n[status] for status in seen)] for name, n in statuses.items()]
        yield aligned(("variable", *seen), rows)
    for estimated in (list(map(_row, last.totals)), list(map(_row, last.counts))):
        if estimated:
            header = [name.replace("_", " ") for name in estimated[0]]
            yield aligned(header, [list(row.values()) for row in estimated])
    if last.changes:
        yield _moves(last.changes)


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


def _row(message: Any) -> dict[str, Any]:
    row = {}
    for field in message.DESCRIPTOR.fields:
        unset = field.has_presence and not message.HasField(field.name)
        column = "variable" if field.name == "name" else field.name
        row[column] = math.nan if unset else getattr(message, field.name)
    return row
