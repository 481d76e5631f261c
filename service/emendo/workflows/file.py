"""A data file's path, with the options that say how to read it."""

import codecs
import os
from collections.abc import Callable
from typing import Any

from emendo.formats.reading import DECIMAL_MARKS, PRESETS, Reading

FilePath = str | os.PathLike[str]


class File(os.PathLike[str]):
    """Stands for a path where the file does not show how to read it. Other options are detected.

    `decimal` is "point" or "comma", `header_row` counts from 1, and `preset` names the system
    that exported the file.
    """

    def __init__(
        self,
        path: FilePath,
        *,
        delimiter: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        header_row: int | None = None,
        sheet: str | None = None,
        preset: str | None = None,
    ) -> None:
        self.path = os.fspath(path)
        given = Reading(delimiter, decimal, encoding, header_row, sheet, preset)
        self.reading = Reading(**{name: _checked(name, v) for name, v in vars(given).items()})

    def __fspath__(self) -> str:
        return self.path

    def __repr__(self) -> str:
        options = (f", {name}={v!r}" for name, v in vars(self.reading).items() if v is not None)
        return f"File({self.path!r}{''.join(options)})"


def path_of(table: object) -> str | None:
    """Return the path that an argument gives, or None if it is something else, such as a frame."""
    return os.path.expanduser(table) if isinstance(table, str | os.PathLike) else None  # noqa: PTH111 - a Path would respell it


def _checked(name: str, value: Any) -> Any:
    try:
        return None if value is None else CHECKS[name](str(value))
    except ValueError as error:
        from emendo_client.errors import InvalidRequest

        raise InvalidRequest(f"{name}: {error}", name) from None


def _delimiter(text: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise ValueError('it must be one character, or "tab".')
    return delimiter


def _decimal(text: str) -> str:
    if text.lower() not in DECIMAL_MARKS:
        raise ValueError('it must be "point" or "comma".')
    return DECIMAL_MARKS[text.lower()]


def _encoding(text: str) -> str:
    try:
        "".encode(text)
    except LookupError:
        raise ValueError(f'"{text}" is no known encoding. Try utf-8, cp1250 or gbk.') from None
    return codecs.lookup(text).name


def _header_row(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 200):
        raise ValueError("it must be a whole number from 1 to 200.")
    return int(text)


def _preset(text: str) -> str:
    if text not in PRESETS:
        raise ValueError(f"it must be {' or '.join(PRESETS)}.")
    return text


CHECKS: dict[str, Callable[[str], Any]] = {
    "delimiter": _delimiter,
    "decimal": _decimal,
    "encoding": _encoding,
    "header_row": _header_row,
    "sheet": str,
    "preset": _preset,
}
"""For each reading option, a function that returns its value or raises `ValueError`."""
