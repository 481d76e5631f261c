"""Outputs appear together and whole, and a failure names the file that the user asked for."""

import errno
import gc
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from emendo.formats.outputs import Outputs
from emendo_client.errors import InvalidFile

HEADER = "id,region,goods,services,turnover,note\n"
POSIX = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def test_a_gzipped_output_holds_its_own_name_and_no_time(ledger):
    ledger.write("in.csv", HEADER + "1,N,,1,5,\n")
    ledger.run("impute ledger in.csv -o out.csv.gz")
    content = Path("out.csv.gz").read_bytes()
    assert content[4:8] == bytes(4) and content[10:18] == b"out.csv\0"  # RFC 1952


@POSIX
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("suffix", "rows"),
    [*((s, 300) for s in ("csv", "csv.gz", "parquet", "sav", "dta", "xpt", "xlsx")), ("xlsx", 1)],
)
def test_a_write_that_fails_names_the_output(ledger, monkeypatch, suffix, rows):
    import resource

    from emendo.formats import opening

    def write_on_a_small_disk(*arguments, write=opening.write):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            write(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    monkeypatch.setattr(opening, "write", write_on_a_small_disk)
    ledger.write("in.csv", HEADER + "".join(f"{k},N,,1,5,x{7**k % 10**30}\n" for k in range(rows)))
    said = ledger.refusal(f"impute ledger in.csv -o out.{suffix}")
    gc.collect()
    assert said.startswith(f"Error: out.{suffix}: it could not be written") and ".part" not in said


@pytest.mark.parametrize("locked", ["a", "b", "c"])
def test_an_output_that_another_program_holds_leaves_all_as_they_were(
    workspace, monkeypatch, locked
):
    """Windows lets nobody rename or replace a file that Excel has open."""

    def replace(source, target, real=os.replace):
        if locked in (Path(source).name, Path(target).name):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        real(source, target)

    workspace.write("a", "old"), workspace.write("c", "old")
    before = workspace.contents()
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(InvalidFile, match=f"^{locked}: .*Excel"), Outputs("a", "b", "c") as outputs:
        for name in "abc":
            outputs[name].write_text("new")
    assert workspace.contents() == before


def test_replaced_outputs_leave_no_copy(workspace):
    workspace.write("a", "old"), workspace.write("b", "old")
    with Outputs("a", "b") as outputs:
        outputs["a"].write_text("new"), outputs["b"].write_text("new")
    assert list(workspace.contents().values()) == [b"new", b"new"]


@POSIX
@pytest.mark.full
def test_a_closed_terminal_leaves_no_draft(workspace):
    line = [sys.executable, "-m", "emendo", "init", "-", "-o", "spec.toml"]
    with subprocess.Popen(
        line, stdin=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    ) as command:
        while not workspace.contents() and command.poll() is None:
            time.sleep(0.02)
        command.send_signal(signal.SIGHUP)
        assert command.wait() == 128 + signal.SIGHUP
    assert not workspace.contents()
