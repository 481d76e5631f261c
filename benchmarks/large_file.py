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
    with tempfile.NamedTemporaryFile() as log, _running(arguments, env, Path(log.name)) as process:
        while process.poll() is None:
            own = max(own, _peak(process.pid))
            served = max(served, _peak(server) if server else 0)
            time.sleep(0.2)
        if process.returncode:
            raise RuntimeError(log.read().decode())
    return time.perf_counter() - started, own, served


def _peak(pid: int) -> int:
    """Return the highest resident memory so far of any process in the session that `pid` leads."""
    peaks = [0]
    for status in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):  # it has just ended
            if os.getsid(int(status.parent.name)) == pid:
                peaks += map(int, re.findall(r"VmHWM:\s+(\d+) kB", status.read_text()))
    return 1024 * max(peaks)


@contextmanager
def _running(
    arguments: list[str | Path], env: dict[str, str], log: Path
) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("w") as lines:
        command = [*EMENDO, *arguments]
        process = subprocess.Popen(
            command, env=env, stdout=lines, stderr=lines, start_new_session=True
        )
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextmanager
def _server(env: dict[str, str], log: Path) -> Iterator[tuple[str, int]]:
    with _running(["serve", "--port", "0"], env, log) as server:
        while not (ready := re.search(r'.*"event": "ready".*\n', log.read_text())):
            if server.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.2)
        yield json.loads(ready[0])["grpc"], server.pid
