"""What a command loads, compiles and says as it starts. Each needs a process of its own."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.commands import LEDGER
from tests.processes import EMENDO, environment, wait_until

RECORDS = "id,goods,services,turnover,region\na,1,,3,n\n"
LOADED = """
import sys
from emendo.cli.main import cli
cli(sys.argv[1:], standalone_mode=False)
print(*(name for name in ("pandas", "scipy.sparse", "scipy.optimize") if name in sys.modules), ".")
"""


def heavy_libraries(line):
    command = [sys.executable, "-c", LOADED, *line.split()]
    return subprocess.check_output(command, text=True).splitlines()[-1].split()[:-1]


def test_a_delimited_file_is_edited_without_pandas_or_scipy(ledger):
    ledger.write("in.csv", RECORDS)
    ledger.run("impute ledger in.csv -o usual.csv")
    assert heavy_libraries("impute ledger in.csv -o out.csv") == []
    assert ledger.read("out.csv") == ledger.read("usual.csv")
    assert ledger.column("out.csv", "services") == ["2"]


@pytest.mark.full
def test_arrow_gets_pandas_back_for_a_file_that_can_hold_nanoseconds(ledger):
    sent = pa.array([1_700_000_000_123_456_789], pa.timestamp("ns"))
    answers = {"id": ["a"], "goods": [1], "services": [2], "turnover": [3], "region": ["n"]}
    pq.write_table(pa.table({**answers, "sent": sent}), "in.parquet")
    ledger.run("impute ledger in.parquet -o usual.csv")
    assert "pandas" in heavy_libraries("impute ledger in.parquet -o out.csv")
    assert ledger.read("out.csv") == ledger.read("usual.csv")


@pytest.mark.full
@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_first_fit_says_why_it_waits_and_leaves_no_process_behind(workspace):
    workspace.write("spec.json", LEDGER)
    settings = environment(EMENDO_CACHE=workspace.folder / "cache", EMENDO_THREADS=2, COLUMNS=200)
    screen, terminal = os.openpty()
    os.set_blocking(screen, False)
    fit = subprocess.Popen([*EMENDO, "fit", "spec.json"], stderr=terminal, env=settings)
    wait_until(psutil.Process(fit.pid).children, "the second process", seconds=120)
    (second,), shown = psutil.Process(fit.pid).children(), b""
    while fit.poll() is None:
        time.sleep(0.05)
        with suppress(BlockingIOError):
            shown += os.read(screen, 65_536)
    os.close(screen)
    os.close(terminal)
    assert fit.returncode == 0 and shown.count(b"Later runs skip this.") == 1
    assert not second.is_running()


@pytest.mark.full
def test_the_second_process_reaches_the_slowest_kernels_of_an_edit():
    script = """
from emendo.app.warm_up import warm_up_edits
from emendo.editing.engine import guard
from emendo.rules import adjustment, deduction, localisation, rounding
warm_up_edits()
slowest = guard._find, adjustment.adjust, deduction.deduce, localisation.localise, rounding.settle
print(*(kernel.__name__ for kernel in slowest if not kernel.signatures), end="")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == ""
