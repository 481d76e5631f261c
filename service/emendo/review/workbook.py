"""Make a written review list easy to fill in: drop-down lists, and marked cells."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.styles import Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from emendo.records.types.base import VariableType
from emendo.review.decisions import Decidable

_CHOICES = "confirm,accept,change,blank"
_HELP = (
    "confirm: the answer is right.\naccept: take the suggested value.\n"
    "change: type the right value.\nblank: the answer is wrong, so impute it."
)
_NOT_HERE = (
    "A change here would not be saved. Type the right value in the shaded column value. "
    "To decide on another variable, add a row."
)
_LONGEST_LIST = 255  # characters, in Excel
_WIDTHS = {"comment": 30, "reason": 18, "variable": 22, "failed_rules": 24}


def make_fillable(path: Path, survey: Decidable, to_fill_in: tuple[str, ...]) -> None:
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file)
    sheet = book.worksheets[0]
    columns = {cell.value: cell.column for cell in sheet[1]}
    for cell in sheet[1]:
        cell.font = Font(bold=True)
        width = _WIDTHS.get(cell.value, min(max(len(cell.value) + 4, 12), 30))
        sheet.column_dimensions[cell.column_letter].width = width
    sheet.freeze_panes = f"{get_column_letter(columns['variable'] + 1)}2"
    sheet.auto_filter.ref = sheet.dimensions
    fill, line = PatternFill("solid", fgColor="FFF8DC"), Border(top=Side("thin", "999999"))
    values, last, rank = defaultdict(list), sheet.max_row, None
    for row in range(2, last + 1):
        for name in to_fill_in:
            sheet.cell(row, columns[name]).fill = fill
        if rank != (rank := sheet.cell(row, columns["rank"]).value):
            for column in range(1, columns[to_fill_in[-1]] + 1):
                sheet.cell(row, column).border = line
        values[sheet.cell(row, columns["variable"]).value].append(sheet.cell(row, columns["value"]))
    decisions = _list_of(_CHOICES, promptTitle="Decision", prompt=_HELP, showInputMessage=True)
    decisions.add("{0}2:{0}{1}".format(get_column_letter(columns["decision"]), max(last, 2)))
    sheet.add_data_validation(decisions)
    for variable, cells in values.items():
        if kind := survey.types.get(variable):
            _limit(sheet, cells, kind)
    _guard(sheet, columns, to_fill_in, last)
    for name in survey.id_headings:
        if name in columns:  # or, in an added row, the id 007 would become 7
            sheet.column_dimensions[get_column_letter(columns[name])].number_format = "@"
    book.save(path)


def _guard(sheet: Any, columns: dict[str, int], to_fill_in: tuple[str, ...], last: int) -> None:
    """Refuse typing over what emendo wrote. A protected sheet could not be sorted or added to."""
    guard = DataValidation("custom", "FALSE", showErrorMessage=True, error=_NOT_HERE)
    written = (columns["reported"], columns[to_fill_in[0]] - 1)
    for start, stop in (written, (columns[to_fill_in[-1]] + 1, len(columns))):
        guard.add(f"{get_column_letter(start)}2:{get_column_letter(stop)}{max(last, 2)}")
    sheet.add_data_validation(guard)


def _limit(sheet: Any, cells: list[Any], kind: VariableType) -> None:
    """Let the cells for a variable's new values take only what it can hold."""
    variable, codes = kind.variable, ",".join(kind.variable.levels)
    for cell in cells if kind.has_levels else ():
        cell.number_format = "@"  # or the code 01 would become 1
    plain = '"' not in codes and codes.count(",") == len(variable.levels) - 1
    if kind.is_summable:
        low, high = max(variable.minimum, -1e300), min(variable.maximum, 1e300)
        wanted = "whole" if kind.whole_only else "decimal"
        check = DataValidation(wanted, f"{low:.15G}", f"{high:.15G}", showErrorMessage=True)
        check.error = f"This is no valid value of {variable.name[:200]}."
    elif variable.closed and not variable.choices and plain and len(codes) <= _LONGEST_LIST:
        check = _list_of(codes)
    else:
        return
    check.sqref = " ".join(cell.coordinate for cell in cells)
    sheet.add_data_validation(check)


def _list_of(choices: str, **options: Any) -> Any:
    return DataValidation(
        "list", f'"{choices}"', allow_blank=True, showErrorMessage=True, **options
    )
