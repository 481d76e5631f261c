"""The options that say how to read a data file where the file itself does not."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from emendo.formats.reading import PRESETS, Reading
from emendo.workflows.file import CHECKS, File


def file_of(path: str, reading: Reading) -> File:
    return File(path, **vars(reading))


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `Reading`, and pass it them as `reading`."""

    @functools.wraps(command)
    def with_reading(**options: Any) -> None:
        reading = Reading(**{field.name: options.pop(field.name) for field in fields(Reading)})
        command(reading=reading, **options)

    for option in reversed(_OPTIONS):
        option(with_reading)
    return with_reading


_OPTIONS = (
    click.option(
        "--delimiter", type=CHECKS["delimiter"], metavar="CHAR", help="What separates the cells."
    ),
    click.option(
        "--decimal", type=CHECKS["decimal"], metavar="point|comma", help="The decimal mark."
    ),
    click.option(
        "--encoding", type=CHECKS["encoding"], metavar="NAME", help="Such as cp1250 or gbk."
    ),
    click.option(
        "--header-row",
        type=click.IntRange(1, 200),
        metavar="N",
        help="The line or sheet row of the column names.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--preset", type=click.Choice(PRESETS), help="The system that exported DATA."),
)
