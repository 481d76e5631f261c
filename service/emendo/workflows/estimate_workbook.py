"""The estimates as a workbook: the tidy table, a formatted sheet for each estimate, and notes."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from emendo.formats.workbook_writer import sheet_cell
from emendo.records.table import Table, Texts
from emendo.workflows.estimate_layout import MEANINGS, EstimateTable, Shown

_TITLE, _BOLD, _MARKED = (
    Font(bold=True, size=13),
    Font(bold=True),
    Font(italic=True, color="9C5700"),
)
_RULE = Border(bottom=Side(style="thin"))
_RIGHT = Alignment(horizontal="right")
_WIDEST = 50


def write_workbook(
    path: Path, cells: Table, tables: Sequence[EstimateTable], title: str, notices: Sequence[str]
) -> None:
    """The tidy table comes first, which is where other programs look for it."""
    book = openpyxl.Workbook(write_only=True)
    _tidy_sheet(book.create_sheet("estimates"), cells)
    for number, table in enumerate(tables, 1):
        _formatted_sheet(book.create_sheet(f"Table {number}"), table, title)
    contents = [f"Table {number}: {table.name}" for number, table in enumerate(tables, 1)]
    notes = book.create_sheet("notes")
    notes.column_dimensions["A"].width = 120
    notes.append([_styled(notes, title or "Estimates", font=_TITLE)])
    for line in ("", *contents, "", *notices):
        notes.append([_styled(notes, line, alignment=Alignment(wrap_text=True))])
    with path.open("wb") as file:
        book.save(file)


def _tidy_sheet(sheet: Any, cells: Table) -> None:
    sheet.freeze_panes = "A2"
    _set_widths(sheet, (max(len(name), 12) for name in cells.columns))
    sheet.append([_styled(sheet, name, font=_BOLD) for name in cells.columns])
    columns = [c.cells() if isinstance(c, Texts) else c.tolist() for c in cells.columns.values()]
    for row in zip(*columns, strict=True):
        sheet.append([sheet_cell(sheet, cell) for cell in row])
    sheet.close()


def _formatted_sheet(sheet: Any, table: EstimateTable, title: str) -> None:
    rows = range(len(table.marks))
    sheet.freeze_panes, sheet.print_title_rows = "A4", "3:3"
    sheet.sheet_view.showGridLines = False
    _set_widths(sheet, (max(map(len, [c.title, *map(c.text, rows)])) for c in table.columns))
    sheet.append([_styled(sheet, table.name, font=_TITLE)])
    sheet.append([sheet_cell(sheet, title)])
    sheet.append([_heading(sheet, column) for column in table.columns])
    formats = [_number_format(column) for column in table.columns]
    for row in rows:
        style = {"font": _MARKED} if table.marks[row] else {}
        cells = zip(table.columns, formats, strict=True)
        sheet.append([_styled(sheet, c.cells[row], number_format=f, **style) for c, f in cells])
    sheet.append([])
    used = {mark for marks in set(table.marks) for mark in marks.split()}
    for mark in filter(used.__contains__, MEANINGS):
        sheet.append([_styled(sheet, f"{mark}: {MEANINGS[mark]}.", font=_MARKED)])
    sheet.close()


def _heading(sheet: Any, column: Shown) -> Any:
    side = {} if column.decimals is None else {"alignment": _RIGHT}
    return _styled(sheet, column.title, font=_BOLD, border=_RULE, **side)


def _number_format(column: Shown) -> str:
    if column.decimals is None:
        return "@"
    return f"#,##0.{'0' * column.decimals}".removesuffix(".") + "%" * column.is_percentage


def _set_widths(sheet: Any, widths: Iterable[int]) -> None:
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = min(width, _WIDEST) + 3


def _styled(sheet: Any, value: str | float, **style: Any) -> Any:
    if (cell := sheet_cell(sheet, value)) is not None:
        for name, setting in style.items():
            setattr(cell, name, setting)
    return cell
