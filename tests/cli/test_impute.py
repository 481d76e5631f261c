import os
import stat
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import emendo
from emendo.formats import delimited
from emendo.workflows import results
from emendo_client import codec
from tests.commands import LEDGER
from tests.support import DATA

HEADER = "id,region,goods,services,turnover\n"
DONORS = {
    "name": "donors",
    "id": "id",
    "weight": "weight",
    "variables": {"tested": {"type": "number"}, "enrolment": {"type": "number"}},
    "steps": [
        {
            "targets": ["tested"],
            "covariates": ["enrolment"],
            "robust_tree": {"threshold": 0.1},
            "imputation": "donor",
        }
    ],
}


def test_every_untouched_cell_comes_back_as_it_was_read(ledger):
    codes = ["01", "1", "NA", "None", "1E3"]
    lines = [f"1234567890123456789{n},{code},1.50,+2,3.5e0, x " for n, code in enumerate(codes)]
    ledger.write("in.csv", "\n".join([HEADER.strip() + ",note", *lines, "a,1,-9,2,5.25,\n"]))
    ledger.run("impute ledger in.csv -o out.csv")
    edited = ledger.read("out.csv").splitlines()
    assert [line.rsplit(",", 5)[0] for line in edited[1:]] == [*lines, "a,1,3.25,2,5.25,"]
    assert ledger.column("out.csv", "goods_status") == ["reported"] * 5 + ["deduced"]
    assert "changed" not in edited[0]


def test_codes_that_equal_one_number_stay_different_codes(workspace):
    region = {"type": "category", "levels": ["01", "NA", "1E3"]}
    workspace.fit({"name": "m", "variables": {"region": region}})
    workspace.write("in.csv", "region\n01\n1\nNA\nNone\n1E3\n1000\n")
    workspace.run("detect m in.csv -o out.csv")
    assert workspace.column("out.csv", "region_flag") == ["0", "1", "0", "1", "0", "1"]


def test_a_file_comes_back_in_its_own_dialect_and_results_are_plain(ledger):
    saved = "ID;Region;GOODS ;services;turnover\r\né;N;;1 000,25;2.000\r\n"
    ledger.write("in.csv", saved.encode("cp1252"))
    ledger.run("impute ledger in.csv -o out.csv --audit audit.csv")
    header, record, _ = Path("out.csv").read_bytes().decode("cp1252").split("\r\n")
    assert header.startswith("ID;Region;GOODS ;services;turnover;goods_status;")
    assert record.startswith("é;N;999,75;1 000,25;2.000;deduced;")
    assert [(row["ID"], row["new"]) for row in ledger.rows("audit.csv")] == [("é", "999.75")]


def test_replies_need_not_line_up_with_the_files_batches(ledger, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 700)
    monkeypatch.setattr(codec, "CHUNK_BYTES", 200)
    ledger.write("in.csv", HEADER + "".join(f"{n},N,,1,{n + 1}\n" for n in range(300)))
    ledger.run("impute ledger in.csv -o out.csv")
    assert ledger.column("out.csv", "goods") == [str(n) for n in range(300)]


def test_a_rerun_on_its_own_output_changes_nothing(ledger):
    ledger.write("in.csv", HEADER + "1,N,,1,5\n2,N,1,1,2\n")
    ledger.run("impute ledger in.csv -o once.csv")
    ledger.run("impute ledger once.csv -o twice.csv")
    assert ledger.read("twice.csv") == ledger.read("once.csv")


def test_standard_input_and_output_carry_only_the_table(ledger):
    result = ledger.run("impute ledger -", input=HEADER + "1,N,,1,5\n")
    assert result.stdout.splitlines()[1].startswith("1,N,4,1,5,") and result.stdout.count("\n") == 2
    assert "Edited 1 record with ledger@" in result.stderr and "\x1b" not in result.stderr


def test_survey_solutions_keeps_unanswered_and_skipped_apart(ledger):
    lines = [HEADER.strip(), '1,"N,-999999999,1,5', "2,##N/A##,,1,5", "3,,1,1,2", ""]
    ledger.write("in.tab", "\n".join(lines).replace(",", "\t"))
    ledger.run("impute ledger in.tab -o out.csv --preset survey-solutions")
    assert ledger.column("out.csv", "goods") == ["4", "", "1"]
    assert ledger.column("out.csv", "goods_status") == ["deduced", "not_applicable", "reported"]
    assert ledger.column("out.csv", "region_status") == ["reported", "unresolved", "not_applicable"]


def test_a_survey_solutions_code_is_noticed_without_the_preset(ledger):
    ledger.write("in.csv", HEADER + "1,N,-999999999,1,5\n")
    assert "--preset survey-solutions" in ledger.run("impute ledger in.csv -o out.csv").stderr


@pytest.mark.parametrize(
    ("records", "said"),
    [
        ('1,"N\nE",1,1,2\n\n2,N,twelve,1,2\n', 'in.csv, row 2 (line 6), goods: "twelve" is not'),
        ("1,N,inf,1,2\n", 'in.csv, row 1 (line 3), goods: "inf" is not a number'),
        ("1,N,row 9,1,2\n", 'goods: "row 9" is not'),
        ("1,N,\x1b[2J,1,2\n", 'goods: "\\x1b[2J" is not'),
        ("1,N,1,1,2\n1,N,1,1,2\n", 'row 2 (line 4), id: the id "1" is also that of row 1 (line 3)'),
    ],
)
def test_a_bad_cell_is_refused_with_a_place_that_the_user_can_find(ledger, records, said):
    ledger.write("in.csv", f"Returns\n{HEADER}{records}")
    ledger.write("out.csv", "an earlier result")
    assert said in ledger.refusal("impute ledger in.csv -o out.csv --audit audit.csv")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (
            "impute ledger typo.csv",
            'typo.csv: it has no column "turnover". Did you mean "turnovr"?',
        ),
        ("impute ledgr in.csv -o out.csv", "ledgr"),
        ("impute ledger absent.csv -o out.csv", "absent.csv: No such file"),
        ("impute ledger . -o out.csv", "Is a directory"),
        ("impute ledger in.csv -o in.csv", "is an input, and would be lost"),
        ("impute ledger in.csv -o a.csv --audit ./a.csv", "two outputs have this name"),
        ("impute ledger in.csv -o nowhere/out.csv", "the folder nowhere does not exist"),
        ("impute ledger in.csv -o .", "this is a folder"),
        ("impute ledger in.csv --imputations 3", "needs -o OUT"),
        ("impute ledger in.csv --sheet x", "--sheet does not apply"),
        ("impute ledger in.csv --encoding klingon", "no known encoding"),
        ("impute ledger in.csv --previous in.csv", "no variable has a `previous` column"),
        ("detect ledger in.csv --domain region", "no effect without --review"),
        ("imptue", 'Did you mean "impute"?'),
    ],
)
def test_a_mistake_on_the_command_line_is_named(ledger, line, said):
    ledger.write("in.csv", HEADER + "1,N,,1,5\n")
    ledger.write("typo.csv", HEADER.replace("turnover", "turnovr") + "1,N,,1,5\n")
    assert said in ledger.refusal(line)


def test_an_interruption_while_writing_leaves_no_output(ledger, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    ledger.write("in.csv", HEADER + "1,N,,1,5\n")
    monkeypatch.setattr(results, "alone", interrupt)
    assert ledger.refusal("impute ledger in.csv -o out.csv --audit a.csv").endswith(
        "Interrupted.\n"
    )


def test_a_file_that_changes_during_the_job_is_refused(ledger, monkeypatch):
    completed = results.completed

    def after_a_change(*arguments):
        os.utime("in.csv", (0, 0))
        return completed(*arguments)

    ledger.write("in.csv", HEADER + "1,N,,1,5\n")
    monkeypatch.setattr(results, "completed", after_a_change)
    assert "changed while it was being read" in ledger.refusal("impute ledger in.csv -o out.csv")


def test_a_replaced_output_keeps_its_permissions(ledger):
    ledger.write("in.csv", HEADER + "1,N,,1,5\n")
    Path("out.csv").touch(0o640)
    ledger.run("impute ledger in.csv -o out.csv")
    assert stat.S_IMODE(Path("out.csv").stat().st_mode) == 0o640


def test_a_job_keeps_the_version_that_it_started_with(ledger, monkeypatch):
    reading = delimited._encoding

    def during_a_refit(*arguments):
        with emendo.local() as client:
            client.fit({**LEDGER, "rules": [{"check": "goods == 100"}]})
        return reading(*arguments)

    ledger.write("in.csv", HEADER + "1,N,,1,5\n")
    monkeypatch.setattr(delimited, "_encoding", during_a_refit)
    ledger.run("impute ledger in.csv -o out.csv")
    assert ledger.column("out.csv", "goods") == ["4"]


@pytest.fixture
def schools(workspace):
    lines = (DATA / "schools-sample.csv").read_text().splitlines()
    rows = [line.split(",") for line in lines]
    for row in rows[1:41]:
        row[6] = ""
    rows[50][6] += "000"
    workspace.write("in.csv", "\n".join(map(",".join, rows)))
    workspace.fit(DONORS, "in.csv")
    return workspace


def test_several_imputations_give_several_files_and_their_pooled_total(schools):
    schools.run("impute donors in.csv -o out.csv --imputations 3 --estimates pooled.csv")
    files = [schools.rows(name) for name in ("out.csv", "out-2.csv", "out-3.csv")]
    totals = [sum(float(row["weight"]) * float(row["tested"]) for row in rows) for rows in files]
    (pooled,) = schools.rows("pooled.csv")
    assert len(set(totals)) == 3 and pooled["variable"] == "tested"
    assert float(pooled["estimate"]) == pytest.approx(sum(totals) / 3)


def test_a_gross_error_heads_the_review_list_and_is_replaced_only_on_request(schools):
    wrong = schools.rows("in.csv")[49]
    schools.run("detect donors in.csv -o flags.csv --review review.csv --review-limit 1")
    schools.run("impute donors in.csv -o kept.csv")
    schools.run("impute donors in.csv -o out.csv --replace-flagged")
    assert schools.column("flags.csv", "id") == schools.column("in.csv", "id")
    assert schools.column("flags.csv", "tested_flag")[49] == "1"
    assert schools.column("review.csv", "id") == [wrong["id"]]
    schools.run("impute donors out.csv -o out.parquet --replace-flagged")
    assert pq.read_table("out.parquet")["tested_reported"][49].as_py() == float(wrong["tested"])
    assert schools.column("kept.csv", "tested")[49] == wrong["tested"]
    assert schools.column("out.csv", "tested_reported")[49] == wrong["tested"]
    assert float(schools.column("out.csv", "tested")[49]) < float(wrong["tested"]) / 100


@pytest.mark.parametrize("clash", [{"variables": {"failed_rules": {"type": "number"}}}, {}])
def test_a_spec_cannot_use_the_name_of_a_column_that_emendo_writes(workspace, clash):
    variables = {**LEDGER["variables"], **clash.get("variables", {})}
    workspace.write(
        "spec.json", {**LEDGER, "variables": variables, "id": "id" if clash else "goods_flag"}
    )
    assert "emendo writes a column of that name" in workspace.refusal("fit spec.json")


def test_a_column_that_an_added_one_replaces_is_noticed_except_in_a_rerun(ledger):
    ledger.write("in.csv", HEADER.replace("\n", ",Failed rules\n") + "1,N,,1,5,mine\n")
    assert 'replaces its "Failed rules"' in ledger.run("impute ledger in.csv -o out.csv").stderr
    assert "replaces" not in ledger.run("impute ledger out.csv -o again.csv").stderr
