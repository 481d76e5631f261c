"""What a sheet holds and calamine does not report."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from itertools import chain
from typing import Any
from xml.etree import ElementTree

import openpyxl
import xlrd

from emendo.formats.layout import SAMPLE_ROWS

Grid = list[list[Any]]
Range = tuple[tuple[int, int], tuple[int, int]]
"""The row and column, from 0, of the first cell and of the last."""

_ERROR_OR_UNCOMPUTED = re.compile(rb't="e"|(</f>|<f [^>]*/>)(</c>|<v ?/>|<v></v>)')
_MERGED_OR_ERROR = re.compile(rb'number-rows-spanned="(?!1")|value-type="error"')
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass(frozen=True)
class Xlsx:
    """A sheet of an `.xlsx` file, which openpyxl reads again, more slowly, where that is needed."""

    content: bytes
    title: str
    has_formulas: bool
    has_errors: bool  # or formulas that were never computed

    @classmethod
    def of(cls, content: bytes, title: str) -> "Xlsx | None":
        parts = _parts(content, r"xl/worksheets/.*\.xml")
        found = [(b"</f>" in part, bool(_ERROR_OR_UNCOMPUTED.search(part))) for part in parts]
        return cls(content, title, *map(any, zip(*found, strict=True))) if found else None

    def restore(self, grid: Grid) -> None:
        """calamine drops errors and uncomputed formulas, and reads dates before 1900 as times."""
        if not self.has_errors and time not in map(type, chain.from_iterable(grid)):
            return
        for row, number, found in self._beside(grid, computed=True):
            if row[number] == "" and found.data_type == "e":
                row[number] = found.value
            elif isinstance(row[number], time) and isinstance(found.value, datetime):
                row[number] = found.value.date() if found.value.time() == time() else found.value
            elif row[number] == "" and found.data_type != "n":
                row[number] = None  # a formula's result, which is an empty text
        for row, number, found in self._beside(grid, computed=False) if self.has_errors else ():
            if row[number] == "" and found.data_type == "f":
                row[number] = getattr(found.value, "text", found.value)
        grid[:] = [["" if value is None else value for value in row] for row in grid]

    def number_formats(self, names: Sequence[str], header: int) -> dict[str, str]:
        """Return the format, such as 0% or 00000, that a column's first numbers or dates share."""
        seen: dict[str, set[str]] = {name: set() for name in names}
        with suppress(Exception):  # openpyxl fails on odd styles, and the values do not need them
            for row in self._rows(True, min_row=header + 2, max_row=header + 1 + SAMPLE_ROWS):
                for name, found in zip(names, row, strict=False):
                    if found.value is not None and found.data_type in "nd":
                        seen[name].add(found.number_format)
        return {name: min(kinds) for name, kinds in seen.items() if len(kinds) == 1}

    def _beside(self, grid: Grid, computed: bool) -> Iterator[tuple[list[Any], int, Any]]:
        for row, cells in zip(grid, self._rows(computed), strict=False):
            yield from ((row, number, found) for number, found in enumerate(cells[: len(row)]))

    def _rows(self, computed: bool, **limits: int) -> Iterator[Any]:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(self.content), True, data_only=computed)
            book[self.title].reset_dimensions()  # some programs state them wrongly
            yield from book[self.title].iter_rows(**limits)


def restore_xls(content: bytes, title: str, grid: Grid) -> bool:
    """Put back an `.xls` sheet's errors. Return False if xlrd cannot read it, as with `.xlsb`."""
    gaps = [(number, row) for number, row in enumerate(grid) if "" in row]
    if not gaps:
        return True
    options = {"logfile": io.StringIO(), "on_demand": True, "ignore_workbook_corruption": True}
    with suppress(Exception):  # xlrd fails in many ways on files that calamine reads
        with xlrd.open_workbook(file_contents=content, **options) as book:
            sheet = book.sheet_by_name(title)
        for number, row in gaps:
            kinds = sheet.row_types(number) if number < sheet.nrows else ()
            for column, kind in enumerate(kinds[: len(row)]):
                if kind == xlrd.XL_CELL_ERROR:
                    code = sheet.cell_value(number, column)
                    row[column] = xlrd.error_text_from_code.get(code, "#VALUE!")
        return True
    return False


def restore_ods(content: bytes, title: str, grid: Grid) -> list[Range]:
    """Put back an OpenDocument sheet's errors, such as #DIV/0!, and return its merged cells."""
    merged = []
    for rows, columns, cell in _ods_cells(content, title):
        if (spanned := int(_get(cell, "number-rows-spanned"))) > 1:
            merged.append(((rows.start, columns.start), (rows.start + spanned - 1, columns.start)))
        if cell.get(f"{_CALC}value-type") == "error":
            for row in grid[rows]:
                row[columns] = ["".join(cell.itertext()).strip()] * len(row[columns])
    return merged


def _ods_cells(content: bytes, title: str) -> Iterator[tuple[slice, slice, ElementTree.Element]]:
    """Yield each run of like cells with its rows and columns, if any is merged or an error."""
    for part in filter(_MERGED_OR_ERROR.search, _parts(content, "content.xml")):
        for table in ElementTree.fromstring(part).iter(f"{_TABLE}table"):
            rows = slice(0, 0)
            for row in table.iter(f"{_TABLE}table-row") if _get(table, "name") == title else ():
                rows = slice(rows.stop, rows.stop + int(_get(row, "number-rows-repeated")))
                columns = slice(0, 0)
                for cell in row:
                    repeats = int(_get(cell, "number-columns-repeated"))
                    columns = slice(columns.stop, columns.stop + repeats)
                    yield rows, columns, cell


def _get(element: ElementTree.Element, attribute: str) -> str:
    return element.get(f"{_TABLE}{attribute}", "1")


def _parts(content: bytes, pattern: str) -> Iterator[bytes]:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            yield from (archive.read(n) for n in archive.namelist() if re.fullmatch(pattern, n))
