"""What Windows does differently. It is imitated here, and real in `make check-platforms`."""

import asyncio
import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

from emendo.cli.main import cli
from emendo.server.job_pool import JobProcess
from emendo.server.settings import MIB, Settings
from emendo.workflows.cluster.workspace import workspace_for
from tests.processes import wait_until

WINDOWS = os.name == "nt"


@pytest.fixture
def no_rename_replaces(monkeypatch):
    rename = Path.rename

    def refusing(source, target):
        if target.exists():
            raise FileExistsError(errno.EEXIST, "Cannot create a file that already exists")
        return rename(source, target)

    if not WINDOWS:
        monkeypatch.setattr(Path, "rename", refusing)


def deliver(output, places):
    with workspace_for(str(output), str(output.with_name("data")), None) as space:
        drafts = [(space.draft(), Path(place)) for place in places]
        for draft, place in drafts:
            draft.write_text(place.name)
        space.deliver(drafts, str(output))


def test_a_cluster_fills_an_empty_folder_even_one_in_use(tmp_path, monkeypatch, no_rename_replaces):
    (output := tmp_path / "out").mkdir()
    monkeypatch.chdir(output)
    deliver(output, ["a", "year=2026/b"])
    assert [(output / place).read_text() for place in ("a", "year=2026/b")] == ["a", "b"]
    assert list(tmp_path.iterdir()) == [output]


def test_a_folder_that_cannot_be_filled_is_left_empty(tmp_path, monkeypatch, no_rename_replaces):
    (output := tmp_path / "out").mkdir()
    rename = Path.rename

    def locked(source, target):
        if target.parent == output and any(output.iterdir()):
            raise PermissionError(errno.EACCES, "In use by another process")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", locked)
    with pytest.raises(PermissionError):
        deliver(output, ["a", "b"])
    assert list(tmp_path.rglob("*")) == [output]


def test_init_prints_commands_that_cmd_reads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = str(Path("R&D", "my shops.csv"))
    Path("R&D").mkdir()
    Path(data).write_text("id|sales\n" + "".join(f"{n}|{n * 7.3:.1f}\n" for n in range(1, 40)))
    arguments = ["init", data, "--delimiter", "|", "-o", "shops.toml"]
    CliRunner().invoke(cli, arguments)  # Libraries are imported as the true platform needs.
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        fit = CliRunner().invoke(cli, [*arguments, "--force"]).output.splitlines()[-2].strip()
    assert fit == f'emendo fit shops.toml "{data}" --delimiter "|"'
    if WINDOWS:
        Path("echo.py").write_text("import sys; print(sys.argv[2:])")
        read = subprocess.check_output(f"{sys.executable} echo.py {fit}", shell=True, text=True)
        assert read.strip() == str(["fit", "shops.toml", data, "--delimiter", "|"])


@pytest.mark.skipif(not WINDOWS, reason="only Windows ends a program's name in .exe")
def test_a_task_finds_the_program_in_its_environment(tmp_path, monkeypatch, capfd):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    tasks = importlib.import_module("tasks")
    (tmp_path / "tool.exe").write_bytes(Path(sys.executable).with_name("emendo.exe").read_bytes())
    monkeypatch.setattr(tasks, "BIN", tmp_path)
    tasks.run("tool", "--version")
    assert capfd.readouterr().out.startswith("emendo ")


@pytest.mark.full
def test_a_job_ends_with_its_server_although_its_parent_s_id_stays(tmp_path):
    (spool := tmp_path / "spool").mkdir()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as server:
        watch = (
            "import os; from emendo.server import job_process;"
            f"os.getppid = lambda: {server.pid}; print(flush=True);"
            "job_process._watch_server(os.getppid())"
        )
        job = subprocess.Popen([sys.executable, "-c", watch, spool], stdout=subprocess.PIPE)
        job.stdout.readline()
        assert spool.exists()
        server.communicate(b"\n")
    with job:
        try:
            job.wait(20)
        finally:
            job.kill()
    assert not spool.exists()


@pytest.mark.skipif(not WINDOWS, reason="only there is a venv's python a launcher of another")
def test_a_job_s_memory_is_that_of_its_interpreter(tmp_path):
    def importing(job):
        started = psutil.Process(job.pid)
        return any(p.memory_info().rss > 50 * MIB for p in (started, *started.children()))

    async def measure():
        job = await JobProcess.start(Settings(store=str(tmp_path / "store.db")))
        try:
            await asyncio.to_thread(wait_until, lambda: importing(job), "the job", 120)
            assert job.memory() > 40 * MIB
        finally:
            await job.stop()
            await job.ended()

    asyncio.run(measure())
