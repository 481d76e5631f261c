"""`detect` and `impute` on very large CSV files: their time, and their peak memory.

The file is the utilities survey many times over, with fresh ids, and the model is the one that
`emendo init` drafts: the joint model with a balance rule. The automatic editor is timed alone too.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

from benchmarks.commands import MIB, Commands, Cost
from benchmarks.harness import DATA, Row, in_turn, seconds
from benchmarks.serving import SPEC

RECORDS = 10_000_000
SURVEY = DATA / "utilities-raw.csv"
LIMIT = 2**30
COPY = "import pyarrow.csv as csv; csv.write_csv(csv.read_csv('large.csv'), 'out.csv')"


def rows(records: int = RECORDS) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        local = Commands(folder := Path(name))
        local.run("init", SURVEY, "-o", "spec.toml", "--name", "m")
        local.run("fit", "spec.toml", SURVEY)
        (folder / "automatic.json").write_text(json.dumps(SPEC))
        local.run("fit", "automatic.json", SURVEY)
        yield _beside_a_copy(local, records // 10, SPEC["name"], "automatic editor")
        yield _beside_a_copy(local, records // 10, "m", "drafted joint model")
        _write_survey(folder / "large.csv", records)
        with local.through_a_server() as served:
            for where, commands in (("in process", local), ("through a server", served)):
                for command in (["detect"], ["impute", "--replace-flagged"]):
                    cost = commands.run(*command, "m", "large.csv", "-o", "out.csv")
                    _require_lines(folder / "out.csv", records + 1)
                    yield _row(f"`{command[0]}` on {records:,} records, {where}", cost)


def _beside_a_copy(commands: Commands, records: int, model: str, method: str) -> Row:
    _write_survey(commands.folder / "large.csv", records)
    copy = [sys.executable, "-c", COPY]
    impute = ("impute", model, "large.csv", "--replace-flagged", "-o", "out.csv")
    ours, theirs = in_turn(
        lambda: commands.seconds(*impute),
        lambda: seconds(lambda: subprocess.run(copy, cwd=commands.folder, check=True)),
    )
    return Row(
        f"`impute` on {records:,} records of CSV, {method}",
        "pyarrow reading and writing them",
        "Within 8x",
        f"{ours / theirs:.1f}x ({ours:.1f} s and {theirs:.2f} s)",
        ours <= 8 * theirs,
    )


def _row(work: str, cost: Cost) -> Row:
    taken, own, served = cost
    server = f", {served / MIB:.0f} MiB in the server's largest process" if served else ""
    measured = f"{own / MIB:.0f} MiB in the command{server} ({taken:.0f} s)"
    return Row(work, "", "Under 1 GiB in each process", measured, max(own, served) < LIMIT)


def _write_survey(path: Path, records: int) -> None:
    header, *lines = SURVEY.read_text().splitlines(keepends=True)
    answers = islice(cycle(line.partition(",")[2] for line in lines), records)
    with path.open("w") as file:
        file.write(header)
        file.writelines(f"U{number:09},{cells}" for number, cells in enumerate(answers))


def _require_lines(path: Path, expected: int) -> None:
    with path.open("rb") as file:
        lines = sum(block.count(b"\n") for block in iter(lambda: file.read(MIB), b""))
    path.unlink()
    if lines != expected:
        raise RuntimeError(f"The output has {lines:,} lines, not {expected:,}.")
