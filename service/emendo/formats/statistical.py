"""Read SPSS, Stata and SAS files, with their labels and missing codes. They are held in memory.

Values stay as they are stored, so a date is a number. Stata's and SAS's lettered missing values are
the texts `.a` to `.z`, in a column of mixed cells.
"""

import mmap
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat
from pyreadstat._readstat_parser import parser_entry_point

from emendo.formats import arrays, clocks
from emendo.formats.data_file import FAMILIES, Array, DataFile, Labels, RowBatch
from emendo.formats.reading import Reading
from emendo_client.cells import cell, text
from emendo_client.errors import InvalidFile

FAILURES = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError)
_RAW = {"output_format": "dict", "disable_datetime_conversion": True, "user_missing": True}
_STATA_NOTES = re.compile(rb"<characteristics><ch>|\0note0\0")
_SPSS_WEIGHT = slice(76, 80)  # in the header: the position of the weight variable, or zero


def read(path: Path, name: str, kind: str, reading: Reading, expected: Collection[str]) -> DataFile:
    value_labels = {}
    if kind == "sas7bdat" and (catalogue := path.with_suffix(".sas7bcat")).is_file():
        value_labels = _parsed(name, "sas7bcat", catalogue, reading.encoding)[1].value_labels
    values, meta = _parsed(name, kind, path, reading.encoding)
    family, names = FAMILIES[kind], list(meta.column_names)
    whole = RowBatch([_column(values.pop(column), column, meta) for column in names])
    labels = {}
    for column, cells in zip(names, whole.columns, strict=True):
        own = _labels(column, meta, family, value_labels)
        labels[column] = own if own.length else replace(own, clock=clocks.clock_of(cells, own))
    mixed = list(meta.missing_user_values)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        version, extras = _version(content[:64], kind), list(_extras(content, kind, meta))
    return DataFile(
        name,
        names,
        lambda: iter(whole.split()),
        labels=labels,
        title=meta.file_label or "",
        notes=meta.notes if family == "SPSS" else (),
        member=meta.table_name or "",
        version=version,
        extras=extras,
        untyped=mixed,
        numeric=mixed,
    )


def _parsed(name: str, kind: str, path: Path, encoding: str | None) -> tuple[Any, Any]:
    try:
        if kind == "sas7bcat":
            values, meta = pyreadstat.read_sas7bcat(path, output_format="dict", encoding=encoding)
        elif kind in ("xport", "por"):  # `read_xport` and `read_por` drop their missing codes
            values, meta = parser_entry_point(path, kind, encoding=encoding, **_RAW)
        else:
            values, meta = getattr(pyreadstat, f"read_{kind}")(path, encoding=encoding, **_RAW)
    except FAILURES as error:
        hint = " If its text is in another encoding, pass --encoding." * ("cod" in str(error))
        family = FAMILIES.get(kind, "SAS")
        raise InvalidFile(f"{name}: this {family} file cannot be read: {error}.{hint}") from None
    return values, meta


def _version(start: bytes, kind: str) -> int:
    if kind == "dta":
        return int(found[1]) if (found := re.search(rb"<release>([0-9]+)", start)) else start[0]
    return (8 if b"LIBV8" in start else 5) if kind == "xport" else 0


def _extras(content: mmap.mmap, kind: str, meta: Any) -> Iterator[str]:
    if kind == "dta" and (meta.notes or _STATA_NOTES.search(content)):
        yield "its notes and other characteristics"
    if meta.mr_sets:
        yield f"its multiple response sets ({', '.join(meta.mr_sets)})"
    if kind == "sav" and any(content[_SPSS_WEIGHT]):
        yield "its WEIGHT BY setting"


def _column(values: Any, name: str, meta: Any) -> Array:
    storage = meta.readstat_variable_types[name]
    narrow = np.float32 if storage == "float" else float
    if name in meta.missing_user_values:
        cells = (narrow(v) if isinstance(v, int | float) else v for v in values)
        texts = [f".{c}" if isinstance(c, str) else text(cell(c, name)) for c in cells]
        return pa.array(texts, pa.string())
    column = pa.array(values, from_pandas=True)
    if pa.types.is_null(column.type):
        return column.cast(pa.string() if storage == "string" else pa.float64())
    if arrays.is_number(column) and storage != "double":
        return column.cast(pa.float32() if storage == "float" else pa.int32())
    return column


def _labels(name: str, meta: Any, family: str, catalogue: dict[str, Any]) -> Labels:
    ranges = [(r["lo"], r["hi"]) for r in meta.missing_ranges.get(name, ())]
    lettered = [f".{letter}" for letter in meta.missing_user_values.get(name, ())]
    values = meta.variable_value_labels.get(name) or catalogue.get(meta.variable_to_label.get(name))
    storage = meta.readstat_variable_types[name]
    numeric, display = storage != "string", meta.original_variable_types.get(name) or ""
    declared = family == "SPSS" and re.fullmatch("A([0-9]+)", display)
    length = int(declared[1]) if declared else meta.variable_storage_width.get(name, 0)
    return Labels(
        family=family,
        label=meta.column_names_to_labels.get(name) or "",
        values={
            f".{c}" if numeric and isinstance(c, str) else c: v for c, v in (values or {}).items()
        },
        missing_codes=(*(low for low, high in ranges if low == high), *lettered),
        missing_range=next(((low, high) for low, high in ranges if low != high), None),
        display=display,
        measure=meta.variable_measure.get(name, "unknown"),
        width=meta.variable_display_width.get(name, 0),
        length=0 if numeric else max(length, 1),
        single=storage == "float",
    )
