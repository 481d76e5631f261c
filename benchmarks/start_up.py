"""How long a command takes to start: `--help`, a first run, and a warm run on a small file."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import DATA, Row, in_turn, seconds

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


def _run(folder: str, *arguments: str) -> float:
    """Time Python with a store and a cache of compiled kernels of its own."""
    settings = {k: v for k, v in os.environ.items() if not k.startswith("EMENDO_")}
    settings |= {"EMENDO_STORE": f"sqlite:///{folder}/db", "EMENDO_CACHE": f"{folder}/cache"}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    command = [sys.executable, *arguments]
    run = partial(subprocess.run, command, cwd=folder, env=settings, capture_output=True)
    return seconds(lambda: run(check=True))


def _row(work: str, against: str, most: float, ours: float, theirs: float) -> Row:
    measured = f"{ours / theirs:.2g}x ({ours:.2f} s, {theirs:.2f} s)"
    goal = "No slower" if most == 1 else f"Within {most}x"
    return Row(work, against, goal, measured, ours <= most * theirs)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(_run, folder)
        Path(folder, "spec.json").write_text(json.dumps(_SPEC))

        sides = partial(run, "-m", "emendo", "--help"), partial(run, "-c", "import pandas")
        yield _row("`emendo --help`", '`python -c "import pandas"`', 1, *in_turn(*sides, rounds=7))

        def fit_and_impute() -> float:
            return run(*_FIT) + run(*_IMPUTE)

        first, first_result = fit_and_impute(), Path(folder, "out.csv").read_bytes()
        (later,) = in_turn(fit_and_impute)
        if Path(folder, "out.csv").read_bytes() != first_result:
            raise RuntimeError("The kernels from the cache gave another result.")
        yield _row("The first `fit` and `impute`", "The same again", 4, first, later)

        sides = partial(run, *_IMPUTE), partial(run, "-c", "import numba, pyarrow, grpc")
        against = "Importing numba, pyarrow and grpc"
        yield _row("A warm `impute` of 3,179 records", against, 2.5, *in_turn(*sides, rounds=7))
