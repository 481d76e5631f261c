"""Python values as cells: a number, a text, or empty."""

import math
import numbers
import sys
import unicodedata
from datetime import date, time
from decimal import Decimal
from typing import Any, TypeAlias

from emendo_client.errors import InvalidValue

Cell: TypeAlias = float | str | None

EXACT_INTEGERS = 2**53
"""A double holds every integer up to this one."""
PADDING = " \t\r\n\0\xa0\u2007\u202f\u3000\ufeff"
"""What may stand around a cell's text without being part of it."""


def cell(value: Any, name: str) -> Cell:
    """Return a value of the column `name` as a cell. What a double would round becomes text."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        return None if math.isnan(value) else float(value) if math.isfinite(value) else str(value)
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, numbers.Integral):
        return float(value) if abs(int(value)) <= EXACT_INTEGERS else str(value)
    if isinstance(value, Decimal):
        if not value.is_finite():
            return cell(float(value), name)
        return cell(int(value) if value == int(value) else float(value), name)
    if isinstance(value, numbers.Real):
        # A float32's own shortest text is 0.1, where widening it gives 0.10000000149.
        return cell(float(str(value) if hasattr(value, "dtype") else value), name)
    return _other_cell(value, name)


def answer(value: Any, name: str) -> Cell:
    """Return a value as the service should get it, which is as a file's reader would send it."""
    found = cell(value, name)
    return tidy(found) if isinstance(found, str) else found


def tidy(words: str) -> str:
    """Drop the padding, and join each accent to its letter, which macOS may keep apart."""
    return unicodedata.normalize("NFC", words.strip(PADDING))


def _other_cell(value: Any, name: str) -> Cell:
    pandas = sys.modules.get("pandas")
    if pandas and (value is pandas.NA or value is pandas.NaT):
        return None
    if isinstance(value, date | time):
        return str(value).removesuffix(" 00:00:00")
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        return cell((value.astype("datetime64[us]") if is_moment(value) else value).item(), name)
    if isinstance(value, bytes | list | tuple | set | dict) or hasattr(value, "__array__"):
        raise InvalidValue(f"{name}: a {type(value).__name__} is neither a number nor text.", name)
    return str(value)


def is_moment(value: Any) -> bool:
    """Tell whether a value is NumPy's date and time, whose `item` may be a bare integer."""
    return getattr(getattr(value, "dtype", None), "kind", "") == "M"


def text(value: Cell) -> str:
    """Write a cell in the shortest way that reads back equal: 7 for 7.0, nothing if it is empty."""
    if value is None or isinstance(value, str):
        return value or ""
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(float(value))
