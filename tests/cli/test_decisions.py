import openpyxl
import pandas as pd
import pytest

import emendo
from tests.commands import LEDGER

DATA = """id,region,goods,services,turnover
007,N,4000,1,5
b,N,2.50,2,45
c,=1+1,,,9
d,S,1,2,3
"""
HEADER = "id,variable,decision,value,reported,by,comment\n"


@pytest.fixture
def edited(ledger):
    def run(decisions, options="--replace-flagged"):
        ledger.write("log.csv", HEADER + decisions)
        line = f"impute ledger in.csv --decisions log.csv --audit audit.csv -o out.csv {options}"
        run.result = ledger.run(line)
        return {row["id"]: row for row in ledger.rows("out.csv")}

    ledger.write("in.csv", DATA)
    return run


def test_the_rules_are_met_around_a_decision(edited):
    rows = edited("007,goods,confirm,,,,\n007,services,confirm,,,,\nc,goods,change,6,,,\n")
    assert [rows["007"][n] for n in ("goods", "goods_status", "turnover")] == [
        "4000",
        "confirmed",
        "4001",
    ]
    assert [rows["c"][n] for n in ("goods", "goods_status", "services")] == ["6", "manual", "3"]
    assert "Applied 3 decisions: 2 confirmed, 1 changed." in edited.result.stdout


def test_a_confirmed_value_keeps_its_spelling(edited):
    assert edited("b,goods,confirm,,2.5,,\n")["b"]["goods"] == "2.50"


def test_a_blanked_value_is_filled_even_if_flagged_ones_stay(ledger, edited):
    rows = edited("b,turnover,blank,,45,clerk 7,=phoned\n", options="")
    assert (rows["b"]["turnover"], rows["007"]["goods"]) == ("4.5", "4000")
    (row,) = ledger.rows("audit.csv")
    found = [row[n] for n in ("old", "new", "reason", "decision", "by", "comment")]
    assert found == ["45", "4.5", "blanked", "blank", "clerk 7", "'=phoned"]


@pytest.mark.parametrize("answer", ["44", "(empty)"])
def test_a_decision_on_another_answer_is_reopened(edited, answer):
    assert edited(f"b,turnover,change,8,{answer},,\n", options="")["b"]["turnover"] == "45"
    assert "log.csv, line 2: turnover of b is reopened." in edited.result.stderr


def test_a_decision_for_no_record_is_named(ledger, edited):
    edited("d,goods,confirm,,,,\n7,goods,confirm,,,,\n")
    assert 'log.csv, line 3: no record has the id "7"' in edited.result.stderr
    ledger.write("log.csv", HEADER + "7,goods,confirm,,,,\n")
    assert "written alike" in ledger.refusal("impute ledger in.csv --decisions log.csv -o x.csv")


def test_a_file_of_decisions_must_exist_and_is_never_an_output(ledger, edited):
    assert "logs.csv" in ledger.refusal("impute ledger in.csv --decisions logs.csv -o out.csv")
    edited("")
    assert "log.csv" in ledger.refusal("impute ledger in.csv --decisions log.csv --audit log.csv")


def test_decisions_reach_every_chunk_and_every_output_type(ledger, monkeypatch):
    monkeypatch.setattr("emendo.formats.delimited.BLOCK", 200)
    lines = [f"{n},N,1,2,3" for n in range(100)]
    ledger.write("in.csv", "\n".join(["id,region,goods,services,turnover", *lines]))
    ledger.write("log.csv", HEADER + "".join(f"{n},goods,change,1.5,1,,\n" for n in (0, 57, 99)))
    ledger.run("impute ledger in.csv --decisions log.csv -o out.parquet")
    out = pd.read_parquet("out.parquet")
    assert list(out.index[out.goods == 1.5]) == [0, 57, 99]


def test_a_decision_on_a_households_value_counts_for_every_member(workspace, monkeypatch):
    monkeypatch.setattr("emendo.formats.delimited.BLOCK", 100)
    lines = [f"{n % 30},{n // 30},{n % 30 + 100}" for n in range(90)]
    workspace.write("in.csv", "\n".join(["home,person,rent", *lines]))
    rows = ["4/2,rent,change,7", "5/0,rent,change,8", "5/2,rent,blank,", "6/0,rent,change,9,99"]
    workspace.write("log.csv", HEADER + "\n".join(rows))
    spec = {"name": "homes", "id": ["home", "person"], "group": "home"}
    spec["variables"] = {"rent": {"type": "number", "per": "group"}}
    workspace.fit(spec, "in.csv --decisions log.csv")
    done = workspace.run("impute homes in.csv --decisions log.csv -o out.csv")
    rents = workspace.column("out.csv", "rent")
    assert [rents[home::30] for home in (4, 5, 6)] == [["7"] * 3, [""] * 3, ["106"] * 3]
    assert "Applied 2 decisions" in done.stdout and done.stderr.count("reopened") == 1


def test_a_decided_record_is_not_listed_again(ledger, edited):
    ledger.run("detect ledger in.csv --review list.csv -o flags.csv")
    listed = pd.read_csv("list.csv", dtype=str).set_index("id")
    assert listed.loc["b", "services"] == "2"
    listed.loc["007", "decision"] = "accept"
    listed.to_csv("filled.csv")
    ledger.run("detect ledger in.csv --decisions filled.csv --review next.csv -o flags.csv")
    assert set(ledger.column("next.csv", "id")) == set(listed.index) - {"007"}


def test_a_workbook_is_filled_in_and_read_back(ledger, edited):
    ledger.write("in.csv", DATA + "e,=1+1,10,20,7000\n")
    ledger.run("detect ledger in.csv --review list.xlsx -o flags.csv")
    book = openpyxl.load_workbook("list.xlsx")
    names = [cell.value for cell in book.active[1]]
    rows = [dict(zip(names, row, strict=True)) for row in book.active.iter_rows(min_row=2)]
    rows = {row["id"].value: row for row in reversed(rows)}
    assert (rows["e"]["region"].value, rows["e"]["region"].data_type) == ("=1+1", "s")
    (choices,) = (c for c in book.active.data_validations.dataValidation if c.type == "list")
    assert rows["e"]["decision"].coordinate in choices and "confirm" in choices.formula1
    rows["007"]["decision"].value, rows["e"]["value"].value = "confirm", 1.234
    book.save("list.xlsx")

    assert "--by" in ledger.refusal("decide ledger list.xlsx --decisions log.csv")
    for said in ("Added 2 decisions", "Added 0 decisions"):
        line = "decide ledger list.xlsx --decisions log.csv --by 'clerk 7' --decimal comma"
        assert said in ledger.run(line).stdout
    ledger.run("impute ledger in.csv --decisions log.csv --replace-flagged -o out.csv")
    out = {row["id"]: row for row in ledger.rows("out.csv")}
    assert out["e"][rows["e"]["variable"].value] == "1.234"
    assert out["007"][rows["007"]["variable"].value + "_status"] == "confirmed"


def test_a_workbook_shows_the_household_and_every_doubtful_value(workspace):
    limited = {"type": "number", "maximum": 200}
    spec = {"name": "homes", "id": ["home", "person"], "group": "home"}
    workspace.fit(spec | {"variables": {"age": limited, "hours": limited}})
    workspace.write("in.csv", "home,person,age,hours\n1,1,40,38\n2,1,30,20\n1,2,400,380\n")
    workspace.run("detect homes in.csv --review list.xlsx -o flags.csv")
    sheet = pd.read_excel("list.xlsx", engine="openpyxl", keep_default_na=False)
    found = sorted(sheet[["person", "variable", "reported"]].to_numpy().tolist())
    assert found == [[1, "", ""], [2, "age", 400], [2, "hours", 380]]
    assert list(sheet.age) == [400, "", 40]


def test_a_workbook_with_nothing_to_review_has_no_decisions(ledger):
    ledger.write("in.csv", "id,region,goods,services,turnover\n1,N,0,0,0\n")
    for name in ("list.xlsx", "list.csv"):
        ledger.run(f"detect ledger in.csv --review {name} -o flags.csv")
        done = ledger.run(f"impute ledger in.csv --decisions {name} -o out.csv")
        assert "Applied 0 decisions." in done.stdout


def test_another_clerk_is_not_overruled_without_an_undo(ledger):
    def decide(row):
        ledger.write("mine.csv", HEADER + row)
        return ledger.run("decide ledger mine.csv --decisions log.csv")

    decide("b,goods,change,3,2.5,clerk 1,\n")
    assert "clerk 1 decided otherwise" in decide("b,goods,change,4,2.5,clerk 2,\n").stderr
    decide("b,goods,undo,,,clerk 2,\n")
    decide("b,goods,change,4,2.5,clerk 2,\n")
    assert ledger.column("log.csv", "value") == ["3", "", "4"]


def test_the_round_trip_in_python(workspace):
    client = emendo.local()
    data = pd.DataFrame(
        {"id": [1, 2], "region": "N", "goods": [4000, 1], "services": 1, "turnover": [5, 2]}
    )
    client.fit(LEDGER)
    listed = client.detect("ledger", data, review=True).review.assign(decision="change", value=7)
    client.decide("ledger", listed, decisions="log.csv", by="clerk 7")
    for decisions in (listed, "log.csv"):
        done = client.impute("ledger", data, decisions=decisions, audit=True)
        assert done.table[listed.variable[0]][0] == 7
    assert list(done.audit.by) == ["clerk 7"]
    assert list(data.goods) == [4000, 1]
