"""How long `emendo --help` takes, beside importing pandas."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, in_turn, seconds


def _run(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


def rows() -> Iterator[Row]:
    ours, theirs = in_turn(
        partial(_run, "-m", "emendo", "--help"), partial(_run, "-c", "import pandas"), rounds=7
    )
    measured = f"{ours / theirs:.2f}x of its time ({ours:.2f} s, {theirs:.2f} s)"
    yield Row(
        "`emendo --help`", '`python -c "import pandas"`', "No slower", measured, ours <= theirs
    )
