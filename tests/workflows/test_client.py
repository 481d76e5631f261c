"""The library's client, on files and on tables in memory."""

import inspect
import io
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import emendo
import emendo_client
from emendo_client.errors import Damaged, InvalidFile, InvalidRequest, InvalidValue
from tests.commands import LEDGER
from tests.examples.scripts import ROOT
from tests.processes import emendo_server

EXPORT = "Returns\n\nid;region;goods;services;turnover\n007;N;1,5;;4,0\n008;S;-9;2;7\n"
PANEL = {
    "name": "panel",
    "id": "firm",
    "variables": {"staff": {"type": "number", "previous": "before"}, "hired": {"type": "number"}},
    "rules": [{"check": "staff == before + hired"}],
}
NOW = {"firm": [3, 1, 2], "staff": [None, None, 9], "hired": [1, 2, 3]}
LAST = {"firm": [1, 3], "staff": [10, 30]}


@pytest.fixture
def heard():
    return []


@pytest.fixture
def client(ledger, heard):
    ledger.write("in.csv", EXPORT)
    with emendo.local(on_notice=heard.append) as opened:
        yield opened


def test_importing_the_package_loads_no_heavy_library():
    script = "import sys, emendo; sys.exit(len({'numpy', 'google.protobuf'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_each_method_takes_the_arguments_of_the_client_alone():
    for name, method in vars(emendo.Client).items():
        if not name.startswith("_") and hasattr(emendo_client.Client, name):
            theirs = [*inspect.signature(getattr(emendo_client.Client, name)).parameters]
            assert [*inspect.signature(method).parameters][: len(theirs)] == theirs


def test_a_file_with_no_output_gives_frames_of_numbers_and_codes(client, ledger):
    before = ledger.contents()
    result = client.impute("ledger", Path("in.csv"), audit=True)
    assert result.table[["id", "goods", "services"]].to_dict("list") == {
        "id": ["007", "008"],
        "goods": [1.5, 5],
        "services": [2.5, 2],
    }
    assert list(result.audit["variable"]) == ["services", "goods"]
    assert result.table["failed_rules"].isna().all()
    assert ledger.contents() == before


def test_what_was_reported_is_text_in_a_frame_however_the_table_was_given(client, ledger):
    frame = pd.DataFrame({"id": ["a", "b"], "region": "N", "goods": [-2.5, 1], "services": [1, 2]})
    frame["turnover"] = [4, 3]
    frame.to_csv("in.csv", index=False)
    goods = {"type": "number", "minimum": 0}
    client.fit({**LEDGER, "variables": LEDGER["variables"] | {"goods": goods}})
    client.impute("ledger", "in.csv", replace_flagged=True, output="edited.csv")
    tables = [client.impute("ledger", t, replace_flagged=True).table for t in (frame, "in.csv")]
    tables.append(client.impute("ledger", "edited.csv", replace_flagged=True).table)
    for given in (tables[0], "edited.csv"):
        tables.append(client.update("ledger", given, [{"id": "b", "goods": 1}]).table)
    for table in tables:
        assert table["goods_reported"].dropna().to_dict() == {0: "-2.5"}
        assert not any(map(pd.api.types.is_numeric_dtype, table.filter(like="_reported").dtypes))


def test_a_file_is_written_in_its_own_dialect_and_the_result_prints_briefly(client, ledger):
    result = client.impute("ledger", "in.csv", output="out.csv")
    assert result.table == Path("out.csv")
    assert ledger.read("out.csv").splitlines()[1].startswith("007;N;1,5;2,5;4,0;")
    assert str(result) == repr(result) and str(result).startswith("Edited 2 records with ledger@")
    assert len(str(result).splitlines()) < 20


def test_a_notebook_shows_a_cell_as_text(client, ledger):
    ledger.write("changes.csv", "id,<b>\n007,1\n")
    assert "&lt;b&gt;" in client.update("ledger", "in.csv", "changes.csv")._repr_html_()


@pytest.mark.parametrize("last", [LAST, pd.DataFrame(LAST).set_index("firm"), "last.csv"])
def test_last_period_is_joined_to_a_frame_that_keeps_its_index(client, ledger, heard, last):
    ledger.write("last.csv", "firm,staff\n1,10\n3,30\n")
    now = pd.DataFrame(NOW, index=[7, 5, 6])
    client.fit(PANEL, now, previous=last)
    result = client.impute("panel", now, previous=last)
    assert result.table["staff"].to_dict() == {7: 31, 5: 12, 6: 9}
    assert "before" not in result.table
    assert any("1 of its 3 records" in notice for notice in result.notices)
    assert list(client.detect("panel", now, previous=last).table.index) == [7, 5, 6]


@pytest.mark.parametrize("shape", [dict, pd.DataFrame, pa.table])
def test_a_table_in_memory_is_written_and_also_returned_in_its_shape(client, ledger, shape):
    table = shape({"id": ["a"], "region": ["N"], "goods": [1], "services": [None], "turnover": [3]})
    result = client.impute("ledger", table, output="out.csv", audit="audit.csv")
    assert type(result.table) is type(result.audit) is type(table)
    assert ledger.column("out.csv", "services") == ledger.column("audit.csv", "new") == ["2"]


def test_a_frame_with_words_among_its_numbers_is_written_as_it_was(client, ledger):
    rows = {"id": [2**70, 2], "region": ["N", None], "goods": ["-9", 1.5], "services": [1, 2]}
    frame = pd.DataFrame({**rows, "turnover": [4, 3.5], "note": [pd.NA, 7]})
    client.impute("ledger", frame, output="out.csv")
    written = [list(row.values())[:6] for row in ledger.rows("out.csv")]
    assert written == [[str(2**70), "N", "3", "1", "4", ""], ["2", "", "1.5", "2", "3.5", "7"]]


def test_frames_are_updated_by_id(client):
    edited = client.impute("ledger", "in.csv").table
    updated = client.update("ledger", edited, [{"id": "008", "goods": 6}, {"id": "9", "goods": 1}])
    assert list(updated.table["goods"]) == [1.5, 6, 1]
    assert list(updated.table["goods_status"]) == ["reported"] * 3


def test_notices_reach_the_result_and_the_callback_once(client, heard):
    for call in (client.draft, lambda path: client.fit(LEDGER, path)):
        heard.clear()
        assert list(call("in.csv").notices) == heard
        assert sum("The header is line 3" in notice for notice in heard) == 1


def test_notices_are_logged_by_default_even_if_the_call_fails(ledger, caplog):
    ledger.write("in.csv", EXPORT.replace("-9", "many"))
    with emendo.local() as client, pytest.raises(InvalidValue, match=r"in\.csv, row 2 \(line 5\)"):
        client.within(60).impute("ledger", "in.csv", output="out.csv")
    assert "The header is line 3" in caplog.text
    assert not Path("out.csv").exists()


def test_progress_runs_from_reading_to_done(client):
    stages = []
    with emendo.local(on_progress=lambda stage, done: stages.append(stage)) as watched:
        watched.detect("ledger", "in.csv", output="out.csv")
    assert {"Reading in.csv", "Writing out.csv"} < set(stages) and stages[-1] == "Done"


def test_an_error_names_the_python_argument_that_settles_it(client, ledger):
    ledger.write("in.csv", "id;region;goods;services;turnover\n1;N;1,234;;2,234\n")
    with pytest.raises(InvalidRequest, match=r'emendo\.File\(path, decimal="comma"\)') as raised:
        client.impute("ledger", "in.csv")
    assert "--" not in str(raised.value) + raised.value.message
    for decimal, services in (("comma", 1), ("point", 1000)):
        table = client.impute("ledger", emendo.File("in.csv", decimal=decimal)).table
        assert list(table["services"]) == [services]


def test_a_flag_inside_a_cell_is_left_alone(client, ledger):
    ledger.write("in.csv", EXPORT.replace("-9", "see --sheet"))
    with pytest.raises(InvalidValue, match='"see --sheet"'):
        client.detect("ledger", "in.csv")


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda c: c.detect("ledger", "absent.csv"), "absent.csv: No such file"),
        (lambda c: c.impute("ledger", "in.csv", output=Path("in.csv")), "this is an input"),
        (lambda c: c.impute("ledger", "in.csv", estimates="e.csv"), "`estimates` has no effect"),
        (lambda c: c.impute("ledger", "in.csv", previous=LAST), "`previous` has no effect"),
        (lambda c: c.impute("ledger", NOW, cluster="tcp://127.0.0.1:1"), "folders of Parquet"),
        (lambda c: c.detect("ledger", {"id": [1], "gods": [1]}, output="o.csv"), "the table: it"),
        (lambda c: c.impute("ledger", "in.csv", output=io.BytesIO()), "`output` must be the path"),
        (lambda c: emendo.File("in.csv", decimal="dot"), 'decimal: it must be "point"'),
        (lambda c: emendo.File("in.csv", header_row=0), "header_row: it must be a whole number"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(client, ledger, call, said):
    before = ledger.contents()
    with pytest.raises(InvalidRequest, match=said):
        call(client)
    assert ledger.contents() == before


def test_a_model_moves_between_stores_as_a_file(client, tmp_path):
    content = client.export("ledger", output="ledger.emendo")
    with emendo.local(f"sqlite:///{tmp_path / 'other.db'}") as other:
        assert other.import_("ledger.emendo").version == client.get_model("ledger").version
        Path("cut.emendo").write_bytes(content[:-9])
        with pytest.raises((Damaged, InvalidFile), match=r"^cut\.emendo: "):
            other.import_("cut.emendo")


@pytest.mark.full
def test_a_server_gives_the_same_file(client, ledger):
    client.impute("ledger", "in.csv", output="here.csv")
    with emendo_server() as server, emendo.connect(server.address) as remote:
        remote.fit(LEDGER)
        remote.impute("ledger", "in.csv", output="there.csv")
    assert ledger.read("there.csv") == ledger.read("here.csv")


@pytest.mark.full
def test_a_period_on_frames_gives_the_figures_of_the_commands(client, ledger):
    def read(name):
        return pd.read_csv(f"{name}.csv")

    shutil.copytree(ROOT / "examples" / "monthly", ".", dirs_exist_ok=True)
    past = {"previous": read("january-true")}
    client.fit("survey.toml", read("february"), **past)
    first = client.impute("monthly", read("february"), replace_flagged=True, **past).table
    second = client.update("monthly", first, read("february-late")).table
    final = client.impute("monthly", second, replace_flagged=True, **past).table
    weights = client.calibrate("weights.toml", final, **past).table
    client.report("monthly", final, final_weights=weights, output="report.html", **past)

    flags = "--previous january-true.csv"
    ledger.run(f"impute monthly february.csv --replace-flagged {flags} -o first.csv")
    ledger.run("update monthly first.csv february-late.csv -o second.csv")
    ledger.run(f"impute monthly second.csv --replace-flagged {flags} -o final.csv")
    ledger.run(f"calibrate weights.toml final.csv {flags} -o weights.csv")
    columns = [*read("february"), *final.filter(like="_status")]
    pd.testing.assert_frame_equal(final[columns], read("final")[columns], check_dtype=False)
    pd.testing.assert_frame_equal(weights, read("weights"), check_dtype=False)
    assert "totals under each set of weights" in ledger.read("report.html")
