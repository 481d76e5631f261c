"""Peak memory of `detect` and `impute` on a very large CSV file, in process and through a server.

The file is the utilities survey many times over, with fresh ids, and the model is the one that
`emendo init` drafts: the automatic editor with a balance rule. Memory is read from Linux's /proc.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle, islice
from pathlib import Path

from benchmarks.harness import DATA, Row

RECORDS = 10_000_000
SURVEY = DATA / "utilities-raw.csv"
EMENDO = [sys.executable, "-m", "emendo"]
MIB, LIMIT = 2**20, 2**30


def rows(records: int = RECORDS) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        env = {k: v for k, v in os.environ.items() if k != "EMENDO_SERVER"}
        env["EMENDO_STORE"] = f"sqlite:///{folder / 'store.db'}"
        data, spec, output = folder / "large.csv", folder / "spec.toml", folder / "out.csv"
        _write_survey(data, records)
        _measure(["init", SURVEY, "-o", spec, "--name", "m"], env)
        _measure(["fit", spec, SURVEY], env)
        with _server(env, folder / "log") as (address, pid):
            for where, served in (("in process", None), ("through a server", pid)):
                settings = env | ({"EMENDO_SERVER": address} if served else {})
                for command in (["detect"], ["impute", "--replace-flagged"]):
                    figures = _measure([*command, "m", data, "-o", output], settings, served)
                    _require_lines(output, records + 1)
                    yield _row(f"`{command[0]}` on {records:,} records, {where}", *figures)


def _row(work: str, seconds: float, own: int, served: int) -> Row:
    server = f", {served / MIB:.0f} MiB in the server's largest process" if served else ""
    measured = f"{own / MIB:.0f} MiB in the command{server} ({seconds:.0f} s)"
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


def _measure(
    arguments: list[str | Path], env: dict[str, str], server: int | None = None
) -> tuple[float, int, int]:
    """Run a command. Return its seconds, its peak memory and that of the server's processes."""
    own = served = 0
    started = time.perf_counter()
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen([*EMENDO, *arguments], env=env, stdout=log, stderr=log) as process,
    ):
        while process.poll() is None:
            own = max(own, _peak(process.pid))
            served = max(served, _peak(server) if server else 0)
            time.sleep(0.1)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(log.read().decode())
    return time.perf_counter() - started, own, served


def _peak(pid: int) -> int:
    """Return the highest resident memory so far of a process, or of any of its descendants."""
    peaks = [0]
    with suppress(OSError):  # it has just ended
        status = Path(f"/proc/{pid}/status").read_text()
        peaks += [int(size) * 1024 for size in re.findall(r"VmHWM:\s+(\d+)", status)]
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            peaks += [_peak(int(child)) for child in children.read_text().split()]
    return max(peaks)


@contextmanager
def _server(env: dict[str, str], log: Path) -> Iterator[tuple[str, int]]:
    with (
        log.open("w") as lines,
        subprocess.Popen(
            [*EMENDO, "serve", "--port", "0"], env=env, stderr=lines, stdout=lines
        ) as server,
    ):
        try:
            while not (ready := re.search(r'.*"event": "ready".*\n', log.read_text())):
                if server.poll() is not None:
                    raise RuntimeError(log.read_text())
                time.sleep(0.2)
            yield json.loads(ready[0])["grpc"], server.pid
        finally:
            server.terminate()
