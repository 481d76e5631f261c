"""Read what `estimate` wrote, for the report."""

from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.reading import Reading
from emendo.formats.source import Source
from emendo.records.numbers import plain_numbers
from emendo.records.table import Table, as_texts, concatenate, from_arrow
from emendo.report.exhibits.estimates import MOST_ROWS, MOST_TABLES, EstimateExhibit, Estimates
from emendo.report.wording import MINUS, spaced
from emendo.workflows.estimate_layout import MEANINGS, EstimateTable, laid_out
from emendo.workflows.job import Job
from emendo.workflows.tables import name_of, opened
from emendo_client.errors import InvalidTable
from emendo_client.estimate_columns import EstimateColumn as C
from emendo_client.v1.spec_pb2 import Variable

_LABELS = (C.ESTIMATE_NAME, C.STATISTIC, C.VARIABLE, C.DENOMINATOR, C.CATEGORY_CODE, C.MARKS)
_DRAWN = (C.ESTIMATE, C.LOW, C.HIGH)
_NUMBERS = [name for name in C if name not in (*_LABELS, C.FAILED_RULES)]
# Other titles get a capital.
_TITLES = {"cv": "Relative error", "imputed": "Share imputed", "to": "to"}


def read_estimates(table: Any, reading: Reading, listener: Listener) -> Estimates:
    if name_of(table).lower().endswith(".xlsx") and reading.sheet is None:
        reading = replace(reading, sheet="estimates")  # The other sheets are laid out for people.
    name, cells = _read(table, reading, listener)
    exhibits, start = [], 0
    for shown in islice(laid_out(cells), MOST_TABLES):
        own = cells.take(slice(start, start := start + len(shown.marks)))
        exhibits.append(_exhibit(shown, own.take(slice(MOST_ROWS))))
    marks = as_texts(cells[C.MARKS]).cells()
    used = {mark for text in set(marks) for mark in text.split()}
    return Estimates(
        Path(name).name,
        exhibits,
        len(as_texts(cells[C.ESTIMATE_NAME]).distinct().values),
        len(cells),
        sum(map(bool, marks)),
        {spaced(mark): meaning for mark, meaning in MEANINGS.items() if mark in used},
        C.IMPUTATION_VARIANCE_SHARE in cells,
    )


def _read(table: Any, reading: Reading, listener: Listener) -> tuple[str, Table]:
    with opened(table, "the estimates", Needs([]), reading, listener) as unread:
        file = unread.file
        for name in (*_LABELS, *_DRAWN, C.STANDARD_ERROR, C.CONFIDENCE_LEVEL):
            if name not in file.names:
                problem = f'it has no column "{name}", so it is not what `emendo estimate` writes.'
                raise InvalidTable(f"{file.name}: {problem}")
        numbers = dict.fromkeys(map(str, _NUMBERS), Variable(type="number"))
        source = Source(file, Needs(file.names, holds=numbers), reading)
        cells = concatenate(from_arrow(source.columns(batch)) for batch in file.batches())
        with Job(source, None, listener.progress).placing_errors():
            read = {name: plain_numbers(cells, name) for name in numbers if name in cells}
    return file.name, Table({**cells.columns, **read})


def _exhibit(shown: EstimateTable, cells: Table) -> EstimateExhibit:
    first = next(k for k, column in enumerate(shown.columns) if column.decimals is not None)
    labels = shown.columns[:first]
    figures = [column for column in shown.columns[first:] if column.decimals is not None]
    failed = as_texts(cells[C.FAILED_RULES]).cells() if C.FAILED_RULES in cells else ()
    rows, remarks = [], []
    for row in range(len(cells)):
        texts = [column.text(row).replace("-", MINUS) for column in figures]
        rows.append([*(column.text(row) for column in labels), *texts])
        notes = list(map(spaced, shown.marks[row].split()))
        remarks.append(
            ", ".join(notes + ([f"fails {failed[row]}"] if failed and failed[row] else []))
        )
    return EstimateExhibit(
        shown.name,
        as_texts(cells[C.STATISTIC]).cells()[0],
        [column.title for column in labels],
        [_TITLES.get(column.title, column.title.capitalize()) for column in figures],
        rows,
        remarks,
        np.array([cells[name] for name in _DRAWN]),
        len(shown.marks),
    )
