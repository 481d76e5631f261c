"""Read Excel and OpenDocument workbooks. A sheet is held in memory."""

import io
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from emendo.formats import arrays, sheet_details
from emendo.formats.data_file import Array, DataFile, RowBatch, folded
from emendo.formats.layout import SAMPLE_ROWS, find_header, header_match
from emendo.formats.reading import Reading
from emendo.formats.sheet_details import Grid, Range
from emendo_client.errors import InvalidFile, did_you_mean


def read(path: Path, name: str, kind: str, reading: Reading, expected: Collection[str]) -> DataFile:
    with _reading(name):
        content, book = _opened(path.read_bytes())
        with book:
            title, several = _chosen_sheet(book, name, reading, expected), len(book.sheet_names) > 1
            sheet = book.get_sheet_by_name(title)
            grid: Grid = sheet.to_python(skip_empty_area=False)
            merged = sheet.merged_cell_ranges or sheet_details.restore_ods(content, title, grid)
    xlsx = sheet_details.Xlsx.of(content, title)
    if xlsx:
        xlsx.restore(grid)
    is_binary = not xlsx and b"content.xml" not in content  # .xls or .xlsb
    hides_errors = is_binary and not sheet_details.restore_xls(content, title, grid)
    header = _header(grid, reading, expected)
    filled = _fill_merged(grid, merged, header)
    if header >= len(grid) or not any(names := _texts(grid[header])):
        raise InvalidFile(f'{name}: sheet "{title}" has no column names in row {header + 1}.')
    notices = {f'Read the sheet "{title}".': None} if several and not reading.sheet else {}
    if not reading.header_row and any(any(_texts(row)) for row in grid[:header]):
        notices[f"The header is row {header + 1}. Skipped the text above it."] = None
    body = grid[header + 1 :]
    columns = [_column([row[position] for row in body]) for position in range(len(names))]
    whole = RowBatch([cells for cells, _ in columns], np.arange(len(body)) + header + 2)
    mixed = {
        column: dict(enumerate(cells, header + 2))
        for column, (_, cells) in zip(names, columns, strict=True)
        if cells
    }
    file = DataFile(
        name,
        names,
        lambda: iter(whole.split()),
        member=title,
        extras=["its other sheets"] * several + ["its formulas"] * bool(xlsx and xlsx.has_formulas),
        number_formats=xlsx.number_formats(names, header) if xlsx else {},
        untyped=mixed,
        originals=mixed,
        notices=notices,
    )
    for position in filled:
        file.notice_columns("Gave each row the value of the merged cells", names[position])
    if hides_errors and any("" in row for row in body if any(row)):
        problem = "An error such as #DIV/0! is read as an empty cell in this file."
        notices[f"{problem} If it may have any, save it as .xlsx."] = None
    for column, cells in () if xlsx else mixed.items():
        if {date, time} <= set(map(type, cells.values())):
            file.notice_columns("Read as a time any date before 1900 among the dates", column)
    return file


def text_sheets(
    name: str, content: bytes, titles: Collection[str] = (), rows: int | None = None
) -> dict[str, list[list[str]]]:
    """Return the cells of all sheets, or of those with these titles in any case."""
    with _reading(name), _opened(content)[1] as book:
        sheets = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        chosen = {folded(each) if titles else each: each for each in sheets}
        return {
            title: list(map(_texts, book.get_sheet_by_name(own).to_python(False, rows)))
            for title, own in chosen.items()
            if title in (titles or chosen)
        }


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        advice = "If it has a password, remove that. If it is a ZIP archive, unpack it."
        raise InvalidFile(f"{name}: it cannot be read as a workbook ({error}). {advice}") from None


def _opened(content: bytes) -> tuple[bytes, CalamineWorkbook]:
    """Repack an archive whose two listings differ, as in their dates. Calamine refuses those."""
    try:
        return content, CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError:
        if not zipfile.is_zipfile(io.BytesIO(content)):
            raise
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        if not {"[Content_Types].xml", "content.xml"} & {*old.namelist()}:
            raise CalamineError("it has no sheets")
        with zipfile.ZipFile(repacked := io.BytesIO(), "w") as new:
            for part in old.namelist():
                new.writestr(part, old.read(part))
    return repacked.getvalue(), CalamineWorkbook.from_filelike(io.BytesIO(repacked.getvalue()))


def _fill_merged(grid: Grid, merged: Sequence[Range], header: int) -> list[int]:
    """Copy a merged cell down to each row that it spans, and return the columns of such records.

    A name that is merged from above belongs to the header. An empty row stays empty.
    """
    filled = set()
    for (top, left), (bottom, _) in merged:
        if top < len(grid) and left < len(grid[top]) and grid[top][left] != "":
            for row in grid[top + 1 : (bottom if top > header else min(bottom, header)) + 1]:
                if any(value != "" for value in row):
                    row[left] = grid[top][left]
                    filled.update([left] if top > header else [])
    return sorted(filled)


def _texts(row: Sequence[Any]) -> list[str]:
    return [arrays.value_text(value) for value in row]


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
    scores = {}
    for sheet in shown if len(shown) > 1 else ():
        top = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=SAMPLE_ROWS)
        if (header := _header(top, reading, expected)) < len(top):
            names = _texts(top[header])
            scores[sheet] = (header_match(names, expected), sum(map(bool, names)) > 1)
    best = [sheet for sheet, score in scores.items() if score == max(scores.values())] or shown[:1]
    if len(best) != 1:
        raise InvalidFile(f"{name}: the data could be in {_listed(best)}. Choose with --sheet.")
    return str(best[0])


def _listed(sheets: Sequence[str]) -> str:
    return ", ".join(f'"{sheet}"' for sheet in sheets) or "a hidden sheet"


def _column(values: list[Any]) -> tuple[Array, list[Any]]:
    """Return a column in the one type of its cells, or else as text with the cell behind each."""
    values = [None if value == "" else value for value in values]
    kinds = {type(value) for value in values} - {type(None)}
    if kinds == {date, datetime}:
        values = [datetime.combine(v, time()) if type(v) is date else v for v in values]
    elif len(kinds) > 1 and kinds != {int, float}:
        return pa.array(_texts(values), pa.string()), values
    return pa.array(values, pa.float64() if kinds <= {int, float} else None), []
