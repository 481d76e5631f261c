"""A table in a file of any format, which can be read as often as a job needs."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from emendo.methods.arrays import Bools, Floats, Ints
from emendo_client.errors import EmendoError, InvalidFile
from emendo_client.v1.errors_pb2 import ErrorLocation

Array: TypeAlias = Any
"""An Arrow array. In a text column, null and the empty string are both an empty cell."""

E = TypeVar("E", bound=EmendoError)

BATCH_CELLS = 500_000
FAMILIES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}
LETTERED = r"\.[A-Za-z_]"
"""A lettered missing value of Stata or SAS."""


@dataclass(frozen=True)
class RowBatch:
    """Consecutive records. `lines` has the line or sheet row of each, if the format has those."""

    columns: Sequence[Array]
    lines: Ints | None = None

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def rows(self, start: int, stop: int | None = None) -> "RowBatch":
        lines = None if self.lines is None else self.lines[start:stop]
        return RowBatch([column[start:stop] for column in self.columns], lines)

    def where(self, kept: Bools) -> "RowBatch":
        lines = None if self.lines is None else self.lines[kept]
        return RowBatch([column.filter(pa.array(kept)) for column in self.columns], lines)

    def split(self) -> list["RowBatch"]:
        """Cut a whole table into batches of the usual size."""
        step = batch_rows(len(self.columns))
        return [self.rows(start, start + step) for start in range(0, len(self), step)]


@dataclass(frozen=True)
class Dialect:
    """How a delimited file is saved. The defaults are plain CSV."""

    delimiter: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"
    quoted: bool = True  # otherwise a delimiter ends a cell even between quotation marks


@dataclass(frozen=True)
class Clock:
    """How numbers stand for dates or times: as counts of `tick` seconds from an epoch."""

    kind: str  # date, datetime or duration
    tick: float
    epoch: float  # in seconds from 1970
    of_day: bool = False  # every duration is also a time of day


@dataclass(frozen=True)
class Labels:
    """What SPSS, Stata and SAS files say about a column besides its values."""

    family: str = ""  # SPSS, Stata or SAS
    label: str = ""
    values: Mapping[float | str, str] = field(default_factory=dict)
    missing_codes: tuple[float | str, ...] = ()
    missing_range: tuple[float, float] | None = None
    display: str = ""  # its format, such as F8.2
    measure: str = ""
    width: int = 0  # in SPSS's data view
    length: int = 0  # of a string, in bytes. A number has 0.
    single: bool = False  # it is stored in 32-bit floats
    clock: Clock | None = None

    def declares_missing(self, values: Floats) -> Bools:
        low, high = self.missing_range or (np.inf, -np.inf)
        codes = [code for code in self.missing_codes if not isinstance(code, str)]
        return np.isin(values, codes) | ((low <= values) & (values <= high))


@dataclass(frozen=True)
class DataFile:
    """`names` are as the file spells them, and may be blank.

    `untyped` names the text columns whose format does not tell text from numbers, and `numeric`
    those of them that are known to hold numbers. `variables` are a spec's number variables.
    `originals` has, for a sheet's column of mixed types, the cell in each sheet row. `notices`
    fills as the file is read and written.
    """

    name: str
    names: Sequence[str]
    batches: Callable[[], Iterator[RowBatch]]
    dialect: Dialect | None = None
    labels: Mapping[str, Labels] = field(default_factory=dict)
    title: str = ""
    notes: Sequence[str] = ()  # SPSS's documents
    member: str = ""  # the name of its sheet, or of the table in a SAS file
    version: int = 0  # of Stata's format, or of SAS's transport format
    extras: Sequence[str] = ()  # in words, what else it holds, which no output can
    number_formats: Mapping[str, str] = field(default_factory=dict)  # of a sheet's columns
    schema: Any = None  # Parquet's own
    untyped: Collection[str] = ()
    numeric: Collection[str] = ()
    variables: Collection[str] = ()
    originals: Mapping[str, Mapping[int, Any]] = field(default_factory=dict)
    notices: dict[str, None] = field(default_factory=dict)
    spelt: Mapping[str, str] = field(default_factory=dict)  # the file's name of a renamed column

    @property
    def keeps_quotes(self) -> bool:
        """Whether its cells still have any quotation marks that were put around them."""
        return self.dialect is not None and not self.dialect.quoted

    def converted(self, convert: Callable[[Sequence[Array]], Sequence[Array]]) -> "DataFile":
        """Return the table with the columns of each batch passed through a function."""
        return replace(
            self, batches=lambda: (RowBatch(convert(b.columns), b.lines) for b in self.batches())
        )

    def renamed(self, names: Mapping[str, str], spelt: Mapping[str, str]) -> "DataFile":
        changes: dict[str, Any] = {"spelt": spelt}
        for option in ("names", "untyped", "numeric", "variables"):
            changes[option] = [names.get(name, name) for name in getattr(self, option)]
        for option in ("labels", "number_formats", "originals"):
            changes[option] = {names.get(n, n): own for n, own in getattr(self, option).items()}
        if self.schema is not None:
            fields = [each.with_name(names.get(each.name, each.name)) for each in self.schema]
            changes["schema"] = pa.schema(fields, self.schema.metadata)
        return replace(self, **changes)

    def notice_columns(self, problem: str, column: str) -> None:
        """Keep one notice for each problem, which lists the first columns that have it."""
        start = f"{problem} of "
        old = next((notice for notice in self.notices if notice.startswith(start)), "")
        listed = old[len(start) : -1].split(", ") if old else []
        if column not in listed and len(listed) <= 10:
            self.notices.pop(old, None)
            listed.append(column if len(listed) < 10 else "and more")
            self.notices[f"{start}{', '.join(listed)}."] = None

    def places(self, rows: Collection[int]) -> dict[int, str]:
        """Say where records are, given their numbers from 1, so that the user can find them."""
        found, before = {row: f"row {row}" for row in rows}, 0
        for batch in self.batches():
            if batch.lines is None or before >= max(rows, default=0):
                break
            for row in rows:
                if before < row <= before + len(batch):
                    unit = "line" if self.dialect else "sheet row"
                    found[row] += f" ({unit} {batch.lines[row - before - 1]})"
            before += len(batch)
        return found

    def located(self, error: E) -> E:
        """Make an error that starts with a row name this file, and the line of each of its rows."""
        message = f"{self.name}, {error.reworded(self.places(error.rows))}"
        return type(error)(message, error.field, ErrorLocation(table=self.name))

    def positions(self, wanted: Iterable[str]) -> dict[str, int]:
        """Find the wanted columns, in the file's order. Case and spacing may differ."""
        exact = {name: position for position, name in enumerate(self.names)}
        wanted = list(dict.fromkeys(wanted))
        found = {name: exact[name] for name in wanted if name and name in exact}
        alike: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            if name not in found and folded(name):
                alike.setdefault(folded(name), []).append(position)
        for name in wanted:
            candidates = [] if name in found else alike.pop(folded(name), [])
            if len(candidates) > 1:
                both = " and ".join(f'"{self.names[position]}"' for position in candidates)
                raise InvalidFile(f'{self.name}: both {both} could be "{name}". Rename one.', name)
            found.update((name, position) for position in candidates)
        return dict(sorted(found.items(), key=lambda item: item[1]))


def folded(name: str) -> str:
    """Return what is left of a column's name without its case and spacing."""
    plain = unicodedata.normalize("NFKC", name).replace("\ufeff", "").strip().casefold()
    return re.sub(r"[\s_]+", "_", plain)


def refuse_repeated_names(file: str, names: Sequence[str]) -> None:
    first: dict[str, int] = {}
    for number, name in enumerate(map(str.strip, names), 1):
        if name and first.setdefault(name, number) != number:
            raise InvalidFile(
                f'{file}: columns {first[name]} and {number} are both named "{name}". '
                "Each column needs its own name.",
                name,
            )


def batch_rows(columns: int) -> int:
    return max(1, BATCH_CELLS // max(columns, 1))
