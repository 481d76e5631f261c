"""Open a data file by its content, and write one by its name."""

import importlib
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from emendo.formats import arrow_pandas, clocks
from emendo.formats.data_file import FAMILIES, DataFile, Dialect, Labels, RowBatch, folded
from emendo.formats.layout import tidied
from emendo.formats.reading import Reading
from emendo.formats.sections import with_prefixes
from emendo_client.errors import InvalidFile, InvalidRequest

CACHE_BYTES = 128 * 2**20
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
# Formats that show a number as something else: a period, a percentage, or a code with zeros.
_MEANINGFUL_FORMATS = {
    "Stata": r"%-?t.*|%0.*",
    "SPSS": r"(?!(A|E|F|COMMA|DOT)[0-9])[A-Z].*",
    "SAS": r"(?!(E|F|BEST|CHAR|COMMAX?)[0-9.]*$)[A-Z].*",
    "": r"00[-0 ]*|.*0 ?%",  # a sheet's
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
        file = _module(kind, name).read(path, name, kind, reading, wanted)
        if kind in _APPLICABLE["header_row"]:
            file = tidied(file, codes)
        read = file.batches if kind == "parquet" else _cached(file.batches)  # Parquet reads quickly

        def batches() -> Iterator[RowBatch]:
            yield from read()
            if _stamp(path) != stamp:
                raise InvalidFile(f"{name}: the file changed while it was being read.")

        yield replace(file, batches=batches)


def is_workbook(name: str) -> bool:
    """Also refuse one that cannot be read for lack of a package."""
    found = Path(name).is_file() and _kind(Path(name)) == "workbook"
    return found and bool(_module("workbook", name))


def _cached(read: Callable[[], Iterator[RowBatch]]) -> Callable[[], Iterator[RowBatch]]:
    """Keep a table of up to `CACHE_BYTES` once it is read. A larger one is read in each pass."""
    whole: list[RowBatch] = []

    def batches() -> Iterator[RowBatch]:
        kept: list[RowBatch] = []
        size = 0
        for batch in read():
            size += sum(column.nbytes for column in batch.columns)
            kept = [*kept, batch] if size <= CACHE_BYTES else []
            yield batch
        whole[:] = kept

    return lambda: iter(whole) if whole else batches()


def check_writable(name: str) -> None:
    """Refuse a format that cannot be written, before any work is done."""
    suffix = Path(name).suffix.lower()
    if suffix == ".gz" and dialect_for(name) is None:
        raise InvalidFile(f"{name}: only delimited text can be gzipped. Leave out .gz.")
    if suffix in _READ_ONLY:
        raise InvalidFile(f"{name}: {suffix} files cannot be written. Use {_READ_ONLY[suffix]}.")
    _module(_kind_written(name), name, writing=True)


def check_names(name: str, columns: Sequence[str]) -> None:
    """Refuse the columns that an output cannot name."""
    if (kind := _kind_written(name)) in FAMILIES:
        _module(kind, name, writing=True).check_names(name, columns, kind)


def holds_single_precision(name: str) -> bool:
    return _kind_written(name) == "parquet"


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
    kind, table = _kind_written(table.name), with_prefixes(table)
    _notice_losses(table, kind)
    labels = [table.labels.get(name, Labels()) for name in table.names]
    foreign = [Labels() if own.family == FAMILIES.get(kind) else own for own in labels]
    table = table.converted(lambda columns: list(map(clocks.shown, columns, foreign)))
    table = replace(table, dialect=table.dialect or dialect_for(table.name))
    _module(kind, table.name, writing=True).write(table, path, kind)


def _kind_written(name: str) -> str:
    return _WRITTEN.get(Path(name).suffix.lower(), "delimited")


def _notice_losses(table: DataFile, kind: str) -> None:
    """Name what the input says about its values, and this kind of output cannot."""
    family, lost = FAMILIES.get(kind), [*table.extras]
    for name in table.names:
        own = table.labels.get(name, Labels())
        marked = family == "SPSS" if own.family == "SPSS" else family is not None
        if (own.missing_codes or own.missing_range) and not marked:
            problem = "cannot mark its user-missing codes as such: those"
            table.notice_columns(f"{table.name} {problem}", name)
        display = own.display or table.number_formats.get(name, "")
        carried = own.clock or (own.family == family if own.family else kind == "workbook")
        if not carried and re.fullmatch(_MEANINGFUL_FORMATS[own.family], display):
            problem = f"has the stored numbers, and not the format {display},"
            table.notice_columns(f"{table.name} {problem}", name)
    is_copy = table.labels.keys() <= set(table.names)  # and not a result beside the input's ids
    if is_copy and not family and any(own.label or own.values for own in table.labels.values()):
        lost.append("its variable and value labels")
    if lost := lost + ["its notes"] * bool(table.notes and family != "SPSS"):
        table.notices[f"{table.name} does not keep {' or '.join(lost)}."] = None


@contextmanager
def _rereadable(name: str) -> Iterator[Path]:
    path = Path(name)
    if name != "-" and path.is_file():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="emendo-") as folder:
        copy = Path(folder, "input")
        pipe = nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb")
        with pipe as content, copy.open("wb") as target:
            shutil.copyfileobj(content, target)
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
    if kind != "delimited":
        arrow_pandas.restore()
    module = "statistical" if kind in FAMILIES else kind
    module += "_writer" if writing and kind != "parquet" else ""
    try:
        return importlib.import_module(f"emendo.formats.{module}")
    except ModuleNotFoundError as error:
        raise InvalidFile(
            f'{name}: this format needs {error.name}. Run: pip install "emendo[files]"'
        ) from None
