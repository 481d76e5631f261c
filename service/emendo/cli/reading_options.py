"""The options that say how to read a data file where the file itself does not."""

import codecs
import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from emendo.formats.reading import DECIMAL_MARKS, PRESETS, Reading


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `Reading`, and pass it them as `reading`."""

    @functools.wraps(command)
    def with_reading(**options: Any) -> None:
        reading = Reading(**{field.name: options.pop(field.name) for field in fields(Reading)})
        command(reading=reading, **options)

    for option in reversed(_OPTIONS):
        option(with_reading)
    return with_reading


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


_OPTIONS = (
    click.option("--delimiter", type=_delimiter, metavar="CHAR", help="What separates the cells."),
    click.option("--decimal", type=_decimal, metavar="point|comma", help="The decimal mark."),
    click.option("--encoding", type=_encoding, metavar="NAME", help="Such as cp1250 or gbk."),
    click.option(
        "--header-row",
        type=click.IntRange(1, 200),
        metavar="N",
        help="The line or sheet row of the column names.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--preset", type=click.Choice(PRESETS), help="The system that exported DATA."),
)
