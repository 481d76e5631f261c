"""Open a data file by its content, and write one by its name."""

import importlib
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from emendo.formats import clocks
from emendo.formats.data_file import FAMILIES, Batch, DataFile, Dialect, Labels, folded
from emendo.formats.delimited import read_delimited
from emendo.formats.delimited_writer import write_delimited
from emendo.formats.layout import tidied
from emendo.formats.reading import Reading
from emendo_client.errors import InvalidFile, InvalidRequest

_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_UNSIGNED = {".dta": "dta", ".por": "por"}  # Stata before version 13, and SPSS portable files
_WRITTEN = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".xlsx": "workbook",
    ".sav": "sav",
    ".zsav": "sav",
    ".dta": "dta",
    ".xpt": "xport",
}
_READ_ONLY = {
    **dict.fromkeys((".xls", ".xlsb", ".xlsm", ".ods"), ".xlsx"),
    ".sas7bdat": ".xpt",
    ".por": ".sav",
    ".json": ".csv",
    ".zip": ".csv.gz",
}
_APPLICABLE = {
    "delimiter": {"delimited"},
    "header_row": {"delimited", "workbook"},
    "sheet": {"workbook"},
    "encoding": {"delimited", "sav", "dta", "xport", "sas7bdat"},
}


@contextmanager
def opened(
    name: str, reading: Reading, expected: Iterable[str] = (), codes: Collection[str] = ()
) -> Iterator[DataFile]:
    """Open a file, or standard input for `-`.

    The `expected` columns help to find its header, and the spec's `codes` its first record.
    """
    with _rereadable(name) as path:
        name = "standard input" if name == "-" else name
        kind, stamp = _kind(path), _stamp(path)
        for option, kinds in _APPLICABLE.items():
            if getattr(reading, option) is not None and kind not in kinds:
                flag = option.replace("_", "-")
                raise InvalidRequest(f"{name}: --{flag} does not apply to this kind of file.")
        wanted = {folded(column) for column in expected} - {""}
        if kind == "delimited":
            file = read_delimited(path, name, reading, wanted)
        else:
            file = _module(kind, name).read(path, name, kind, reading, wanted)
        if kind in _APPLICABLE["header_row"]:
            file = tidied(file, codes)

        def batches() -> Iterator[Batch]:
            yield from file.batches()
            if _stamp(path) != stamp:
                raise InvalidFile(f"{name}: the file changed while it was being read.")

        yield replace(file, batches=batches)


def check_writable(name: str) -> None:
    """Refuse a format that cannot be written, before any work is done."""
    suffix = Path(name).suffix.lower()
    if suffix == ".gz" and dialect_for(name) is None:
        raise InvalidFile(f"{name}: only delimited text can be gzipped. Leave out .gz.")
    if suffix in _READ_ONLY:
        raise InvalidFile(f"{name}: {suffix} files cannot be written. Use {_READ_ONLY[suffix]}.")
    if suffix in _WRITTEN:
        _module(_WRITTEN[suffix], name, writing=True)


def check_names(name: str, columns: Sequence[str]) -> None:
    """Refuse the columns that an output cannot name."""
    if (kind := _WRITTEN.get(Path(name).suffix.lower(), "")) in FAMILIES:
        _module(kind, name, writing=True).check_names(name, columns, kind)


def holds_single_precision(name: str) -> bool:
    return _WRITTEN.get(Path(name).suffix.lower()) == "parquet"


def named_like(source: str, stem: str) -> str:
    """Name an output in the source's format, or the nearest that can be written, but not as it."""
    suffix = Path(source.lower().removesuffix(".gz")).suffix
    suffix = _READ_ONLY.get(suffix, suffix)
    name = stem + (suffix if suffix in (*_WRITTEN, ".tsv", ".tab") else ".csv")
    return f"re-{name}" if Path(source).name.lower() == name else name


def dialect_for(name: str, source: Dialect | None = None) -> Dialect | None:
    """Return the dialect of an output, or None if it is not delimited.

    It is that of its `source`, unless the name asks for tabs, or for commas in place of tabs.
    """
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    if suffix in _WRITTEN:
        return None
    if suffix in (".tsv", ".tab"):
        return source if source and source.delimiter == "\t" else Dialect("\t")
    if source is None or (suffix == ".csv" and source.delimiter == "\t"):
        return Dialect()
    return source


def write(table: DataFile, path: Path) -> None:
    """Write a table to `path`, in the format that the table's own name asks for."""
    suffix = Path(table.name).suffix.lower()
    kind = _WRITTEN.get(suffix, "")
    family = FAMILIES.get(kind)
    for name in table.names:
        labels = table.labels.get(name, Labels())
        marked = family == "SPSS" if labels.family == "SPSS" else family is not None
        if (labels.missing_codes or labels.missing_range) and not marked:
            table.notice_columns(
                f"{table.name} cannot mark its user-missing codes as such: those", name
            )
    if table.extras and (family or kind == "workbook"):
        table.notices[f"{table.name} does not keep {' or '.join(table.extras)}."] = None
    table = _with_dates(table, family)
    if kind:
        _module(kind, table.name, writing=True).write(table, path, kind)
    else:
        dialect = table.dialect or dialect_for(table.name) or Dialect()
        write_delimited(table, path, dialect, zipped=suffix == ".gz")


def _with_dates(table: DataFile, family: str | None) -> DataFile:
    """Decode the dates and times that were stored by another family of formats."""
    labels = [table.labels.get(name, Labels()) for name in table.names]
    foreign = {p: own for p, own in enumerate(labels) if own.clock and own.family != family}

    def batches() -> Iterator[Batch]:
        for batch in table.batches():
            columns = list(batch.columns)
            for position, own in foreign.items():
                columns[position] = clocks.shown(columns[position], own)
            yield Batch(columns, batch.lines)

    return replace(table, batches=batches) if foreign else table


@contextmanager
def _rereadable(name: str) -> Iterator[Path]:
    path = Path(name)
    if name != "-" and path.is_file():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="emendo-") as folder:
        copy = Path(folder, "input")
        with copy.open("wb") as target:
            if name == "-":
                shutil.copyfileobj(sys.stdin.buffer, target)
            else:
                with path.open("rb") as pipe:
                    shutil.copyfileobj(pipe, target)
        yield copy


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(64)
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature) and (kind != "parquet" or not start[4:5].isalnum()):
            return kind
    return _UNSIGNED.get(path.suffix.lower(), "delimited")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _module(kind: str, name: str, writing: bool = False) -> Any:
    module = "statistical" if kind in FAMILIES else kind
    module += "_writer" if writing and kind != "parquet" else ""
    try:
        return importlib.import_module(f"emendo.formats.{module}")
    except ModuleNotFoundError as error:
        raise InvalidFile(
            f'{name}: this format needs {error.name}. Run: pip install "emendo[files]"'
        ) from None
