"""What the commands say: notices and progress on standard error, listings on standard output."""

import re
import shlex
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

ShowProgress = Callable[[str, float | None], None]
"""Takes a stage in words, and the share that is done if it is known."""

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Spell out control characters, so that a cell's text cannot drive the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(text: str) -> None:
    click.echo(printable(text))


def tell(text: str) -> None:
    """Write to standard error, which stays free when a table goes to standard output."""
    click.echo(printable(text), err=True)


def notify(notices: Iterable[str], about: str = "") -> None:
    for notice in dict.fromkeys(notices):
        tell(f"Notice: {about}: {notice}" if about else f"Notice: {notice}")


def command_line(*words: str) -> str:
    """Quote a command for the user's shell. On Windows, cmd and PowerShell share double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w./\\:-]+", word) else f'"{word}"' for word in words)


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def stored(published: bool) -> str:
    return "Published" if published else "Stored, but did not publish,"


def figure(value: float) -> str:
    if value != value:
        return ""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e18 else f"{value:,.6g}"


def aligned(
    header: Sequence[str], rows: Iterable[Sequence[str | float]], figures_from: int | None = None
) -> str:
    """Lay out rows under a header, with text to the left and figures to the right.

    From the column `figures_from` on, text counts as figures too.
    """
    listed = list(rows)
    right = [not isinstance(cell, str) for cell in (listed[0] if listed else header)]
    if figures_from is not None:
        right[figures_from:] = [True] * (len(right) - figures_from)
    cells = [header, *([c if isinstance(c, str) else figure(c) for c in row] for row in listed)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            (cell.rjust if numeric else cell.ljust)(width + len(cell) - _width(cell))
            for cell, width, numeric in zip(row, widths, right, strict=True)
        ).rstrip()
        for row in cells
    )


def _width(text: str) -> int:
    """Count the columns that a text takes in a terminal, where a Chinese character takes two."""
    spacing = (character for character in text if not unicodedata.combining(character))
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in spacing)


@contextmanager
def progress() -> Iterator[ShowProgress]:
    """Show one bar while the block runs, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bars:
        tasks = {"": bars.add_task("Starting", total=None)}

        def show(stage: str, done: float | None) -> None:
            key = f"{stage}{done is None}"
            if key not in tasks:
                bars.remove_task(tasks.popitem()[1])
                tasks[key] = bars.add_task(printable(stage), total=None if done is None else 1.0)
            bars.update(tasks[key], completed=min(done or 0.0, 0.999))

        yield show
