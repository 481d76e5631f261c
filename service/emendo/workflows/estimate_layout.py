"""The table of estimates as people read it: one table for each estimate, rounded to its errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np

from emendo.formats.plain_text import aligned, counted
from emendo.records.table import Table, Texts, as_texts
from emendo_client.estimate_columns import EstimateColumn as C
from emendo_client.estimate_columns import Mark

MEANINGS = {
    Mark.EMPTY: "no record is in the domain, or the denominator is 0",
    Mark.FEW_RECORDS: "it rests on few records",
    Mark.ONE_CLUSTER: "its records are all in one sampled unit, so it has no standard error",
    Mark.DOMINANT_UNIT: "one record makes much of it",
    Mark.HIGH_CV: "its standard error is large beside it",
    Mark.LARGE_CHANGE: "it has moved much since last period",
}
_ROWS_SHOWN, _LINES_SHOWN = 20, 100
ValueLabels: TypeAlias = Mapping[str, Mapping[str, str]]
"""For some columns, the words to show in place of each code."""


class Shown(NamedTuple):
    """A column. Its numbers are rounded to `decimals`, after multiplying a percentage by 100."""

    title: str
    cells: Sequence[str] | Sequence[float]
    decimals: int | None = None  # None for text
    is_percentage: bool = False

    def text(self, row: int) -> str:
        if isinstance(cell := self.cells[row], str):
            return cell.replace("\n", " ")
        kind = "%" if self.is_percentage else "f"
        return "" if math.isnan(cell) else f"{cell:z,.{self.decimals}{kind}}"


@dataclass(frozen=True)
class EstimateTable:
    name: str
    columns: list[Shown]
    marks: list[str]  # of each row


def laid_out(cells: Table, labels: ValueLabels | None = None) -> Iterator[EstimateTable]:
    start = 0
    for name, rows in groupby(as_texts(cells[C.ESTIMATE_NAME]).cells()):
        own = cells.take(slice(start, start := start + len(list(rows))))
        every = _columns(own, labels or {})
        columns = [c for c in every if c.title == "estimate" or any(map(_has, c.cells))]
        yield EstimateTable(name, columns, as_texts(own[C.MARKS]).cells())


def _has(cell: str | float) -> bool:
    return cell == cell and cell != ""


def _columns(cells: Table, labels: ValueLabels) -> Iterator[Shown]:
    def numbers(name: str) -> list[float]:
        column = cells.columns.get(name)
        return [] if column is None or isinstance(column, Texts) else column.tolist()

    def texts(name: str) -> list[str]:
        return as_texts(cells[name]).cells() if name in cells else []

    def codes(title: str, name: str) -> Shown:
        words = labels.get(title, {})
        return Shown(title, [words.get(code, code) for code in texts(name)])

    names = list(cells.columns)
    for name in names[names.index(C.DENOMINATOR) + 1 : names.index(C.CATEGORY_CODE)]:
        yield codes(name, name)
    yield codes(texts(C.VARIABLE)[0], C.CATEGORY_CODE)
    yield Shown("quantile", texts(C.QUANTILE))
    is_share = texts(C.STATISTIC)[0] == "share"
    decimals = _decimals(numbers(C.ESTIMATE), numbers(C.STANDARD_ERROR), 100 if is_share else 1)
    level = f"{100 * np.nanmax(numbers(C.CONFIDENCE_LEVEL)):g}%"
    for title, name in {
        "estimate": C.ESTIMATE,
        "standard error": C.STANDARD_ERROR,
        f"{level} from": C.LOW,
        "to": C.HIGH,
    }.items():
        yield Shown(title, numbers(name), decimals, is_share)
    yield Shown("cv", numbers(C.CV), 1, True)
    yield Shown("records", numbers(C.RECORDS), 0)
    yield Shown("imputed", numbers(C.IMPUTED_SHARE), 1, True)
    yield Shown("last period", numbers(C.PREVIOUS_ESTIMATE), decimals, is_share)
    if is_share:
        yield Shown("change in points", [100 * change for change in numbers(C.CHANGE)], decimals)
    else:
        yield Shown("change", numbers(C.RELATIVE_CHANGE), 1, True)
    yield Shown("marks", texts(C.MARKS))
    yield Shown("failed rules", texts(C.FAILED_RULES))


def _decimals(estimates: list[float], errors: list[float], factor: int) -> int:
    """Show two digits of the typical standard error, but at most seven of the typical estimate."""

    def places(figures: list[float], digits: int) -> int:
        sizes = [factor * abs(figure) for figure in figures if 0 < abs(figure) < math.inf]
        return digits - 1 - math.floor(math.log10(np.median(sizes))) if sizes else 0

    if not any(error > 0 for error in errors):
        whole = all((factor * figure) % 1 == 0 for figure in estimates if figure == figure)
        return 0 if whole else min(max(places(estimates, 4), 0), 12)
    return min(max(min(places(errors, 2), places(estimates, 7)), 0), 12)


def _as_text(table: EstimateTable) -> str:
    rows = range(min(len(table.marks), _ROWS_SHOWN))
    figures = [k for k, column in enumerate(table.columns) if column.decimals is not None]
    columns, remarks = table.columns[: figures[-1] + 1], table.columns[figures[-1] + 1 :]
    cells = [[column.text(row) for column in columns] for row in rows]
    header, *lines = aligned([column.title for column in columns], cells, figures[0]).split("\n")
    for row in rows:
        said = ("fails " * (c.title != "marks") + c.text(row) for c in remarks if c.text(row))
        lines[row] = f"{lines[row]:{len(header)}}  {', '.join(said)}".rstrip()
    more = [f"... and {len(table.marks) - len(rows):,} more"] * (len(table.marks) > len(rows))
    return "\n".join([table.name, header, *lines, *more])


def summary(listed: Sequence[EstimateTable], records: int, imputations: int) -> str:
    marks = [mark for table in listed for mark in table.marks]
    pooled = f", pooled over {imputations} imputations" if imputations > 1 else ""
    marked = f" Marked: {count:,}." if (count := sum(map(bool, marks))) else ""
    heading = f"Estimated {counted(len(marks), 'cell')} from {counted(records, 'record')}{pooled}."
    parts, lines = [heading + marked], 0
    for position, table in enumerate(listed):
        if lines > _LINES_SHOWN:
            parts.append(f"... and {counted(len(listed) - position, 'more estimate')}")
            break
        parts.append(_as_text(table))
        lines += parts[-1].count("\n") + 2
    return "\n\n".join(parts)
