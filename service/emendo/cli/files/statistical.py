"""SPSS, Stata and SAS files, with their labels and user-missing codes. They are held in memory.

Stata's and SAS's lettered missing values are the texts `.a` to `.z`, in a column of mixed cells.
"""

import re
import warnings
from collections.abc import Collection
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat

from emendo.cli.files import arrays
from emendo.cli.files.data_file import Array, Batch, DataFile, Labels, batch_rows
from emendo.cli.files.typed import typed
from emendo.cli.reading import Reading
from emendo.records.numbers import parse_number
from emendo_client.cells import EXACT_INTEGERS, cell, text
from emendo_client.errors import InvalidFile

_FAMILIES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}
_FAILURES = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError)
_LETTERED = re.compile(r"\.[a-z_]", re.IGNORECASE)
_SPSS_EPOCH, _STATA_EPOCH = datetime(1582, 10, 14), datetime(1960, 1, 1)
_SECONDS_IN_A_DAY = 86_400


def read(path: Path, name: str, kind: str, reading: Reading, expected: Collection[str]) -> DataFile:
    options: dict[str, Any] = {"encoding": reading.encoding} if reading.encoding else {}
    if kind not in ("por", "xport"):
        options["user_missing"] = True
    if kind == "sas7bdat" and (catalogue := path.with_suffix(".sas7bcat")).is_file():
        value_labels = _parsed(name, "sas7bcat", catalogue, {})[1].value_labels
    else:
        value_labels = {}
    values, meta = _parsed(name, kind, path, options)
    names = list(meta.column_names)
    labels = {column: _labels(column, meta, _FAMILIES[kind], value_labels) for column in names}
    whole = Batch([_column(values.pop(column), column, meta) for column in names])
    step = batch_rows(len(names))
    batches = [whole.rows(start, start + step) for start in range(0, len(whole), step)]
    mixed = list(meta.missing_user_values)
    return DataFile(
        name,
        names,
        lambda: iter(batches),
        labels=labels,
        title=meta.file_label or "",
        notes=meta.notes if _FAMILIES[kind] == "SPSS" else (),
        member=meta.table_name or "",
        untyped=mixed,
        numeric=mixed,
    )


def _parsed(name: str, kind: str, path: Path, options: dict[str, Any]) -> tuple[Any, Any]:
    try:
        values, meta = getattr(pyreadstat, f"read_{kind}")(path, output_format="dict", **options)
    except _FAILURES as error:
        hint = " If its text is in another encoding, pass --encoding." * ("cod" in str(error))
        family = _FAMILIES.get(kind, "SAS")
        raise InvalidFile(f"{name}: this {family} file cannot be read: {error}.{hint}") from None
    return values, meta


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
    ranges = [(_stored(r["lo"]), _stored(r["hi"])) for r in meta.missing_ranges.get(name, ())]
    lettered = [f".{letter}" for letter in meta.missing_user_values.get(name, ())]
    values = meta.variable_value_labels.get(name) or catalogue.get(meta.variable_to_label.get(name))
    numeric = meta.readstat_variable_types[name] != "string"
    return Labels(
        family=family,
        label=meta.column_names_to_labels.get(name) or "",
        values={
            f".{c}" if numeric and isinstance(c, str) else c: v for c, v in (values or {}).items()
        },
        missing_codes=(*(low for low, high in ranges if low == high), *lettered),
        missing_range=next(((low, high) for low, high in ranges if low != high), None),
        display=(meta.original_variable_types.get(name) or "") if numeric else "",
        measure=meta.variable_measure.get(name, "unknown"),
        width=meta.variable_display_width.get(name, 0),
    )


def _stored(code: Any) -> Any:
    """Return a user-missing code as SPSS stores it, which for a date or a time is in seconds."""
    if isinstance(code, time):
        code = datetime.combine(_SPSS_EPOCH, code)
    elif type(code) is date:
        code = datetime.combine(code, time())
    return (code - _SPSS_EPOCH).total_seconds() if isinstance(code, datetime) else code


def write(table: DataFile, path: Path, kind: str) -> None:
    family = _FAMILIES[kind]
    for number, name in enumerate(table.names, 1):
        if not name.strip():
            raise InvalidFile(f"{table.name}: column {number} has no name, which {family} needs.")
    types, table = typed(table)
    batches = list(table.batches())
    labels = {name.strip(): table.labels.get(name, Labels()) for name in table.names}
    columns = {
        name: pa.chunked_array([b.columns[position] for b in batches], kind).combine_chunks()
        for position, (name, kind) in enumerate(zip(labels, types, strict=True))
    }
    frame = pd.DataFrame({n: _series(c, labels[n], family) for n, c in columns.items()})
    options = _options(frame, labels, family)
    if table.name.lower().endswith(".zsav"):
        options["compress"] = True
    if family == "SPSS" and table.notes:
        options["note"] = list(table.notes)
    if family == "SAS" and table.member:
        options["table_name"] = table.member
    try:
        with warnings.catch_warnings(action="ignore"):
            getattr(pyreadstat, f"write_{kind}")(frame, path, file_label=table.title, **options)
    except _FAILURES as error:
        raise InvalidFile(f"{table.name}: {family} cannot hold this table: {error}.") from None


def _series(column: Array, labels: Labels, family: str) -> "pd.Series[Any]":
    column = arrays.decoded(column)
    if arrays.is_text(column) and any(_LETTERED.fullmatch(str(c)) for c in labels.missing_codes):
        cells = arrays.as_text(column).to_pylist()
        display = labels.display if family == labels.family else ""
        numbers = {c: _number(c, display) for c in set(cells) - {"", *labels.missing_codes}}
        if None not in numbers.values():
            letters = {c: str(c)[1:].lower() for c in labels.missing_codes if family == "Stata"}
            values = [letters.get(c, numbers.get(c)) for c in cells]
            return pd.Series(values, dtype=object if letters.keys() & cells else float)
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.int32())
    if arrays.is_number(column):
        doubles = pd.Series(np.array(arrays.as_doubles(column)))
        if pa.types.is_floating(column.type) or not (doubles.abs() >= EXACT_INTEGERS).any():
            small = pa.types.is_integer(column.type) and not (doubles.abs() > 2e9).any()
            return doubles.astype("Int32") if small else doubles
    if pa.types.is_temporal(column.type) and not pa.types.is_duration(column.type):
        return pd.Series(column.to_pylist(), dtype=object)
    return pd.Series(arrays.as_text(column).to_pylist(), dtype=object)


def _number(words: str, display: str) -> float | None:
    """Return a cell that stands among lettered missing values as Stata stores it."""
    if (number := parse_number(words)) is not None or not display.startswith("%"):
        return number
    try:
        seconds = (datetime.fromisoformat(words) - _STATA_EPOCH).total_seconds()
    except ValueError:
        return None
    return (
        round(1000 * seconds) if display.lower().startswith("%tc") else seconds / _SECONDS_IN_A_DAY
    )


def _options(frame: pd.DataFrame, labels: dict[str, Labels], family: str) -> dict[str, Any]:
    """Return the labels and codes that the format can hold, as pyreadstat's options."""
    lettered = {
        n for n in labels if frame[n].dtype == object and _holds_letters(frame[n], labels[n])
    }
    textual = {n for n in labels if pd.api.types.infer_dtype(frame[n]) == "string"} - lettered
    own = {name: column for name, column in labels.items() if column.family == family}
    options: dict[str, Any] = {
        "column_labels": [column.label or None for column in labels.values()],
        "variable_format": {n: c.display for n, c in own.items() if c.display and n not in textual},
    }
    if family != "SAS":
        held = {n: _value_labels(c, family, n in textual, n in lettered) for n, c in labels.items()}
        options["variable_value_labels"] = {name: codes for name, codes in held.items() if codes}
    if family == "Stata":
        options["missing_user_values"] = {
            name: [str(code)[1:].lower() for code in labels[name].missing_codes]
            for name in lettered
        }
    if family == "SPSS":
        missing = {name: _missing_ranges(column, name in textual) for name, column in own.items()}
        options["missing_ranges"] = {name: ranges for name, ranges in missing.items() if ranges}
        options["variable_measure"] = {name: column.measure for name, column in own.items()}
        options["variable_display_width"] = {name: c.width for name, c in own.items() if c.width}
    return options


def _holds_letters(series: "pd.Series[Any]", labels: Labels) -> bool:
    letters = [str(c)[1:].lower() for c in labels.missing_codes if _LETTERED.fullmatch(str(c))]
    return bool(series.isin(letters).any())


def _value_labels(labels: Labels, family: str, textual: bool, lettered: bool) -> dict[Any, str]:
    if textual:
        return {text(cell(c, "")): v for c, v in labels.values.items() if family == "SPSS"}
    numbers = {c: v for c, v in labels.values.items() if not isinstance(c, str)}
    if family == "SPSS":
        return numbers
    letters = {c[1:].lower(): v for c, v in labels.values.items() if isinstance(c, str)}
    kept = {str(code)[1:].lower() for code in labels.missing_codes if lettered}
    whole = {int(code): label for code, label in numbers.items() if code % 1 == 0}
    return whole | {letter: label for letter, label in letters.items() if letter in kept}


def _missing_ranges(labels: Labels, textual: bool) -> list[Any]:
    if textual:
        return [text(code) for code in labels.missing_codes]
    limits = (
        [dict(zip(("lo", "hi"), labels.missing_range, strict=True))] if labels.missing_range else []
    )
    return [*limits, *labels.missing_codes]
