"""Counts, figures, tables and commands as text for people to read."""

import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable, Sequence

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Spell out control characters, so that a cell's text cannot drive the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def command_line(*words: str) -> str:
    """Quote a command for the user's shell. On Windows, cmd and PowerShell share double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w./\\:-]+", word) else f'"{word}"' for word in words)


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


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
