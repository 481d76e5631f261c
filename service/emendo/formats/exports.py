"""Open an export of ODK, KoboToolbox or SurveyCTO, and join a repeat to its submissions.

The result has a record for each entry of the repeat. A submission with none keeps one record.
"""

import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays, opening
from emendo.formats.data_file import Array, DataFile, RowBatch
from emendo.formats.reading import Reading
from emendo.formats.sections import prefixed_names, without_prefixes
from emendo.methods.arrays import Ints
from emendo_client.errors import InvalidFile
from emendo_client.v1.spec_pb2 import Variable

HOUSEHOLD, MEMBER = "_household", "_member"
"""The columns that the join adds: the submission's key, and the entry's position or 0."""
KEYS = ("_id", "_uuid", "KEY", "instanceID", "meta-instanceID", "meta/instanceID", "_index")
"""The columns that identify a submission, the most lasting first."""
_LINKS = {"_parent_index": "_index", "PARENT_KEY": "KEY"}  # from an entry to its submission
_LARGEST_ARCHIVE = 2**31  # bytes, unpacked


@contextmanager
def opened(
    name: str,
    reading: Reading,
    expected: Collection[str],
    codes: Collection[str],
    variables: Mapping[str, Variable],
) -> Iterator[DataFile]:
    """Open any data file. A repeat is joined only if `MEMBER` is expected, and is lacking."""
    sought = [*expected, *prefixed_names(variables)]
    with ExitStack() as stack:
        path = stack.enter_context(_unpacked(name))

        def table(path: str, sheet: str | None = None) -> DataFile:
            own = reading if sheet is None else replace(reading, sheet=sheet)
            file = stack.enter_context(opening.opened(path, own, sought, codes))
            return without_prefixes(file, variables, expected)

        sheets = _linked_sheets(path) if MEMBER in expected else []
        file = table(path, reading.sheet or next(iter(sheets), None))
        if MEMBER in expected and MEMBER not in file.names:
            others = [table(path, sheet) for sheet in sheets if sheet != file.member]
            others += map(table, _files_beside(path) if file.dialect else ())
            members = {name for name, v in variables.items() if v.per != "group"} - {MEMBER}
            file = _with_members(file, others, members, variables)
        yield file if path == name else replace(file, name=name)


@contextmanager
def _unpacked(name: str) -> Iterator[str]:
    """Yield the main table of ODK Central's ZIP of CSV files. Any other file stands for itself."""
    if not (name.lower().endswith(".zip") and Path(name).is_file() and zipfile.is_zipfile(name)):
        yield name
        return
    with tempfile.TemporaryDirectory(prefix="emendo-") as folder:
        try:
            with zipfile.ZipFile(name) as archive:
                tables = [
                    e for e in archive.infolist() if re.fullmatch(r"[^/\\:]+\.csv", e.filename)
                ]
                if sum(entry.file_size for entry in tables) > _LARGEST_ARCHIVE:
                    raise InvalidFile(f"{name}: its tables have over 2 GiB. Unpack it.")
                for entry in tables:
                    with (
                        archive.open(entry) as packed,
                        Path(folder, entry.filename).open("wb") as copy,
                    ):
                        shutil.copyfileobj(packed, copy)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
            raise InvalidFile(f"{name}: it cannot be unpacked ({error}).") from None
        main = [path for path in Path(folder).iterdir() if _keys_in(path) == {"KEY"}]
        yield str(main[0]) if len(main) == 1 else name


def _keys_in(path: Path) -> set[str]:
    with path.open("rb") as file:
        header = file.readline(2**22).decode(errors="replace")
    return {*re.split(r'[",;\t\r\n\ufeff]+', header)} & {"KEY", *_LINKS}


def _files_beside(name: str) -> list[str]:
    """A repeat's file is named like its submissions' file, with the repeat's name added."""
    path = Path(name)
    stems = {path.stem, path.stem.removesuffix("_LONG")}
    return [
        str(other)
        for other in sorted(path.parent.iterdir() if path.is_file() else ())
        if other.suffix == path.suffix and other.is_file() and other.stem != path.stem
        if any(re.match(re.escape(stem) + "[-_]", other.stem) for stem in stems)
        or re.match(re.escape(other.stem) + "[-_]", path.stem)
        if _keys_in(other)
    ]


def _linked_sheets(path: str) -> list[str]:
    """Return a workbook's sheets of submissions and entries, if it has both."""
    if not opening.is_workbook(path):
        return []
    from emendo.formats import workbook

    sheets = workbook.text_sheets(path, Path(path).read_bytes(), rows=1)
    headers = {title: {*grid[0]} for title, grid in sheets.items() if grid}
    linked = [title for title, names in headers.items() if names & _LINKS.keys()]
    keyed = [title for title, names in headers.items() if names & {*_LINKS.values()}]
    return linked and [*dict.fromkeys([*keyed, *linked])]


def _with_members(
    file: DataFile, others: list[DataFile], members: set[str], variables: Mapping[str, Variable]
) -> DataFile:
    def held(table: DataFile) -> int:
        return len(members.intersection(table.names))

    entries = [table for table in (file, *others) if _LINKS.keys() & {*table.names}]
    if not entries or not held(repeat := max(entries, key=held)):
        return _from_wide(file, members, variables)
    link = next(column for column in _LINKS if column in repeat.names)
    above = [t for t in (file, *others) if _LINKS[link] in t.names and link not in t.names]
    if not above:
        problem = "it has a repeat's entries, and the table of their submissions is not beside it."
        raise InvalidFile(f"{file.name}: {problem}")
    parent, rival = above[0], [t for t in entries if t is not repeat and held(t) == held(repeat)]
    if repeat is not file and rival:
        both = f"{_called(repeat)} and {_called(rival[0])}"
        raise InvalidFile(f"{file.name}: the repeat could be in {both}. Remove one.")
    outer, inner = _whole(parent), _whole(repeat)
    links, keys = arrays.as_text(inner.pop(link)), arrays.as_text(outer[_LINKS[link]])
    if len(pc.unique(keys)) < len(keys):
        raise InvalidFile(f"{file.name}: two submissions have the same {_LINKS[link]}.")
    owners = np.array(pc.index_in(links, keys).fill_null(-1), np.int64)
    for row in np.flatnonzero(owners < 0)[:1].tolist():
        place = f"{_called(repeat)}, {repeat.places([row + 1])[row + 1]}"
        problem = (
            f'{link} is "{links[row].as_py()[:60]}", and {_called(parent)} has no such submission.'
        )
        raise InvalidFile(f"{file.name}: in {place}, {problem} Export both together.")
    notices = {n: None for t in (parent, repeat) for n in t.notices if "Read the sheet" not in n}
    notices[f"Joined the entries in {_called(repeat)} to the submissions in {_called(parent)}."] = (
        None
    )
    both_tables = replace(
        parent,
        name=file.name,
        untyped={*parent.untyped, *repeat.untyped},
        number_formats={**repeat.number_formats, **parent.number_formats},
        spelt={**repeat.spelt, **parent.spelt},
        notices=notices,
    )
    return _joined(both_tables, outer, inner, owners)


def _from_wide(file: DataFile, members: set[str], variables: Mapping[str, Variable]) -> DataFile:
    """SurveyCTO's wide format has `age_1`, `age_2` and so on beside the submission's columns."""
    stems = members | {f"{n}_{level}" for n in members for level in variables[n].levels}
    numbered: dict[str, dict[int, str]] = {}
    for column in file.names if not members.intersection(file.names) else ():
        found = re.fullmatch(r"(.+)_([1-9][0-9]{0,2})", column)
        if found and found[1] in stems and column not in variables:
            numbered.setdefault(found[1], {})[int(found[2])] = column
    if not numbered or not {*KEYS} & {*file.names}:
        return file
    outer = _whole(file)
    empty = pa.repeat("", len(outer[file.names[0]]))
    most = max(max(columns) for columns in numbered.values())
    inner = {
        stem: pa.concat_arrays(
            [arrays.as_text(outer.pop(columns.get(k + 1), empty)) for k in range(most)]  # type: ignore[arg-type]
        )
        for stem, columns in numbered.items()
    }
    filled = np.any([~arrays.among(cells, [""]) for cells in inner.values()], axis=0)
    # An empty entry before the last stays, so that the others keep their positions.
    kept = np.logical_or.accumulate(filled.reshape(most, -1)[::-1])[::-1].ravel()
    inner = {stem: cells.filter(pa.array(kept)) for stem, cells in inner.items()}
    file.notices["Made a record of each numbered entry of the repeat."] = None
    file = replace(file, untyped={*file.untyped, *inner})
    return _joined(file, outer, inner, np.flatnonzero(kept) % len(empty))


def _called(table: DataFile) -> str:
    return f'the sheet "{table.member}"' if table.member else Path(table.name).name


def _whole(table: DataFile) -> dict[str, Array]:
    batches = [batch.columns for batch in table.batches()] or [
        [pa.array([], pa.string())] * len(table.names)
    ]
    return {
        name: pa.concat_arrays([batch[position] for batch in batches])
        for position, name in enumerate(table.names)
        if name.strip()
    }


def _joined(
    file: DataFile, outer: dict[str, Array], inner: dict[str, Array], owners: Ints
) -> DataFile:
    """`owners` has the row of each entry's submission."""
    key = outer[next(column for column in KEYS if column in outer)]
    alone = np.setdiff1d(np.arange(len(key)), owners)
    order = np.argsort(rows := np.concatenate([owners, alone]), kind="stable")
    rows, lacking = rows[order], order >= len(owners)
    positions = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
    columns = {HOUSEHOLD: key.take(rows), MEMBER: pa.array(np.where(lacking, 0, positions))}
    columns |= {name: cells.take(rows) for name, cells in outer.items()}
    for name, cells in inner.items():
        columns[f"{MEMBER}_{name}" if name in outer else name] = cells.take(
            pa.array(order, mask=lacking)
        )
    batches = RowBatch(list(columns.values())).split()
    return replace(file, names=list(columns), batches=batches.__iter__, originals={})
