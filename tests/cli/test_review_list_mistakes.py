"""What clerks do to a review list, by mistake or not. No decision may be lost without a word."""

from functools import partial

import openpyxl
import pandas as pd
import pytest

DATA = """id,phone,region,goods,services,turnover
007,0123,N,4000,1,5
b,0124,N,2.50,2,45
c,0125,S,,,9
d,0126,S,1,2,3
"""
DECIDE = "decide ledger {} --decisions log.csv --by 'clerk 7'"
either_format = pytest.mark.parametrize("name", ["list.xlsx", "list.csv"])


def listed(ledger, name):
    ledger.write("in.csv", DATA)
    ledger.run(f"detect ledger in.csv --review {name} -o flags.csv")
    read = partial(pd.read_excel, engine="openpyxl") if name.endswith("xlsx") else pd.read_csv
    return read(name, dtype=str, keep_default_na=False)


def save(table, name):
    (table.to_excel if name.endswith("xlsx") else table.to_csv)(name, index=False)


def first_row(table, record):
    return table.index[table["id"] == record][0]


@either_format
def test_an_added_row_is_applied_until_its_answer_changes(ledger, name):
    table = listed(ledger, name)
    added = pd.DataFrame({"id": ["b", "d"], "variable": "services", "value": ["7", "8"]})
    save(pd.concat([table[table["id"] != "d"], added]), name)
    ledger.run(DECIDE.format(name))
    impute = "impute ledger in.csv --decisions log.csv -o out.csv"
    ledger.run(impute)
    assert ledger.column("out.csv", "services")[1::2] == ["7", "8"]
    ledger.write("in.csv", DATA.replace("2.50,2,", "2.50,3,"))
    assert "services of b is reopened" in ledger.run(impute).stderr


@either_format
@pytest.mark.parametrize("column", ["the answer", "reported", "variable"])
def test_a_cell_that_was_typed_over_is_named(ledger, name, column):
    table = listed(ledger, name)
    variable = table.loc[row := first_row(table, "007"), "variable"]
    other = "goods" if variable != "goods" else "services"
    typed = other if column == "variable" else "44"
    table.loc[row, variable if column == "the answer" else column] = typed
    save(table, name)
    assert f" {row + 2}: reported is" in ledger.run(DECIDE.format(name)).stderr
    table.loc[row, "decision"] = "confirm"
    save(table, name)
    assert "typed over" in ledger.refusal(DECIDE.format(name))


@either_format
def test_a_comment_with_no_decision_is_named_and_nothing_else(ledger, name):
    table = listed(ledger, name)
    assert not ledger.run(DECIDE.format(name)).stderr
    table.loc[0, "comment"] = "phoned, it is 4"
    save(table, name)
    assert "2: it has a comment, but no decision" in ledger.run(DECIDE.format(name)).stderr


@either_format
def test_a_filled_in_list_is_only_overwritten_once_it_is_saved(ledger, name):
    table = listed(ledger, name)
    ledger.run(again := f"detect ledger in.csv --review {name} -o flags.csv")
    for value in ("four", "4"):
        table.loc[first_row(table, "007"), "value"] = value
        save(table, name)
        assert "would be lost" in ledger.refusal(again)
    assert "Added 1 decision" in ledger.run(DECIDE.format(name)).stdout
    ledger.run(f"{again} --decisions log.csv")
    assert "Added 0 decisions to log.csv.\n" in ledger.run(DECIDE.format(name)).stdout


@pytest.mark.parametrize("later", ["change,4", "undo,"])
def test_a_list_that_is_handed_in_again_brings_no_old_decision_back(ledger, later):
    header = "id,variable,decision,value,comment\nb,goods,"
    ledger.write("old.csv", f"{header}change,3,\n")
    ledger.write("new.csv", f"{header}{later},\n")
    said = [ledger.run(DECIDE.format(name)) for name in ("old.csv", "new.csv", "old.csv")]
    assert "log.csv, line 3 has replaced this decision" in said[-1].stderr
    ledger.write("old.csv", f"{header}change,3,it was 3 after all\n")
    ledger.run(DECIDE.format("old.csv"))
    assert ledger.column("log.csv", "value") == ["3", later.split(",")[1], "3"]


def test_an_accepted_imputation_does_not_pass_for_a_clerks_value(ledger):
    header = "id,variable,reason,reported,suggested,decision"
    ledger.write("list.csv", f"{header}\nc,goods,imputed,(empty),4,accept\n")
    ledger.run(DECIDE.format("list.csv"))
    assert ledger.column("log.csv", "decision") == ["blank"]


def test_a_confirmed_code_outside_the_code_list_is_named(workspace):
    variables = {"owns": {"type": "category", "levels": ["No", "Yes"]}}
    workspace.fit({"name": "m", "id": "id", "variables": variables})
    workspace.write("in.csv", "id,owns\na,Y\nb,Yes\nc,\n")
    rows = "".join(f"{record},owns,confirm\n" for record in "abc")
    workspace.write("log.csv", f"id,variable,decision\n{rows}")
    said = workspace.run("impute m in.csv --decisions log.csv -o out.csv").stderr
    assert 'owns of a is confirmed, but "Y" is not a code' in said and "Kept 1 confirmed" in said


def test_a_workbook_says_whom_to_call_and_takes_typing_only_where_it_counts(ledger):
    table = listed(ledger, "list.xlsx")
    assert table.loc[first_row(table, "007"), "phone"] == "0123"
    sheet = openpyxl.load_workbook("list.xlsx").active
    (guard,) = (c for c in sheet.data_validations.dataValidation if c.type == "custom")
    free = [
        name.value
        for name, cell in zip(sheet[1], sheet[2], strict=True)
        if cell.coordinate not in guard
    ]
    assert free == ["rank", "id", "variable", "reason", "decision", "value", "by", "comment"]
    assert sheet.column_dimensions["B"].number_format == "@"


def test_a_workbook_on_an_edited_file_leaves_out_what_editing_added(ledger):
    ledger.write("in.csv", "id,phone,region,goods,services,turnover,goods_donor\na,1,N,40,1,5,b\n")
    ledger.run("detect ledger in.csv --review list.xlsx -o flags.csv")
    assert list(pd.read_excel("list.xlsx", engine="openpyxl"))[-2:] == ["turnover", "phone"]
