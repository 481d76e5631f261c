"""The tables that a workflow reads and writes, which may be files or be held in memory."""

import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from emendo.formats import arrays, opening, source
from emendo.formats.data_file import Array, DataFile, RowBatch
from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.outputs import Outputs
from emendo.formats.reading import Reading
from emendo.workflows.file import File, path_of
from emendo_client.tables import records_of

if TYPE_CHECKING:
    import pandas as pd

IN_MEMORY = "<result>.parquet"
"""The name of a result that is returned as a frame. It has the types that Parquet would give it."""


def name_of(table: object, role: str = "the table") -> str:
    """Return what messages call a table: its path, or else its role."""
    return role if (path := path_of(table)) is None else path


def no_files(previous: object, *tables: object) -> bool:
    """Tell whether a call is one that the stand-alone client can make."""
    return previous is None and all(path_of(each) is None for each in tables)


def reading_of(table: object, main: object = None) -> Reading:
    """A second file with no options of its own shares some with the `main` one."""
    if isinstance(table, File):
        return table.reading
    return main.reading.for_companion() if isinstance(main, File) else Reading()


@contextmanager
def opened(
    table: Any,
    role: str,
    needs: Needs,
    reading: Reading,
    listener: Listener,
    as_exported: bool = False,
) -> Iterator[source.Source]:
    """Open a file or a table in memory. Notices on how it was read follow, whatever the outcome."""
    if (path := path_of(table)) is not None:
        with source.opened(path, needs, reading, listener, as_exported) as found:
            yield found
        return
    records = records_of(table)
    batches = RowBatch([_column(records.values(column)) for column in records.names]).split()
    file = DataFile(role, records.names, batches.__iter__)
    try:
        yield source.Source(file, needs, Reading(), as_exported)
    finally:
        listener.notify(file.notices, role)


def _column(values: list[Any]) -> Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # such as "n/a" among numbers
        return pa.array(map(arrays.value_text, values), pa.string())


class TableOutputs(Outputs):
    """Of `names` and `spared`, only those that are paths count."""

    def __init__(self, *names: object, spared: Iterable[object] = ()) -> None:
        super().__init__(*map(path_of, names), spared=map(path_of, spared))
        for name in self.names:
            opening.check_writable(name)

    def write(self, table: DataFile, as_frame: bool = True, others: Collection[str] = ()) -> Any:
        """Write a table and return its path. Return an `IN_MEMORY` one as a frame, if wanted.

        `others` are the columns that the spec does not name.
        """
        if table.name != IN_MEMORY:
            opening.write(table, self[table.name])
            return Path(table.name)
        if not as_frame:
            return None
        import pandas as pd

        with tempfile.TemporaryDirectory(prefix="emendo-") as folder:
            opening.write(table, path := Path(folder, "table.parquet"))
            frame = pd.read_parquet(path)
        for name in filter(lambda name: pd.api.types.is_string_dtype(frame[name]), frame):
            frame[name] = frame[name].mask(frame[name] == "")  # so that `isna` finds empty cells
            if name in others and name in table.untyped and _are_decimals(frame[name].dropna()):
                notice = f'"{name}" is returned as text, as it was written. Name it in the spec, or'
                table.notices[f"{notice} convert it, before you calculate with it."] = None
        return frame


def _are_decimals(cells: "pd.Series[str]") -> bool:
    """Whether texts are all numbers, such as `1.50`, that only their spelling kept as text."""
    return len(cells) > 0 and bool(cells.str.fullmatch(r"-?(0|[1-9][0-9]*)([.,][0-9]+)?").all())


def numbered(name: str, count: int) -> list[str]:
    """Name several outputs after the first: out.csv, out-2.csv and so on."""
    suffixes = Path(name).suffixes
    extension = "".join(suffixes[-2:] if suffixes[-1:] == [".gz"] else suffixes[-1:])
    stem = name.removesuffix(extension)
    return [name, *(f"{stem}-{number}{extension}" for number in range(2, count + 1))]
