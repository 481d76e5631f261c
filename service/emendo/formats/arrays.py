"""Conversions between Arrow arrays of numbers and of text."""

from collections.abc import Iterable
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import emendo.records.numbers
from emendo.formats.data_file import Array
from emendo.methods.arrays import Bools, Floats
from emendo_client import cells

PLAIN_NUMBER = emendo.records.numbers.PLAIN_NUMBER.pattern


def is_text(column: Array) -> bool:
    return column.type in (pa.string(), pa.large_string(), pa.string_view())


def is_number(column: Array) -> bool:
    kind = column.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def decoded(column: Array) -> Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def mask(flags: Array) -> Bools:
    result: Bools = flags.fill_null(False).to_numpy(zero_copy_only=False)
    return result


def matching(texts: Array, pattern: str) -> Bools:
    return mask(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def among(texts: Array, codes: Iterable[str]) -> Bools:
    return mask(pc.is_in(texts, pa.array(list(codes), pa.string())))


def content(texts: Array) -> bytes:
    """Return the cells' bytes laid end to end, which are far quicker to search than each cell."""
    _, offsets, data = texts.buffers()
    if not len(texts) or data is None:
        return b""
    bounds = np.frombuffer(offsets, np.int32)
    return bytes(data[bounds[texts.offset] : bounds[texts.offset + len(texts)]])


def may_hold(texts: Array, characters: str) -> bool:
    """Return False only if no cell of `as_text` has any of the characters."""
    joined = content(texts)
    return any(character.encode()[:1] in joined for character in characters)


def quoted(texts: Array, needed: Bools) -> Array:
    enclosed = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pa.array(needed), enclosed, texts)


def unquoted(texts: Array) -> Array:
    """Undo `quoted`. A cell that is not well formed, such as `"Best" shoes`, stays as it is."""
    if not (enclosed := matching(texts, '"([^"]|"")*"')).any():
        return texts
    inner = pc.replace_substring(pc.utf8_slice_codeunits(texts, 1, -1), '""', '"')
    return pc.if_else(pa.array(enclosed), inner, texts)


def as_text(column: Array) -> Array:
    """Return any column as text, with the empty string for an empty cell and 7 for 7.0."""
    column = decoded(column)
    if pa.types.is_floating(column.type):
        return _float_text(as_doubles(column))
    if is_text(column) or is_number(column) or pa.types.is_null(column.type):
        return column.cast(pa.string()).fill_null("")
    try:
        return pa.array([value_text(value) for value in column.to_pylist()], pa.string())
    except OverflowError:  # a date beyond Python's years 1 to 9999
        return column.cast(pa.string()).fill_null("")


def as_doubles(numbers: Array) -> Array:
    """Return a numeric column as doubles. A narrow type goes through text, so 0.1 stays 0.1."""
    if numbers.type == pa.float64() or pa.types.is_integer(numbers.type):
        return numbers.cast(pa.float64(), safe=False)
    return numbers.cast(pa.string()).cast(pa.float64())


def figures(column: Array) -> Floats:
    """Return a column's plain numbers, with NaN for any other cell."""
    if not is_number(column):
        texts = as_text(column)
        column = pc.if_else(pa.array(matching(texts, PLAIN_NUMBER)), texts, None)
    return np.array(as_doubles(column))


def parsed(texts: Array) -> Array | None:
    """Return text as doubles, or None unless every cell is empty or a plain, finite number."""
    try:
        numbers = pc.if_else(pc.equal(texts, ""), None, texts).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return numbers if pc.all(pc.is_finite(numbers), min_count=0).as_py() else None


def _float_text(column: Array) -> Array:
    numbers = column.to_numpy(zero_copy_only=False)
    empty = np.isnan(numbers)
    whole = (np.abs(numbers) < 1e16) & (numbers == np.rint(numbers))
    texts = pa.array(np.where(whole, numbers, 0).astype(np.int64), mask=empty).cast(pa.string())
    if (rest := ~(whole | empty)).any():
        others = pa.array(numbers[rest]).cast(pa.string())
        if (odd := mask(pc.match_substring(others, "e"))).any():  # Arrow does that from 1e10 on
            spelt = pa.array([repr(number) for number in numbers[rest][odd].tolist()])
            others = pc.replace_with_mask(others, pa.array(odd), spelt)
        texts = pc.replace_with_mask(texts, pa.array(rest), others)
    return texts.fill_null("")


def value_text(value: object) -> str:
    if isinstance(value, timedelta):
        hours, rest = divmod(abs(value), timedelta(hours=1))
        return f"{'-' * (value < timedelta())}{hours:02}:{str(rest).split(':', 1)[1]}"
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value) if isinstance(value, list | dict) else cells.text(cells.cell(value, ""))
