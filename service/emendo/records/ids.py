"""Records' ids: their columns, their texts and their hashes."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from google.protobuf.struct_pb2 import Value

from emendo.methods.arrays import Ints, Keys, Marks
from emendo.methods.compiled import kernel
from emendo.methods.draws import mix
from emendo.records.options import invalid
from emendo.records.table import Table, Texts, as_texts, in_arrow
from emendo_client.cells import PADDING, tidy
from emendo_client.errors import InvalidTable

SEPARATOR = "\x1f"
"""Joins the parts of an id of several columns."""
EXACT_INTEGERS = 2.0**53


def column_names(value: Value, path: str) -> tuple[str, ...]:
    """Read an option that is a column's name or a list of names. Unset, it is empty."""
    if value.WhichOneof("kind") in (None, "null_value"):
        return ()
    items = value.list_value.values if value.HasField("list_value") else [value]
    names = tuple(item.string_value for item in items)
    if not all(names) or len(set(names)) < len(names):
        raise invalid("", path, "It must be a column's name, or a list of different names.")
    return names


def id_texts(table: Table, columns: Sequence[str]) -> list[str]:
    """Return each record's id without padding. Refuse an empty one, or one that was rounded."""
    parts = []
    for name in columns:
        column = table[name]
        if not isinstance(column, Texts):
            for row in np.flatnonzero(np.abs(column) >= EXACT_INTEGERS)[:1]:
                problem = "the id has too many digits for a number. Send it as text."
                raise table.invalid(row, name, problem)
        cells = _tidied(as_texts(column).cells())
        if "" in cells:
            raise table.invalid(cells.index(""), name, "the id is empty.")
        parts.append(cells)
    return parts[0] if len(parts) == 1 else list(map(SEPARATOR.join, zip(*parts, strict=True)))


def _tidied(cells: list[str]) -> list[str]:
    """One search of all the cells is quicker than a call for each, and seldom finds anything."""
    joined = "".join(cells)
    if joined.isascii() and not any(character in joined for character in PADDING):
        return cells
    return list(map(tidy, cells))


def shown(id_text: str) -> str:
    """Write an id of several columns for people: `1042/2`."""
    return id_text.replace(SEPARATOR, "/")


def hash_ids(texts: Sequence[str]) -> Keys:
    """Hash each id to 64 bits. Draws and stored weights depend on it, so it can never change."""
    return _hash_each(*_end_to_end(in_arrow(texts)))


def id_keys(table: Table, columns: Sequence[str]) -> Keys:
    """Return `hash_ids` of `id_texts`. Ids of visible ASCII characters need no tidying."""
    if len(columns) == 1 and isinstance(column := table[columns[0]], Texts):
        column = column.compact()
        data, starts = _end_to_end(in_arrow(column.values).take(column.indices))
        if np.diff(starts).all() and ((data > ord(" ")) & (data <= ord("~"))).all():
            return _hash_each(data, starts)
    return hash_ids(id_texts(table, columns))


def _end_to_end(texts: Any) -> tuple[Marks, Ints]:
    """Return the bytes of an Arrow array of texts, and where each starts."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]].copy(), starts - starts[0]


def hash_id(text: str) -> int:
    """Return `hash_ids` for one id."""
    return int(_hash(np.frombuffer(bytearray(text, "utf-8"), np.uint8)))


@kernel
def _hash_each(data: Marks, starts: Ints) -> Keys:
    keys = np.empty(len(starts) - 1, np.uint64)
    for i in range(len(keys)):
        keys[i] = _hash(data[starts[i] : starts[i + 1]])
    return keys


@kernel
def _hash(data: Marks) -> np.uint64:
    key = np.uint64(0)
    for byte in data:
        key = mix(key ^ np.uint64(byte))
    return key


def refuse_repeated_ids(
    keys: Keys, columns: Sequence[str], chunks: Callable[[], Iterable[Table]]
) -> None:
    """Refuse a file in which two records share an id.

    Only the hashes are held. `chunks` reads the file again, if some are equal, to compare the ids.
    """
    ordered = np.sort(keys)
    doubtful = ordered[1:][ordered[1:] == ordered[:-1]]
    first_rows: dict[str, int] = {}
    start = 0
    for table in chunks() if len(doubtful) else ():
        rows = np.flatnonzero(np.isin(keys[start : start + len(table)], doubtful))
        for row, text in zip(rows.tolist(), id_texts(table.take(rows), columns), strict=True):
            first = first_rows.setdefault(text, start + row)
            if first != start + row:
                raise InvalidTable.with_rows(
                    start + row + 1,
                    f', {", ".join(columns)}: the id "{shown(text)[:60]}" is also that of ',
                    first + 1,
                    ". Each record needs its own id.",
                    field=columns[0],
                )
        start += len(table)
