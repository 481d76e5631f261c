"""What the benchmarks share: peers in their own environment, paired timing, and the table's rows.

A speed benchmark is a module with `rows() -> Iterable[Row]`, listed in `__main__.py`. It raises an
error if the two sides disagree where their methods are the same.
"""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "data"
# Mostly GPL, so they are only ever run as separate programs.
PEERS = ("banff==3.1.*", "pandas<3", "scikit-learn")


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    reach: str
    measured: str  # the ratio first, then the two figures behind it
    holds: bool

    def __str__(self) -> str:
        cells = (self.work, self.against, self.reach, self.measured, "yes" if self.holds else "no")
        return f"| {' | '.join(cells)} |"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turn(*sides: Callable[[], float], rounds: int = 3) -> list[float]:
    """Run the sides in turn, and return the median of each. A side returns its own seconds."""
    timings = [[side() for side in sides] for _ in range(rounds)]
    return [statistics.median(side) for side in zip(*timings, strict=True)]


def run_peer(code: str, *arguments: object) -> str:
    """Run Python code beside Banff and scikit-learn, and return what it prints."""
    return _output([peer_python(), "-I", "-c", code, *map(str, arguments)])


def run_r(code: str, *arguments: object) -> str:
    """Run R code, and return what it prints. It reads `commandArgs(TRUE)`."""
    if shutil.which("Rscript") is None:
        sys.exit("R is not installed. `make benchmarks` installs it, with MASS, survey and rpart.")
    return _output(["Rscript", "-e", code, *map(str, arguments)])


@cache
def peer_python() -> str:
    """Return the Python of the peers' environment, `EMENDO_PEERS`, and make it if it is absent."""
    folder = Path(os.environ.get("EMENDO_PEERS") or ROOT / ".tools" / "peers")
    python = str(folder / ("Scripts" if os.name == "nt" else "bin") / "python")
    if not (folder / "complete").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
        (folder / "complete").touch()
    return python


def _output(command: list[str]) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr[-2000:]}")
    return done.stdout
