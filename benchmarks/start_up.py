"""How long a command takes to start: `--help`, a first run, and a warm run on a small file.

Each run is in a new environment, into which pip has installed emendo as it would for a user.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import DATA, ROOT, Row, in_turn, seconds

_FIRST_RELEASE = "462472250047dc35b998afc0653058d1f8804574"
_PARTS = ["residential", "commercial", "industrial", "other"]
_SPEC = {
    "name": "utilities",
    "id": "id",
    "variables": {
        **{name: {"type": "number"} for name in ("register", *_PARTS, "total")},
        "state": {"type": "category"},
    },
    "steps": [{"targets": [*_PARTS, "total"], "covariates": ["register", "state"]}],
    "rules": [{"check": f"total == {' + '.join(_PARTS)}", "tolerance": 2}],
}
_RETURNS = str(DATA / "utilities-raw.csv")
_FIT = ("-m", "emendo", "fit", "spec.json", _RETURNS)
_IMPUTE = ("-m", "emendo", "impute", "utilities", _RETURNS, "--replace-flagged", "-o", "out.csv")


class _Installation:
    """An environment with a store and a cache of compiled kernels of its own."""

    def __init__(self, folder: Path, package: Path) -> None:
        self.folder = folder
        venv.create(folder, with_pip=True)
        (folder / "spec.json").write_text(json.dumps(_SPEC))
        self.installing = self.run("-m", "pip", "install", "-c", ROOT / "constraints.txt", package)
        self.first = self.fit_and_impute()
        self.result = self.output()

    def run(self, *arguments: str | Path) -> float:
        settings = {k: v for k, v in os.environ.items() if not k.startswith(("EMENDO_", "PYTHON"))}
        settings["EMENDO_STORE"] = f"sqlite:///{self.folder}/db"
        settings["EMENDO_CACHE"] = f"{self.folder}/cache"
        command = [self.folder / ("Scripts" if os.name == "nt" else "bin") / "python", *arguments]
        run = partial(subprocess.run, command, cwd=self.folder, env=settings, capture_output=True)
        return seconds(lambda: run(check=True))

    def fit_and_impute(self) -> float:
        return self.run(*_FIT) + self.run(*_IMPUTE)

    def output(self) -> bytes:
        return (self.folder / "out.csv").read_bytes()


def _row(work: str, against: str, most: float, ours: float, theirs: float) -> Row:
    measured = f"{ours / theirs:.2g}x ({ours:.2f} s, {theirs:.2f} s)"
    goal = "No slower" if most == 1 else f"Within {most}x"
    return Row(work, against, goal, measured, ours <= most * theirs)


def _wheel(folder: Path) -> Path:
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    settings = os.environ | {"HATCH_BUILD_HOOKS_ENABLE": "true"}
    subprocess.run(command, cwd=ROOT, env=settings, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def _first_release(archive: Path) -> Path:
    command = ["git", "archive", "--prefix", "emendo/", "-o", archive, _FIRST_RELEASE]
    subprocess.run(command, cwd=ROOT, check=True)
    return archive


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The first installation also fills pip's cache, so it is the one that is not compared.
        checkout = _Installation(folder / "checkout", ROOT)
        wheel = _Installation(folder / "wheel", _wheel(folder))
        old = _Installation(folder / "old", _first_release(folder / "emendo.tar.gz"))

        for source, installed in (("the compiled wheel", wheel), ("a checkout", checkout)):
            (later,) = in_turn(installed.fit_and_impute)
            if not installed.output() == installed.result == checkout.result:
                raise RuntimeError("Stored kernels gave another result.")
            work = f"The first `fit` and `impute`, from {source}"
            yield _row(work, "The same again", 4, installed.first, later)

        work, against = "Installing the wheel, and that first run", "The same with release 0.1.0"
        yield _row(work, against, 0.5, wheel.installing + wheel.first, old.installing + old.first)

        run = wheel.run
        sides = partial(run, *_IMPUTE), partial(run, "-c", "import numba, pyarrow, grpc")
        against = "Importing numba, pyarrow and grpc"
        yield _row("A warm `impute` of 3,179 records", against, 2.5, *in_turn(*sides, rounds=7))

        sides = partial(run, "-m", "emendo", "--help"), partial(run, "-c", "import pandas")
        yield _row("`emendo --help`", '`python -c "import pandas"`', 1, *in_turn(*sides, rounds=7))
