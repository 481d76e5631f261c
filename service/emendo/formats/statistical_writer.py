"""Write SPSS, Stata and SAS transport files, with a notice for whatever the format cannot hold."""

import errno
import mmap
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyreadstat

from emendo.formats import arrays, clocks
from emendo.formats.data_file import FAMILIES, LETTERED, Array, DataFile, Labels
from emendo.formats.statistical import FAILURES
from emendo.formats.typed import typed
from emendo_client.cells import EXACT_INTEGERS, cell, text
from emendo_client.errors import InvalidFile

# Of the file's label, a variable's and a value's. In bytes, but Stata's 80 are characters.
_LABEL_LIMITS = {"SPSS": (64, 255, 120), "Stata": (80, 80, 32_000), "SAS": (40, 256, 0)}
_FAILED = "The disk is full, or has failed"
_LONGEST_NAME = {"SPSS": 64, "Stata": 32, "SAS": 32}
_STATA_RELEASES = {113: 8, 114: 10, 115: 12, 117: 13, 118: 14, 119: 15}  # by the format's number


@dataclass(frozen=True)
class _Column:
    """`cells` are text, doubles or integers. `letters` has the lettered missing values, if any."""

    name: str
    cells: Array
    labels: Labels
    letters: Array | None = None


def check_names(file: str, names: Sequence[str], kind: str) -> None:
    """Refuse a name that the format cannot hold. A shortened one would hide a column in a rerun."""
    family = FAMILIES[kind]
    first: dict[str, str] = {}
    for number, name in enumerate(map(str.strip, names), 1):
        key = _spelt(name) if family == "Stata" else _spelt(name).casefold()
        if not name:
            raise InvalidFile(f"{file}: column {number} has no name, which {family} needs.")
        if len(name) > _LONGEST_NAME[family]:
            raise _bad_name(file, family, name, f"It has over {_LONGEST_NAME[family]} characters")
        if first.setdefault(key, name) != name:
            raise _bad_name(file, family, name, f'It is too like "{first[key]}"')
    for name in map(str.strip, names) if _name_problem(names, kind) else ():
        if problem := _name_problem([name], kind):
            raise _bad_name(file, family, name, problem)


def _spelt(name: str) -> str:
    """None of these formats has spaces in names. A rerun finds `net sales` in `net_sales`."""
    return "_".join(name.split())


def _name_problem(names: Sequence[str], kind: str) -> str:
    try:
        _save(pd.DataFrame(0.0, [0], list(map(_spelt, names))), Path(os.devnull), kind)
    except FAILURES as error:
        return f"{str(error)[:1].upper()}{str(error)[1:]}".replace("A provided", "The")
    return ""


def _bad_name(file: str, family: str, name: str, problem: str) -> InvalidFile:
    advice = "Rename it or its variable, or write .csv or .parquet."
    return InvalidFile(f'{file}: {family} cannot name a column "{name}". {problem}. {advice}', name)


def write(table: DataFile, path: Path, kind: str) -> None:
    family = FAMILIES[kind]
    check_names(table.name, table.names, kind)
    types, table = typed(table)
    batches = list(table.batches())
    columns = []
    for position, name in enumerate(table.names):
        cells = pa.chunked_array([b.columns[position] for b in batches], types[position])
        columns.append(_prepared(table, name, arrays.decoded(cells.combine_chunks()), family))
    options = _options(table, columns, family)
    placeholders = _placeholders(columns, options) if family == "Stata" else {}
    for option, given in options.items():
        if isinstance(given, dict):
            options[option] = {placeholders.get(name, name): value for name, value in given.items()}
    frame = pd.DataFrame({placeholders.get(c.name, c.name): _series(c, family) for c in columns})
    try:
        _save(frame, path, kind, **options)
    except FAILURES as error:
        if "write data" in str(error) or "Could not open" in str(error):
            raise OSError(errno.ENOSPC, _FAILED) from None
        raise InvalidFile(f"{table.name}: {family} cannot hold this table: {error}.") from None
    if _records_in(path, kind, frame.columns[0]) != len(frame):
        raise OSError(errno.ENOSPC, _FAILED)
    if family == "SAS":
        _put_sas_letters(path, columns)
    if placeholders:
        _put_stata_names(path, placeholders)


def _records_in(path: Path, kind: str, column: str) -> int | None:
    """Read a file back, since pyreadstat can miss that a write failed."""
    options = {"usecols": [column], "output_format": "dict", "disable_datetime_conversion": True}
    try:
        return len(getattr(pyreadstat, f"read_{kind}")(path, **options)[0][column])
    except (*FAILURES, KeyError):
        return None


def _save(frame: pd.DataFrame, path: Path, kind: str, **options: Any) -> None:
    with warnings.catch_warnings(action="ignore"):
        getattr(pyreadstat, f"write_{kind}")(frame, path, **options)


def _prepared(table: DataFile, name: str, cells: Array, family: str) -> _Column:
    labels, letters = table.labels.get(name, Labels()), None
    if _spelt(name) != name.strip():
        table.notice_columns(f'{table.name} has "_" for each space in the name', name)
    if getattr(cells.type, "tz", None):
        table.notice_columns(f"{table.name} has the local times, and not the time zone,", name)
    if labels.family != family:
        labels = replace(labels, display="")  # this family would not know the format
        if kind := labels.clock.kind if labels.clock else clocks.kind_of(cells.type):
            cells = clocks.stored(cells, clocks.clock_for(family, kind))
            labels = replace(labels, display=clocks.DISPLAYS[family][kind])
    if arrays.is_text(cells) and labels.family and not labels.length:
        texts = arrays.as_text(cells)
        lettered = pa.array(arrays.matching(texts, LETTERED))
        if (numbers := arrays.parsed(pc.if_else(lettered, "", texts))) is not None:
            cells, held = numbers, pc.utf8_slice_codeunits(pc.if_else(lettered, texts, None), 1)
            held = pc.utf8_upper(held) if family == "SAS" else pc.utf8_lower(held)
            kept = arrays.matching(held, {"SAS": "[A-Z_]", "Stata": "[a-z]", "SPSS": ""}[family])
            letters = pc.if_else(pa.array(kept), held, None) if kept.any() else None
            if kept.sum() < arrays.mask(lettered).sum():
                table.notice_columns(f"{table.name} has empty cells for the missing codes", name)
    if pa.types.is_boolean(cells.type):
        cells = cells.cast(pa.int32())
    if arrays.is_number(cells):
        doubles = arrays.as_doubles(cells)
        size, whole = pc.max(pc.abs(doubles)).as_py() or 0, pa.types.is_integer(cells.type)
        if (labels.single or cells.type == pa.float32()) and name not in table.variables:
            doubles = doubles.cast(pa.float32(), safe=False).cast(pa.float64())
        if pa.types.is_floating(cells.type) or size < EXACT_INTEGERS:
            cells = cells.cast(pa.int32()) if whole and size <= 2e9 else doubles
            return _Column(_spelt(name), cells, labels, letters)
    return _Column(_spelt(name), arrays.as_text(cells), labels)


def _series(column: _Column, family: str) -> "pd.Series[Any]":
    if arrays.is_text(column.cells):
        texts = column.cells.to_pylist()
        if texts and column.labels.family == family != "Stata":  # the longest sets the width
            texts[0] += " " * (column.labels.length - len(texts[0].encode()))
        return pd.Series(texts, dtype=object)
    numbers = pd.Series(np.array(arrays.as_doubles(column.cells)))
    if family == "Stata" and column.letters is not None:
        letters = column.letters.to_pylist()
        return pd.Series([a or b for a, b in zip(letters, numbers, strict=True)], dtype=object)
    if pa.types.is_integer(column.cells.type) and not _stata_letters(column):
        return numbers.astype("Int32")
    return numbers


def _options(table: DataFile, columns: Sequence[_Column], family: str) -> dict[str, Any]:
    """Return what the format can hold besides the values, as pyreadstat's options."""
    most_in_title, most_in_label, _ = _LABEL_LIMITS[family]
    shortened = (lambda words, most: words[:most]) if family == "Stata" else _shortened
    title = shortened(table.title, most_in_title)
    if title != table.title:
        table.notices[f"{table.name} shortens the file's label."] = None
    labels = [shortened(column.labels.label, most_in_label) for column in columns]
    for column, label in zip(columns, labels, strict=True):
        if label != column.labels.label:
            table.notice_columns(f"{table.name} shortens the label", column.name)
    options: dict[str, Any] = {
        "file_label": title,
        "column_labels": [label or None for label in labels],
        "variable_format": {
            column.name: column.labels.display
            for column in columns
            if column.labels.display and arrays.is_text(column.cells) == bool(column.labels.length)
        },
    }
    values = {column.name: _value_labels(table, column, family) for column in columns}
    if family == "SAS":
        if table.version == 5:
            table.notices[f"{table.name} is in version 8 of the transport format, not 5."] = None
        sas_name = re.fullmatch(r"[A-Za-z_]\w{0,31}", table.member, re.ASCII)
        return options | {"table_name": table.member if sas_name else None}
    options["variable_value_labels"] = {name: codes for name, codes in values.items() if codes}
    if family == "Stata":
        letters = {c.name: found for c in columns if (found := _stata_letters(c))}
        return options | {"missing_user_values": letters, "version": _stata(table, columns)}
    own = [column for column in columns if column.labels.family == family]
    return options | {
        "compress": table.name.lower().endswith(".zsav"),
        "note": [_shortened(line, 80) for line in table.notes] or None,
        "missing_ranges": {c.name: found for c in own if (found := _missing_ranges(c))},
        "variable_measure": {column.name: column.labels.measure for column in own},
        "variable_display_width": {c.name: c.labels.width for c in own if c.labels.width},
    }


def _shortened(words: str, most: int) -> str:
    return words.encode()[:most].decode(errors="ignore")


def _stata(table: DataFile, columns: Sequence[_Column]) -> int:
    """Return the release of Stata to write for: the input's own, if that holds the table."""
    if table.version == 119 or len(columns) > 32_767:
        return 15
    if not 100 < table.version < 118:
        return 14
    words = [table.title, *(w for c in columns for w in (c.name, c.labels.label))]
    words += (label for column in columns for label in column.labels.values.values())
    texts = [column.cells for column in columns if arrays.is_text(column.cells)]
    longest = max((pc.max(pc.binary_length(cells)).as_py() or 0 for cells in texts), default=0)
    if (
        table.version in _STATA_RELEASES
        and all(map(str.isascii, words))
        and all(pc.all(pc.string_is_ascii(cells), min_count=0).as_py() for cells in texts)
        and (table.version == 117 or longest < 244)
    ):
        return _STATA_RELEASES[table.version]
    table.notices[f"{table.name} is in a newer format, which needs Stata 14 or later."] = None
    return 14


def _stata_letters(column: _Column) -> list[str]:
    """Return the lettered missing values that occur or have a label."""
    held = [] if column.letters is None else pc.unique(column.letters.drop_null()).to_pylist()
    labelled = (c[1:].lower() for c in column.labels.values if isinstance(c, str))
    numeric = not arrays.is_text(column.cells) and not column.labels.length
    return sorted({*held, *labelled} - {"_", ""}) if numeric else []


def _value_labels(table: DataFile, column: _Column, family: str) -> dict[Any, str]:
    given, most = column.labels.values, _LABEL_LIMITS[family][2]
    kept: dict[Any, str] = {}
    if arrays.is_text(column.cells):
        kept = {text(cell(code, "")): label for code, label in given.items() if family == "SPSS"}
    elif family != "SAS":
        fractions = family == "SPSS" and not pa.types.is_integer(column.cells.type)
        letters = _stata_letters(column) if family == "Stata" else []
        for code, label in given.items():
            if isinstance(code, str):
                kept |= {code[1:].lower(): label} if code[1:].lower() in letters else {}
            elif fractions or (code % 1 == 0 and abs(code) <= 2e9):
                kept[code if fractions else int(code)] = label
    if len(kept) < len(given):
        table.notice_columns(f"{table.name} cannot hold some value labels", column.name)
    if any(len(label.encode()) > most for label in kept.values()):
        table.notice_columns(f"{table.name} shortens some value labels", column.name)
    return {code: _shortened(label, most) for code, label in kept.items()}


def _missing_ranges(column: _Column) -> list[Any]:
    codes, limits = column.labels.missing_codes, column.labels.missing_range
    if arrays.is_text(column.cells):
        return [text(code) for code in codes]
    return [{"lo": limits[0], "hi": limits[1]}, *codes] if limits else list(codes)


def _placeholders(columns: Sequence[_Column], options: dict[str, Any]) -> dict[str, str]:
    """pyreadstat names a set of labels by its variable and a number, which must fit in 32 too."""
    return {
        column.name: f"{column.name[:18]}_{position}_"
        for position, column in enumerate(columns)
        if column.name in options["variable_value_labels"] and len(column.name) > 27
    }


def _put_stata_names(path: Path, placeholders: dict[str, str]) -> None:
    """Each name has a field of fixed width, padded with zeros, near the start of the file."""
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        for name, placeholder in placeholders.items():
            content.seek(content.find(f"{placeholder}\0".encode(), 0))
            content.write(f"{name}\0".encode())


def _put_sas_letters(path: Path, columns: Sequence[_Column]) -> None:
    """A transport file has `.B` as the byte B and seven zeros. pyreadstat writes only `.` so."""
    if all(column.letters is None for column in columns):
        return
    widths = pyreadstat.read_xport(path, metadataonly=True)[1].variable_storage_width.values()
    ends = np.cumsum([0, *widths])
    content = np.frombuffer(bytearray(path.read_bytes()), np.uint8)
    size = ends[-1] * len(columns[0].cells)
    start = len(content) - (size + -size % 80)  # the records come last, padded to 80 bytes
    for column, offset in zip(columns, ends, strict=False):
        if column.letters is not None:
            rows = np.flatnonzero(arrays.mask(column.letters.is_valid()))
            letters = [ord(letter) for letter in column.letters.drop_null().to_pylist()]
            content[start + rows * ends[-1] + offset] = letters
    path.write_bytes(content.data)
