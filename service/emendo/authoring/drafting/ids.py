"""Guess which columns identify the records."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from emendo.authoring.drafting import names
from emendo.authoring.drafting.profiles import Profile
from emendo.formats.data_file import DataFile
from emendo.formats.lookup import Lookup
from emendo.formats.needs import Needs
from emendo.formats.reading import Reading
from emendo.formats.source import Source
from emendo_client.errors import InvalidTable, InvalidValue

_NEARLY_UNIQUE = 0.9
_MANY_RECORDS = 20


def ids_of(file: DataFile, reading: Reading, columns: Sequence[Profile]) -> list[Profile]:
    """Return an id that is unique in the whole file. A notice says why a likely one is not."""
    likely = _unique(columns) or [c for c in columns if _is_nearly_an_id(c)][:1]
    key = [column.name for column in likely]
    try:
        if key:
            Lookup(Source(file, Needs(key, key), reading))
    except (InvalidTable, InvalidValue) as error:
        why = error.message.removeprefix(f"{file.name}, ")
        file.notices[f"The draft has no id, because of {why}"] = None
        return []
    return likely


def _is_nearly_an_id(column: Profile) -> bool:
    return column.is_called(names.ID) and len(column.counts) >= _NEARLY_UNIQUE * len(column.cells)


def _unique(columns: Sequence[Profile]) -> list[Profile]:
    usable = [
        c for c in columns if c.counts.total() == len(c.cells) and (c.values is None or c.is_whole)
    ]
    for column in usable:
        if column.is_unique and column.is_called(names.ID):
            return [column]
    named = (c for c in usable if c.is_called(f"{names.ID}|{names.ID_PART}"))
    parts = [column for column in named if not column.is_unique][:8]
    for size in (2, 3):
        for key in combinations(parts, size):
            rows = set(zip(*(column.cells.to_pylist() for column in key), strict=True))
            if len(rows) == len(key[0].cells):
                return list(key)
    if any(map(_is_nearly_an_id, columns)):
        return []
    first = [c for c in usable[:1] if c is columns[0] and c.is_unique and _labels_records(c)]
    return first or [c for c in usable if _is_a_unique_code(c)][:1]


def _is_a_unique_code(column: Profile) -> bool:
    """A code that no two of many records share names them, as `fcode` does a firm."""
    named = names.ends_in(column.name, names.RECORD_CODE) and not column.is_called(names.PLACE)
    return named and column.is_unique and len(column.cells) >= _MANY_RECORDS


def _labels_records(column: Profile) -> bool:
    """Tell whether a unique first column labels the records, and does not measure them."""
    if column.values is None:
        return True
    if column.is_called(names.QUANTITY):
        return False
    dense = np.ptp(column.values) < 2 * len(column.values)
    return bool(column.is_called(names.UNIT) or dense or (np.diff(column.values) > 0).all())
