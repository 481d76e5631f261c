"""Write a table as the only sheet of an Excel workbook."""

import errno
import os
import re
import zipfile
from contextlib import suppress
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import openpyxl
import pyarrow.compute as pc
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles.numbers import is_date_format
from openpyxl.writer.excel import ExcelWriter

from emendo.formats import arrays
from emendo.formats.data_file import DataFile, RowBatch
from emendo.records.numbers import parse_number
from emendo_client.cells import cell, text
from emendo_client.errors import InvalidFile

ROW_LIMIT, COLUMN_LIMIT, TEXT_LIMIT = 1_048_575, 16_384, 32_767
_DIGITS = 15  # all that Excel keeps of a number
_SHEET_NAME = re.compile(r"[^][*?:/\\']{1,31}")
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write(table: DataFile, path: Path, kind: str) -> None:
    rows = 0
    for batch in table.batches():
        rows += len(batch)
        _refuse_long_texts(table, batch)
    if rows > ROW_LIMIT or len(table.names) > COLUMN_LIMIT:
        raise InvalidFile(
            f"{table.name}: a sheet holds {ROW_LIMIT:,} records and {COLUMN_LIMIT:,} columns, but "
            f"this table has {rows:,} and {len(table.names):,}. Use .csv or .parquet."
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(table.member if _SHEET_NAME.fullmatch(table.member) else "data")
    sheet.freeze_panes = "A2"
    formats = [table.number_formats.get(name) for name in table.names]
    try:
        sheet.append([sheet_cell(sheet, name) for name in table.names])
        for batch in table.batches():
            columns = [_values(table, batch, position) for position in range(len(table.names))]
            for row in zip(*columns, strict=True):
                sheet.append([sheet_cell(sheet, *pair) for pair in zip(row, formats, strict=True)])
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
    except BaseException as error:
        # Left open, openpyxl's streams would fail again, with a traceback, when they are collected.
        for stream in (sheet._rows, sheet._writer):
            with suppress(Exception):
                stream.close()
        # Where lxml is installed, openpyxl writes through it, and it has its own error: IO_ENOSPC.
        if str(error).startswith("IO_") and (code := getattr(errno, str(error)[3:], 0)):
            raise OSError(code, os.strerror(code)) from None
        raise


def _refuse_long_texts(table: DataFile, batch: RowBatch) -> None:
    for name, column in zip(table.names, batch.columns, strict=True):
        if arrays.is_text(column) and (pc.max(pc.utf8_length(column)).as_py() or 0) > TEXT_LIMIT:
            raise InvalidFile(
                f"{table.name}: {name} has a text of more than {TEXT_LIMIT:,} characters, which a "
                "sheet cannot hold. Use .csv or .parquet.",
                name,
            )


def _values(table: DataFile, batch: RowBatch, position: int) -> list[Any]:
    name, column = table.names[position], batch.columns[position]
    try:
        values: list[Any] = column.to_pylist()
    except OverflowError:  # a date beyond Python's years 1 to 9999
        values = arrays.as_text(column).to_pylist()
    if name not in table.untyped or not arrays.is_text(column):
        return values
    numeric, originals = name in table.numeric, table.originals.get(name, {})

    def typed(value: str, line: int) -> Any:
        number = parse_number(value)
        unchanged = line in originals and arrays.value_text(originals[line]) == value
        if unchanged and (number is None or not numeric):
            return originals[line]
        if number is None:
            return value
        return number if numeric or (text(number) == value and abs(number) < 10**_DIGITS) else value

    lines = [0] * len(values) if batch.lines is None else batch.lines.tolist()
    return [typed(value or "", line) for value, line in zip(values, lines, strict=True)]


def sheet_cell(sheet: Any, value: Any, number_format: str | None = None) -> Any:
    if isinstance(value, int) and abs(value) >= 10**_DIGITS:
        value = str(value)
    moment = isinstance(value, date | time | timedelta) and not getattr(value, "tzinfo", None)
    if not moment and not isinstance(value, bool):
        value = (
            arrays.value_text(value) if isinstance(value, bytes | list | dict) else cell(value, "")
        )
    if value is None or value == "":
        return None
    if isinstance(value, str):
        written = WriteOnlyCell(sheet, _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
        written.data_type = "s"  # or "=1+1" would be a formula
        return written
    written = WriteOnlyCell(sheet, text(value) if isinstance(value, float) else value)
    if isinstance(value, float):
        written.data_type = "n"  # openpyxl would round a float to 16 digits
    if number_format and is_date_format(number_format) == moment:
        written.number_format = number_format
    return written
