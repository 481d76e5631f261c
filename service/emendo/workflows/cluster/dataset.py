"""A folder of Parquet files as one table, whose `name=value` folders are columns too."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote, unquote

import pyarrow as pa
import pyarrow.parquet as pq

from emendo.formats import opening
from emendo.formats.data_file import DataFile, RowBatch
from emendo.formats.reading import Reading
from emendo_client.errors import InvalidFile, InvalidTable

_EMPTY = "__HIVE_DEFAULT_PARTITION__"
_INTEGER = r"0|-?[1-9][0-9]{0,14}"
_DECIMAL = r"-?(0|[1-9][0-9]{0,8})\.(0|[0-9]{0,5}[1-9])"
# These keep superseded files beside the current ones, and only their own log tells them apart.
_LOGGED_TABLES = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}


@dataclass(frozen=True)
class Partition:
    """One file. `name` is its path as the user wrote it, and `place` its path within the folder."""

    number: int
    name: str
    path: Path
    place: Path
    stamp: tuple[int, int]
    first_row: int
    rows: int
    columns: Sequence[str]  # in the order of the first file
    key_types: Mapping[str, pa.DataType] = field(default_factory=dict)

    @property
    def keys(self) -> dict[str, str]:
        return _keys(self.place)

    @property
    def implied(self) -> dict[str, str]:
        """The columns that only the folders' names give."""
        return {name: value for name, value in self.keys.items() if name not in self.columns}

    def place_for(self, changed: Mapping[str, str]) -> Path:
        """Return where records of this file belong once these keys have other values."""
        folders = list(self.place.parent.parts)
        for depth, folder in enumerate(folders):
            name, equals, _ = folder.partition("=")
            if equals and unquote(name) in changed:
                folders[depth] = f"{name}={quote(changed[unquote(name)], safe='') or _EMPTY}"
        moved = f"{self.place.stem}-moved-{self.number}{self.place.suffix}"
        return Path(*folders, moved) if changed else self.place

    @contextmanager
    def opened(self, reading: Reading) -> Iterator[DataFile]:
        if not self.path.is_file():
            raise InvalidFile(f"{self.path}: it is gone, or a worker does not see it at this path.")
        if _stamp(self.path) != self.stamp:
            raise InvalidFile(f"{self.name}: the file changed while it was being read.")
        with opening.opened(str(self.path), reading) as file:
            order, implied = [file.names.index(name) for name in self.columns], self.implied
            cells = [
                pa.scalar(value or None, pa.string()).cast(self.key_types[name])
                for name, value in implied.items()
            ]

            def batches() -> Iterator[RowBatch]:
                for batch in file.batches():
                    keys = (pa.repeat(cell, len(batch)) for cell in cells)
                    yield RowBatch([*(batch.columns[position] for position in order), *keys])

            yield replace(file, name=self.name, names=[*self.columns, *implied], batches=batches)


def partitions_of(data: str) -> list[Partition]:
    """List the files that have records, in the order of their paths: part.2 before part.10."""
    root = Path(data)
    if data == "-" or "://" in data:
        raise InvalidFile(f"{data}: --cluster reads a folder that the workers have at one path.")
    found: list[Partition] = []
    for path in _files(root) if root.is_dir() else [root]:
        stamp, (rows, columns) = _stamp(path), _footer(path)
        place = path.relative_to(root) if root.is_dir() else Path(path.name)
        if not rows:
            continue
        first_row = found[-1].first_row + found[-1].rows if found else 0
        own = Partition(
            len(found), str(path), path.absolute(), place, stamp, first_row, rows, columns
        )
        found.append(_aligned(own, found[0]) if found else own)
    if not found:
        raise InvalidTable(f"{data}: it has no Parquet file with records.")
    types = {name: _type_of({each.keys[name] for each in found}) for name in found[0].keys}
    return [replace(each, key_types=types) for each in found]


def _type_of(values: set[str]) -> pa.DataType:
    """A key holds numbers if that loses nothing: 7 and 7.0 do, but not 07 or 47.10."""
    for pattern, kind in ((_INTEGER, pa.int64()), (_DECIMAL, pa.float64())):
        if all(re.fullmatch(pattern, value) for value in values - {""}):
            return kind
    return pa.string()


def _files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir(), key=_natural):
        if path.name in _LOGGED_TABLES:
            kind = _LOGGED_TABLES[path.name]
            raise InvalidFile(f"{folder}: this is a {kind} table. Export it as plain Parquet.")
        if not path.name.startswith((".", "_")) or ("=" in path.name and path.is_dir()):
            yield from _files(path) if path.is_dir() else [path]


def _natural(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], path.name


def _keys(place: Path) -> dict[str, str]:
    pairs = (folder.split("=", 1) for folder in place.parent.parts if "=" in folder)
    return {unquote(name): "" if value == _EMPTY else unquote(value) for name, value in pairs}


def _stamp(path: Path) -> tuple[int, int]:
    """Network file systems may round a file's time, so it is taken to the second."""
    status = path.stat()
    return status.st_size, int(status.st_mtime)


def _footer(path: Path) -> tuple[int, list[str]]:
    with path.open("rb") as content:
        try:
            file = pq.ParquetFile(content)
            return file.metadata.num_rows, file.schema_arrow.names
        except (pa.ArrowException, OSError):
            raise InvalidFile(
                f"{path}: this is not a whole Parquet file. --cluster reads every file whose name "
                'does not start with "." or "_".'
            ) from None


def _aligned(partition: Partition, first: Partition) -> Partition:
    for name in sorted(partition.keys.keys() ^ first.keys.keys()):
        raise InvalidTable(
            f'Only one of {first.name} and {partition.name} is in a folder "{name}=...".', name
        )
    for name in sorted({*partition.columns} ^ {*first.columns}):
        raise InvalidTable(
            f'Only one of {first.name} and {partition.name} has the column "{name}".', name
        )
    return replace(partition, columns=first.columns)
