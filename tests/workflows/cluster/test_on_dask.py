"""A real scheduler and two worker processes on loopback, against the commands on one file."""

import os
import signal
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from distributed import Client

from tests.certificates import Authority
from tests.processes import EMENDO, environment, free_port, wait_until

pytestmark = pytest.mark.full
CENSUS = Path(__file__).parents[3] / "examples" / "census"
SHOPS = {
    "name": "shops",
    "id": "id",
    "variables": {
        "region": {"type": "category"},
        "kind": {"type": "category"},
        "staff": {"type": "number"},
        "sales": {"type": "number", "minimum": 0},
    },
    "steps": [
        {"targets": ["sales"], "covariates": ["staff", "region"], "imputation": "donor"},
        {"targets": ["kind"], "covariates": ["staff", "region"]},
    ],
}


@contextmanager
def dask_cluster(folder, scheme="tcp", **variables):
    """The workers have no store, and another working folder than the command."""
    address, log = f"{scheme}://127.0.0.1:{free_port()}", folder / "log"
    quiet = "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    worker = "worker", address, "--host=127.0.0.1", "--nthreads=2", "--no-nanny", *quiet
    env = environment(EMENDO_STORE="none", DASK_TEMPORARY_DIRECTORY=folder, **variables)
    with ExitStack() as stack, log.open("w") as lines:
        processes = []
        for arguments in (("scheduler", f"--host={address}", *quiet), worker, worker):
            command = [sys.executable, "-m", "dask", *arguments]
            processes.append(
                subprocess.Popen(command, env=env, cwd=folder, stdout=lines, stderr=lines)
            )
            stack.callback(processes[-1].wait)
            stack.callback(processes[-1].kill)
        wait_until(lambda: log.read_text().count("Registered to") == 2, "two workers", 120)
        yield SimpleNamespace(
            address=address, log=log, scheduler=processes[0], workers=processes[1:]
        )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as running:
        yield running


def shops(rows=900):
    """`row` is no variable. It passes through, so that results can be put side by side."""
    random = np.random.default_rng(1)
    staff = random.integers(1, 80, rows)
    sales = pd.Series(np.round(100 * staff * random.lognormal(0, 0.2, rows)), dtype="Int64")
    sales[::45] *= 1000
    sales[7::300] = -5
    kind = pd.Series(np.where(staff + random.normal(0, 15, rows) > 40, "chain", "own"))
    return pd.DataFrame(
        {
            "row": np.arange(rows),
            "id": [f"{number:04}" for number in range(rows)],
            "region": np.repeat(["East/West", "North", "Süd"], rows // 3),
            "kind": kind.mask(random.random(rows) < 0.2),
            "staff": staff,
            "sales": sales.mask(random.random(rows) < 0.2),
        }
    )


def save(frame, cuts=None, by=None):
    """Write the frame as whole.parquet, and as the folder `parts`."""
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    pq.write_table(table, "whole.parquet")
    if by:
        options = {"max_rows_per_file": 120, "max_rows_per_group": 50, "use_threads": False}
        ds.write_dataset(
            table, "parts", format="parquet", partitioning=by, partitioning_flavor="hive", **options
        )
        return
    Path("parts").mkdir()
    Path("parts/_SUCCESS").touch()
    for number, (start, stop) in enumerate(zip([0, *cuts], [*cuts, len(frame)], strict=True)):
        pq.write_table(table[start:stop], f"parts/part.{number}.parquet")


def read(folder):
    """Join a folder's files in the order of their numbers. Their types must be equal."""
    files = sorted(Path(folder).iterdir(), key=lambda path: int(path.name.split(".")[1]))
    return pa.concat_tables(map(pq.read_table, files))


def both(workspace, cluster, line):
    """Run a command on one file and on the cluster. Both must print the same."""
    alone = workspace.run(f"{line.format('whole.parquet', 'alone')} -o alone.parquet")
    shared = workspace.run(
        f"{line.format('parts', 'shared')} -o shared --cluster {cluster.address}"
    )
    assert (shared.stdout, shared.stderr) == (alone.stdout, alone.stderr)
    assert not list(Path().glob(".emendo-*"))
    return pq.read_table("alone.parquet"), alone


@pytest.mark.parametrize("command", ["detect", "impute", "impute --replace-flagged"])
@pytest.mark.parametrize("with_id", [True, False], ids=["ids", "row numbers"])
def test_results_notices_and_counts_equal_those_of_one_process(
    workspace, cluster, command, with_id
):
    frame = shops()
    save(frame, [1, 1, *range(80, 900, 80)])  # One file is empty, and part.10 follows part.9.
    frame[frame["region"] != "Süd"].to_parquet("training.parquet")
    workspace.fit({k: v for k, v in SHOPS.items() if with_id or k != "id"}, "training.parquet")
    expected, said = both(workspace, cluster, f"{command} shops {{0}}")
    assert read("shared").equals(expected)
    assert 'never saw "Süd"' in said.stderr and "outside the bounds" in said.stderr


def test_both_workers_take_part_and_keep_nothing(workspace, cluster):
    save(shops(), range(60, 900, 60))
    workspace.fit(SHOPS, "whole.parquet")
    workspace.run(f"impute shops parts -o out --cluster {cluster.address}")
    with Client(cluster.address, set_as_default=False) as client:
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert len(done) == 2 and all(done.values())
        wait_until(lambda: not any(client.has_what().values()), "the workers to forget")


@pytest.mark.parametrize("command", ["detect", "impute --replace-flagged --audit {1}.csv"])
@pytest.mark.parametrize("with_id", [True, False], ids=["ids", "row numbers"])
def test_households_that_are_split_over_files_are_edited_whole(
    workspace, cluster, command, with_id
):
    spec = tomllib.loads((CENSUS / "census.toml").read_text())
    persons = pd.read_csv(CENSUS / "persons.csv").head(900)
    # The last file has only later members, so all its records are edited with other files.
    late = persons[persons["person"] > 1].sample(40, random_state=1)
    save(
        pd.concat([persons.drop(late.index).sample(frac=1, random_state=0), late]), [200, 500, 860]
    )
    workspace.fit({k: v for k, v in spec.items() if with_id or k != "id"}, "whole.parquet")
    expected, _ = both(workspace, cluster, f"{command} census {{0}}")
    assert read("shared").equals(expected)
    if "audit" in command:
        assert workspace.read("shared.csv") == workspace.read("alone.csv")
        assert "household donor" in workspace.column("shared.csv", "method")


def test_a_rerun_reads_the_statuses_of_the_first_run(workspace, cluster):
    save(shops(), [300, 600])
    workspace.fit(SHOPS, "whole.parquet")
    workspace.run("impute shops whole.parquet --replace-flagged -o first.parquet")
    edited = pd.read_parquet("first.parquet")
    edited.loc[[3, 700], ["sales", "sales_status"]] = [[10**9, "confirmed"], [500, "suspect"]]
    Path("parts").rename("old")
    save(edited, [450])
    expected, _ = both(workspace, cluster, "impute shops {0} --audit {1}.csv")
    assert read("shared").equals(expected) and workspace.read("shared.csv") == workspace.read(
        "alone.csv"
    )
    assert expected["sales_status"].take([3, 700]).to_pylist() == ["confirmed", "corrected"]


def test_every_file_gets_the_types_that_the_whole_result_needs(workspace, cluster):
    frame = shops().assign(staff=lambda f: f["staff"].astype("Int64"), note=None)
    frame.loc[[850], ["staff", "note"]] = [[pd.NA, "late"]]
    frame.loc[:299, "sales"] = 100 * frame["staff"]  # Nothing is replaced in the first file.
    save(frame, [300, 600])
    first = pq.read_table("parts/part.0.parquet")
    first = first.set_column(6, "note", pa.nulls(300))
    pq.write_table(first.select(first.column_names[::-1]), "parts/part.0.parquet")
    mean = {"targets": ["staff"], "covariates": ["region"], "imputation": "mean"}
    workspace.fit({**SHOPS, "steps": [mean, *SHOPS["steps"]]}, "whole.parquet")
    workspace.run("impute shops whole.parquet --replace-flagged -o alone.parquet")
    workspace.run(f"impute shops parts --replace-flagged -o shared --cluster {cluster.address}")
    expected = pq.read_table("alone.parquet")
    assert read("shared").select(expected.column_names).equals(expected)
    assert expected.schema.field("staff").type == pa.float64()


@pytest.mark.parametrize("codes", [["East/West", "North", "Süd"], [1, 2, 30]])
def test_folder_names_are_columns_and_a_record_follows_its_imputed_key(workspace, cluster, codes):
    frame = shops().assign(region=pd.Series(np.repeat(codes, 300)).convert_dtypes())
    frame.loc[880:, "region"] = None
    save(frame, by=["region"])
    region = {"targets": ["region"], "covariates": ["staff"]}
    workspace.fit({**SHOPS, "steps": [region, *SHOPS["steps"]]}, "whole.parquet")
    expected, _ = both(workspace, cluster, "impute shops {0}")
    found = ds.dataset("shared", partitioning="hive").to_table().sort_by("row")
    assert found.select(expected.column_names).to_pylist() == expected.to_pylist()
    assert found["region"].null_count == 0 and len(list(Path("shared").iterdir())) == 3
    assert "region" not in pq.read_schema(next(Path("shared").glob("*/*"))).names

    workspace.run("detect shops whole.parquet -o flags.parquet")
    workspace.run(f"detect shops parts -o flags --cluster {cluster.address}")
    places = ({p.relative_to(root) for p in Path(root).rglob("*")} for root in ("parts", "flags"))
    assert next(places) == next(places)
    assert ds.dataset("flags").to_table().sort_by("id").equals(pq.read_table("flags.parquet"))


@pytest.mark.parametrize(
    ("column", "cells", "cause"),
    [
        (
            "id",
            {650: "0310"},
            'parts/part.2.parquet, row 51, id: the id "0310" is also that of '
            "parts/part.1.parquet, row 11.",
        ),
        ("id", {650: "0640"}, 'part.2.parquet, row 51, id: the id "0640" is also that of row 41'),
        ("staff", {650: "Mrs Quixote"}, 'parts/part.2.parquet, row 51, staff: "Mrs Quixote"'),
        ("staff", {10: "1.234", 650: "1,5"}, "Pass --decimal"),
    ],
)
def test_a_bad_record_is_placed_in_its_file_and_nothing_is_written(
    workspace, cluster, column, cells, cause
):
    frame = shops()
    frame.to_parquet("training.parquet")
    workspace.fit(SHOPS, "training.parquet")
    frame[column] = frame[column].astype(str)
    frame.loc[list(cells), column] = list(cells.values())
    save(frame, [300, 600])
    line = f"impute shops parts -o out --audit changes.csv --cluster {cluster.address}"
    assert cause in workspace.refusal(line)
    assert not Path("out").exists() and not list(Path().glob(".emendo-*"))
    assert "Quixote" not in cluster.log.read_text()


def test_a_stated_decimal_mark_serves_every_file(workspace, cluster):
    frame = shops().astype({"staff": str})
    frame.loc[[10, 650], "staff"] = ["1.234", "1,5"]
    save(frame, [300, 600])
    workspace.fit(SHOPS, "whole.parquet")
    expected, _ = both(workspace, cluster, "impute shops {0} --decimal comma")
    assert read("shared").equals(expected) and expected["staff"][10].as_py() in (1234, "1234")


@pytest.mark.parametrize("last", ["3.0", "3.1"])
def test_codes_that_look_like_floats_are_read_alike_in_every_file(workspace, cluster, last):
    frame = shops().assign(id=lambda f: [f"{row}.0" for row in f["row"]])
    frame["kind"] = frame["kind"].map({"chain": "1.0", "own": "2.0"})
    frame.loc[:9, "kind"] = None  # The first file has no code to show the spelling.
    frame.loc[899, ["id", "kind"]] = [f"99{last}", last]
    save(frame, [10, 600])
    workspace.fit(SHOPS, "whole.parquet")
    expected, _ = both(workspace, cluster, "impute shops {0}")
    assert read("shared").equals(expected)
    assert set(expected["kind"].to_pylist()) == {"1.0", "2.0", last}


def test_pandas_types_and_an_index_come_back_and_one_file_will_do(workspace, cluster):
    frame = shops().astype({"kind": "category", "staff": "float32"}).set_index("id")
    frame.assign(day=pd.Timestamp("2026-01-31", tz="UTC")).to_parquet("whole.parquet")
    steps = [SHOPS["steps"][0], {**SHOPS["steps"][1], "imputation": "frequency"}]
    workspace.fit({**SHOPS, "name": "exact", "steps": steps}, "whole.parquet")
    workspace.fit(SHOPS, "whole.parquet")
    # Detection never imputes with this model, so its whole-file step is no obstacle.
    for number, line in enumerate(("impute shops", "detect exact")):
        workspace.run(f"{line} whole.parquet -o alone.parquet")
        Path(f"out{number}").mkdir(0o750)
        workspace.run(f"{line} whole.parquet -o out{number} --cluster {cluster.address}")
        found = pd.read_parquet(f"out{number}")
        pd.testing.assert_frame_equal(found, pd.read_parquet("alone.parquet"), check_exact=True)
        assert Path(f"out{number}").stat().st_mode & 0o777 == 0o750


def test_an_audit_of_no_changes_still_has_its_columns(workspace, cluster):
    save(shops().dropna().query("sales >= 0"), [300])
    workspace.fit(SHOPS, "whole.parquet")
    both(workspace, cluster, "impute shops {0} --audit {1}.csv")
    assert workspace.read("shared.csv") == workspace.read("alone.csv") and not workspace.rows(
        "shared.csv"
    )


def midway():
    wait_until(lambda: list(Path().glob(".emendo-*/results-*")), "the first results", 300)


def test_a_killed_worker_changes_nothing_and_a_lost_scheduler_leaves_nothing(
    workspace, tmp_path_factory
):
    save(shops(), range(30, 900, 30))
    workspace.fit(SHOPS, "whole.parquet")
    workspace.run("impute shops whole.parquet -o alone.parquet")
    with dask_cluster(tmp_path_factory.mktemp("dask")) as own, ThreadPoolExecutor(1) as pool:

        def start(output):
            command = [*EMENDO, "impute", "shops", "parts", "-o", output, "--cluster", own.address]
            return pool.submit(subprocess.run, command, capture_output=True, text=True, timeout=400)

        survivor = start("shared")
        midway()
        own.workers[0].kill()
        assert survivor.result().returncode == 0, survivor.result().stderr
        assert read("shared").equals(pq.read_table("alone.parquet"))

        before, doomed = set(Path().iterdir()), start("lost")
        midway()
        own.scheduler.kill()
        assert doomed.result().returncode == 1
        assert "the connection to the Dask scheduler was lost" in doomed.result().stderr
        assert set(Path().iterdir()) == before


def test_sigterm_leaves_nothing_although_tasks_are_still_running(workspace, cluster):
    save(shops(), range(30, 900, 30))
    workspace.fit(SHOPS, "whole.parquet")
    before = set(Path().iterdir())
    line = [*EMENDO, "impute", "shops", "parts", "-o", "out", "--cluster", cluster.address]
    with subprocess.Popen(line) as command:
        midway()
        command.terminate()
    with Client(cluster.address, set_as_default=False) as client:
        busy = partial(client.run, lambda dask_worker: dask_worker.state.executing_count)
        wait_until(lambda: not any(busy().values()), "the tasks to end")
    assert command.returncode == 128 + signal.SIGTERM and set(Path().iterdir()) == before


def test_dask_s_own_settings_give_mutual_tls(workspace, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    authority = Authority(folder, "agency")
    settings = {"CA_FILE": authority.path}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings[f"{role}__CERT"], settings[f"{role}__KEY"] = authority.issue(role.lower())
    variables = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": path for name, path in settings.items()}
    save(shops(), [450])
    workspace.fit(SHOPS, "whole.parquet")
    with dask_cluster(folder, "tls", **variables) as own:
        command = [*EMENDO, "detect", "shops", "parts", "-o", "out", "--cluster", own.address]
        env = environment(EMENDO_STORE=os.environ["EMENDO_STORE"], **variables)
        subprocess.run(command, env=env, check=True, timeout=400)
    assert len(read("out")) == 900
