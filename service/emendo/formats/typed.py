"""One type for each column, as the typed formats need before their first row."""

import numpy as np
import pyarrow as pa

from emendo.formats import arrays
from emendo.formats.data_file import Array, DataFile
from emendo_client.cells import EXACT_INTEGERS


def typed(table: DataFile) -> tuple[list[pa.DataType], DataFile]:
    """Return the types that hold every batch, and the table in them.

    Untyped text becomes numbers if that loses nothing: `7` does, but not `07`.
    """
    seen: list[set[pa.DataType]] = [set() for _ in table.names]
    for batch in table.batches():
        for name, column, kinds in zip(table.names, batch.columns, seen, strict=True):
            guessed = name in table.untyped and arrays.is_text(column)
            kinds.add(_narrowest(column, name in table.numeric) if guessed else column.type)
    types = [
        _common(kinds - {pa.null()}) if kinds - {pa.null()} else _of_empty(table, name)
        for name, kinds in zip(table.names, seen, strict=True)
    ]
    return types, table.converted(lambda columns: list(map(_cast, columns, types)))


def _of_empty(table: DataFile, name: str) -> pa.DataType:
    if name in table.numeric:
        return pa.float64()
    own = table.schema is not None and name in table.schema.names
    return table.schema.field(name).type if own else pa.string()


def _narrowest(column: Array, numeric: bool) -> pa.DataType:
    texts = arrays.as_text(column)
    numbers = arrays.parsed(texts)
    if numbers is None or not (numeric or arrays.as_text(numbers).equals(texts)):
        return pa.string()
    values = np.array(numbers.drop_null())
    if not len(values):
        return pa.null()
    whole = (values == np.floor(values)).all() and np.abs(values).max() < EXACT_INTEGERS
    return pa.int64() if whole else pa.float64()


def _common(kinds: set[pa.DataType]) -> pa.DataType:
    if len(kinds) == 1:
        return next(iter(kinds))
    if kinds and all(map(pa.types.is_dictionary, kinds)):
        values = _common({kind.value_type for kind in kinds})
        return pa.dictionary(pa.int32(), values, all(kind.ordered for kind in kinds))
    if all(map(pa.types.is_timestamp, kinds)) and len({kind.tz for kind in kinds}) == 1:
        return max(kinds, key=lambda kind: ("s", "ms", "us", "ns").index(kind.unit))
    plain = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds]
    numeric = plain and all(arrays.is_number(pa.nulls(0, kind)) for kind in plain)
    return pa.float64() if numeric else pa.string()


def _cast(column: Array, kind: pa.DataType) -> Array:
    if column.type == kind:
        return column
    if pa.types.is_dictionary(kind) or column.null_count == len(column):
        return column.cast(kind) if pa.types.is_dictionary(kind) else pa.nulls(len(column), kind)
    column = arrays.decoded(column)
    if pa.types.is_timestamp(kind):
        return column.cast(kind)
    if kind == pa.string():
        return arrays.as_text(column)
    numbers = arrays.parsed(arrays.as_text(column)) if arrays.is_text(column) else column
    assert numbers is not None
    if numbers.null_count == len(numbers):
        return pa.nulls(len(numbers), kind)
    return arrays.as_doubles(numbers).cast(kind)
