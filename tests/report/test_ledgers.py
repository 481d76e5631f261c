"""Files small enough to add up by hand."""

import sys

import pandas as pd
import pytest

from tests.commands import LEDGER
from tests.report.pages import number, report

WEIGHTED = {
    **LEDGER,
    "weight": "w",
    "variables": {**LEDGER["variables"], "turnover": {"type": "number", "reliability": 0.1}},
}
RETURNS = """id,w,region,goods,services,turnover
a,1,N,10,5,15
b,2,N,-9,5,25
c,3,S,10,20,99
d,10,S,1,1,2
e,5,S,,,
"""


@pytest.fixture
def returns(workspace):
    workspace.fit(WEIGHTED)
    workspace.write("in.csv", RETURNS)
    return workspace


def test_weighted_totals_change_by_each_cause(returns):
    page = report(returns, "ledger in.csv --replace-flagged")
    totals, causes = page.table("totals-overview"), page.table("totals-causes")
    assert [number(totals["goods"][k]) for k in ("Total before", "Total after")] == [50, 90]
    assert [number(totals["turnover"][k]) for k in ("Total before", "Total after")] == [382, 175]
    assert totals["goods"]["Mean after"] == "5.625"  # 90 over the weights of a to d
    assert causes["goods"]["Gaps deduced from rules"] == "+40 | 1"
    assert number(causes["turnover"]["Changed to meet the rules"]) == 3 * (30 - 99)
    assert "Editing changed 2 of 5 records (40.0%). It filled 1 gap and changed 1 rep" in page.text
    assert "“goods”: it rose by 80.0%, from 50 to 90" in page.text
    assert "Editing left 3 values unresolved" in page.text
    assert "holds respondents' values" in page.text
    rule = page.table("rules-failures")["sum"]
    assert (rule["Failed before"], rule["Failed after"]) == ("1", "0")
    assert list(page.table("review-list")) == ["c"]


def test_flagged_values_that_stand_are_a_caution_and_no_change(returns):
    page = report(returns, "ledger in.csv")
    assert number(page.table("totals-overview")["turnover"]["Total after"]) == 382
    assert (
        f"include 1 flagged value. Such values make up {297 / 382:.1%} of “turnover”" in page.text
    )
    assert page.table("rules-failures")["sum"]["Failed after"] == "1"


def test_an_edited_file_reports_as_its_raw_file_does(returns):
    returns.run("impute ledger in.csv --replace-flagged -o out.csv")
    raw, edited = (report(returns, f"ledger {n}.csv --replace-flagged") for n in ("in", "out"))
    assert edited.tables == raw.tables
    assert "edited before" not in edited.text


def test_a_clerks_change_is_a_cause_of_its_own(returns):
    returns.run("impute ledger in.csv --replace-flagged -o out.csv")
    returns.write(
        "clerk.csv", "id,goods,goods_status,turnover,turnover_status\nd,4,manual,5,manual\n"
    )
    returns.run("update ledger out.csv clerk.csv -o new.csv")
    page = report(returns, "ledger new.csv --replace-flagged")
    assert page.table("totals-causes")["goods"]["Set by a clerk"] == "+30 | 1"
    assert number(page.table("totals-overview")["goods"]["Total before"]) == 50


def test_an_earlier_edit_that_cannot_be_retraced_is_said(ledger):
    header = "id,region,goods,goods_status,services,turnover"
    ledger.write("in.csv", f"{header}\na,N,7,Manual,1,8\nb,N,3,imputed,1,9\n")
    text = report(ledger, "ledger in.csv").text
    assert "For 1 value that a clerk or an earlier run set, the file keeps no original" in text
    assert "this run differs from it in 1 value" in text


def test_an_answer_to_a_skipped_question_is_removed_and_a_skip_is_not_missing(workspace):
    wages = {"type": "number", "applicable_if": "staff > 0"}
    workspace.fit({"name": "m", "variables": {"staff": {"type": "integer"}, "wages": wages}})
    workspace.write("in.csv", "staff,wages\n0,\n0,40\n2,100\n")
    page = report(workspace, "m in.csv --replace-flagged")
    assert number(page.table("totals-causes")["wages"]["Answers removed"]) == -40
    counts = page.table("items-counts")["wages"]
    assert [counts[k] for k in ("Answered", "Does not apply", "Missing")] == ["2", "1", "0"]
    assert list(page.table("review-list")) == ["row 2"]


def test_an_absurd_answer_does_not_round_the_rest_of_the_total_away(returns):
    returns.write("in.csv", RETURNS.replace(",99", ",1e29"))
    page = report(returns, "ledger in.csv --replace-flagged")
    assert number(page.table("totals-overview")["turnover"]["Total after"]) == 175


def test_rules_are_told_apart_when_a_name_holds_the_separator(workspace):
    checks = {"a": "x > 1", "b; c": "x > 2", "b": "x > 3"}
    rules = [{"name": name, "check": check, "severity": "soft"} for name, check in checks.items()]
    workspace.fit({"name": "m", "variables": {"x": {"type": "number"}}, "rules": rules})
    workspace.write("in.csv", "x\n1\n2\n3\n4\n")
    page = report(workspace, "m in.csv")
    failed = {name: row["Failed before"] for name, row in page.table("rules-failures").items()}
    assert failed == {"a": "1", "b; c": "2", "b": "3"}
    assert "must hold. Afterwards" not in page.text


def test_a_code_saved_as_a_number_is_one_code_with_its_spelling_in_the_spec(workspace):
    region = {"type": "category", "levels": ["01", "02"], "missing_codes": ["9"]}
    rule = {"check": 'if x > 5 then region == "01"'}
    workspace.fit(
        {"name": "m", "variables": {"x": {"type": "number"}, "region": region}, "rules": [rule]}
    )
    pd.DataFrame({"x": [6, 7, 1], "region": [1, 9, 2]}).to_parquet("in.parquet")
    codes = report(workspace, "m in.parquet").table("region")
    counts = {code: (row["Count before"], row["Count after"]) for code, row in codes.items()}
    assert counts == {"01": ("1", "2"), "02": ("1", "1")}


def test_final_weights_are_joined_by_id(returns):
    returns.write("w.csv", "id,final_weight\ne,0\nd,12\nc,4\nb,2\na,2\nz,7\n")
    page = report(returns, "ledger in.csv --final-weights w.csv")
    final = page.table("weights-stages")["Final"]
    assert list(final.values()) == ["4", "20", "2", "12", f"{4 * (144 + 16 + 4 + 4) / 400:g}"]
    assert page.table("weights-totals")["goods"]["Final"] == str(2 * 10 + 2 * 20 + 4 * 10 + 12)
    assert "It lacks 1 record of w.csv" in page.text
    assert "Final against design weight" in page.titles()


@pytest.mark.parametrize(
    ("option", "content", "said"),
    [
        ("--final-weights", "id,final_weight\na,1\n", 'no final_weight for the record "b"'),
        ("--final-weights", "id,final_weight\na,\nb,1\n", 'no final_weight for the record "a"'),
        ("--final-weights", "id,final_weight\na,heavy\n", '"heavy" is not a number'),
        ("--final-weights", "id,w\na,1\n", 'no column "final_weight"'),
        ("--evaluation", "id,w\na,1\n", "not the JSON that `emendo evaluate -o` writes"),
        ("--evaluation", "[1]", "not the JSON that `emendo evaluate -o` writes"),
        ("--evaluation", '{"evaluations": [{"variables": [{"name": "x"}]}]}', "scores no imputed"),
    ],
)
def test_a_wrong_companion_file_is_named(returns, option, content, said):
    returns.write("other.txt", content)
    refusal = returns.refusal(f"report ledger in.csv {option} other.txt -o page.html")
    assert "other.txt" in refusal and said in refusal


def test_a_bad_cell_is_refused_with_its_place_and_an_input_is_never_replaced(returns):
    assert "this is an input" in returns.refusal("report ledger in.csv -o in.csv")
    returns.write("in.csv", RETURNS.replace("99", "lots"))
    assert 'turnover: "lots"' in returns.refusal("report ledger in.csv -o page.html")


def test_the_reading_options_apply(returns):
    plain = report(returns, "ledger in.csv")
    returns.write("in.csv", RETURNS.replace(",", "|").encode("utf-16"))
    assert report(returns, "ledger in.csv --delimiter | --encoding utf-16").tables == plain.tables


def test_without_the_extra_the_command_says_what_to_install(returns, monkeypatch):
    monkeypatch.delitem(sys.modules, "emendo.report.page", raising=False)
    monkeypatch.delattr("emendo.report.page", raising=False)
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert 'pip install "emendo[report]"' in returns.refusal("report ledger in.csv -o page.html")


@pytest.mark.parametrize(
    "rows",
    [
        "a,1,N,1,2,3",
        "a,0,N,1,,3\nb,0,N,1,1,5",
        "a,1,N,,,\nb,1,N,,,",
        "a,1,N,0,,0\nb,1,N,0,0,0",
        "a,1,N,-5,,-1e6\nb,1,N,5,1,1e-9",
        "a,1,N,,1e-300,3e-300\nb,1e30,N,,1e30,0",
    ],
    ids=["clean", "no weight", "no answers", "zeros", "signs", "extremes"],
)
def test_a_degenerate_file_gives_a_page_with_no_undefined_figure(returns, rows):
    returns.write("in.csv", f"id,w,region,goods,services,turnover\n{rows}\n")
    returns.write("w.csv", "id,final_weight\na,0\nb,0\n")
    page = report(returns, "ledger in.csv --replace-flagged --final-weights w.csv")
    assert {"goods", "services", "turnover"} <= page.table("items-counts").keys()
    assert ("totals-overview" in page.tables) == (",,," not in rows)
    assert not {"nan", "inf", "none,"} & {word.strip("%+") for word in page.text.split()}


def test_a_new_question_may_have_no_column(workspace):
    variables = {"old": {"type": "number"}, "new": {"type": "number", "allow_empty": True}}
    workspace.fit({"name": "m", "variables": variables, "rules": [{"check": "new > 0"}]})
    workspace.write("in.csv", "old\n1\n2\n")
    counts = report(workspace, "m in.csv").table("items-counts")
    assert counts["new"]["Missing"] == "2"


def test_decisions_are_applied_as_impute_applies_them(returns):
    returns.write("d.csv", "id,variable,decision,value,by,comment\nc,turnover,change,30,A,\n")
    page = report(returns, "ledger in.csv --decisions d.csv")
    assert number(page.table("totals-causes")["turnover"]["Set by a clerk"]) == 3 * (30 - 99)
    assert number(page.table("totals-overview")["turnover"]["Total before"]) == 382
    assert "review-list" not in page.tables or "c" not in page.table("review-list")


def test_a_gap_that_a_clerk_filled_is_no_lost_answer_and_a_reopened_decision_is_told(returns):
    rows = "b,goods,change,20,(empty)\nc,turnover,change,30,98\n"
    returns.write("d.csv", f"id,variable,decision,value,reported\n{rows}")
    text = report(returns, "ledger in.csv --decisions d.csv").text
    assert "keeps no original" not in text
    assert "Did not apply 1 decision whose answer has changed." in text
