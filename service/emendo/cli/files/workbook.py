"""Excel and OpenDocument workbooks. A sheet is held in memory."""

import re
import zipfile
from collections.abc import Collection, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.compute as pc
from openpyxl.cell import WriteOnlyCell
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from emendo.cli.files import arrays
from emendo.cli.files.data_file import Array, Batch, DataFile, batch_rows, folded
from emendo.cli.files.layout import SAMPLE_ROWS, find_header, header_match
from emendo.cli.reading import Reading
from emendo.records.numbers import parse_number
from emendo_client.cells import cell, text
from emendo_client.errors import InvalidFile, did_you_mean

Grid = list[list[Any]]

ROW_LIMIT, COLUMN_LIMIT, TEXT_LIMIT = 1_048_575, 16_384, 32_767
_DIGITS = 15  # all that Excel keeps of a number
_ERROR_OR_UNCOMPUTED = re.compile(rb't="e"|(</f>|<f [^>]*/>)(</c>|<v ?/>|<v></v>)')
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def read(path: Path, name: str, kind: str, reading: Reading, expected: Collection[str]) -> DataFile:
    try:
        with path.open("rb") as content, CalamineWorkbook.from_filelike(content) as book:
            sheet = _chosen_sheet(book, name, reading, expected)
            grid: Grid = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            several = len(book.sheet_names) > 1
    except CalamineError as error:
        problem = f"it cannot be read as a workbook ({error}). If it is a ZIP archive, unpack it."
        raise InvalidFile(f"{name}: {problem}") from None
    _restore_errors(path, sheet, grid)
    header = _header(grid, reading, expected)
    if header >= len(grid) or not any(names := _texts(grid[header])):
        raise InvalidFile(f'{name}: sheet "{sheet}" has no column names in row {header + 1}.')
    notices = {f'Read the sheet "{sheet}".': None} if several and not reading.sheet else {}
    if not reading.header_row and any(any(_texts(row)) for row in grid[:header]):
        notices[f"The header is row {header + 1}. Skipped the text above it."] = None
    body = grid[header + 1 :]
    columns = [_column([row[position] for row in body]) for position in range(len(names))]
    whole, step = (
        Batch([c for c, _ in columns], np.arange(len(body)) + header + 2),
        batch_rows(len(names)),
    )
    batches = [whole.rows(start, start + step) for start in range(0, len(body), step)]
    mixed = {column: cells for column, (_, cells) in zip(names, columns, strict=True) if cells}
    return DataFile(
        name, names, lambda: iter(batches), untyped=mixed, originals=mixed, notices=notices
    )


def _texts(row: Sequence[Any]) -> list[str]:
    return [text(cell(value, "")) for value in row]


def _header(grid: Grid, reading: Reading, expected: Collection[str]) -> int:
    if reading.header_row or not grid:
        return (reading.header_row or 1) - 1
    return find_header([_texts(row) for row in grid[:SAMPLE_ROWS]], expected)


def _chosen_sheet(book: Any, name: str, reading: Reading, expected: Collection[str]) -> str:
    """Return the sheet that was asked for, or the only one that has the most expected columns."""
    if reading.sheet is not None:
        for sheet in book.sheet_names:
            if sheet == reading.sheet or folded(sheet) == folded(reading.sheet):
                return str(sheet)
        hint = (
            did_you_mean(reading.sheet, book.sheet_names) or f" It has {_listed(book.sheet_names)}."
        )
        raise InvalidFile(f'{name}: it has no sheet "{reading.sheet}".{hint}')
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    merits = {}
    for sheet in shown if len(shown) > 1 else ():
        top = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=SAMPLE_ROWS)
        if (header := _header(top, reading, expected)) < len(top):
            names = _texts(top[header])
            merits[sheet] = (header_match(names, expected), sum(map(bool, names)) > 1)
    best = [sheet for sheet, merit in merits.items() if merit == max(merits.values())] or shown[:1]
    if len(best) != 1:
        raise InvalidFile(f"{name}: the data could be in {_listed(best)}. Choose with --sheet.")
    return str(best[0])


def _listed(sheets: Sequence[str]) -> str:
    return ", ".join(f'"{sheet}"' for sheet in sheets) or "a hidden sheet"


def _restore_errors(path: Path, sheet: str, grid: Grid) -> None:
    """Put back `#DIV/0!` and formulas that were never computed, which calamine reads as empty."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        parts = [
            part for part in archive.namelist() if re.fullmatch(r"xl/worksheets/.*\.xml", part)
        ]
        if not any(_ERROR_OR_UNCOMPUTED.search(archive.read(part)) for part in parts):
            return
    with path.open("rb") as first, path.open("rb") as second:
        computed = openpyxl.load_workbook(first, read_only=True, data_only=True)[sheet]
        typed = openpyxl.load_workbook(second, read_only=True)[sheet]
        for row, values, formulas in zip(grid, computed.rows, typed.rows, strict=False):
            for position, (_, value, formula) in enumerate(
                zip(row, values, formulas, strict=False)
            ):
                if value.data_type == "e":
                    row[position] = value.value
                elif formula.data_type == "f" and value.value is None and value.data_type == "n":
                    row[position] = getattr(formula.value, "text", formula.value)


def _column(values: list[Any]) -> tuple[Array, dict[str, Any]]:
    """Return a column in the one type of its cells, or else as text with the cell behind each."""
    values = [None if value == "" else value for value in values]
    kinds = {type(value) for value in values} - {type(None)}
    if kinds == {date, datetime}:
        values = [datetime.combine(v, time()) if type(v) is date else v for v in values]
    elif len(kinds) > 1 and kinds != {int, float}:
        texts = _texts(values)
        return pa.array(texts, pa.string()), dict(zip(texts, values, strict=True))
    return pa.array(values, pa.float64() if kinds <= {int, float} else None), {}


def write(table: DataFile, path: Path, kind: str) -> None:
    rows = sum(map(len, table.batches()))
    if rows > ROW_LIMIT or len(table.names) > COLUMN_LIMIT:
        raise InvalidFile(
            f"{table.name}: a sheet holds {ROW_LIMIT:,} records and {COLUMN_LIMIT:,} columns, but "
            f"this table has {rows:,} and {len(table.names):,}. Use .csv or .parquet."
        )
    for batch in table.batches():
        _refuse_long_texts(table, batch)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")
    sheet.freeze_panes = "A2"
    sheet.append([_cell(sheet, name) for name in table.names])
    for batch in table.batches():
        columns = [_values(table, *pair) for pair in zip(table.names, batch.columns, strict=True)]
        for row in zip(*columns, strict=True):
            sheet.append([_cell(sheet, value) for value in row])
    with path.open("wb") as file:
        book.save(file)


def _refuse_long_texts(table: DataFile, batch: Batch) -> None:
    for name, column in zip(table.names, batch.columns, strict=True):
        if arrays.is_text(column) and (pc.max(pc.utf8_length(column)).as_py() or 0) > TEXT_LIMIT:
            raise InvalidFile(
                f"{table.name}: {name} has a text of more than {TEXT_LIMIT:,} characters, which a "
                "sheet cannot hold. Use .csv or .parquet.",
                name,
            )


def _values(table: DataFile, name: str, column: Array) -> list[Any]:
    values: list[Any] = column.to_pylist()
    if name not in table.untyped or not arrays.is_text(column):
        return values
    numeric, originals = name in table.numeric, table.originals.get(name, {})

    def typed(value: str) -> Any:
        number = parse_number(value)
        if number is None or (value in originals and not numeric):
            return originals.get(value, value)
        return number if numeric or (text(number) == value and abs(number) < 10**_DIGITS) else value

    return [typed(value or "") for value in values]


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, bool | timedelta) or (
        isinstance(value, date | time) and not getattr(value, "tzinfo", None)
    ):
        return value
    if isinstance(value, int) and abs(value) >= 10**_DIGITS:
        value = str(value)
    value = str(value) if isinstance(value, bytes | list | dict) else cell(value, "")
    if not isinstance(value, str) or not value:
        return None if value == "" else value
    written = WriteOnlyCell(sheet, _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
    written.data_type = "s"  # or "=1+1" would be a formula
    return written
