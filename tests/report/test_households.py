"""What belongs to a household is counted once, wherever its members are in the file."""

import pytest

from tests.report.pages import number, report

SPEC = {
    "name": "m",
    "group": "home",
    "variables": {
        "age": {"type": "integer"},
        "role": {"type": "category"},
        "rent_total": {"type": "number", "per": "group"},
        "water": {"type": "category", "per": "group"},
    },
    "rules": [
        {"name": "one head", "check": 'count(role == "head") == 1'},
        {"name": "adult head", "check": 'if role == "head" then age >= 15'},
        {"name": "rent", "check": "rent_total < 250", "severity": "soft"},
        {"name": "water", "check": 'water != "river"', "severity": "soft"},
    ],
}
PERSONS = """home,role,age,rent_total,water
a,child,5,,
b,head,40,300,well
c,head,9,50,well
a,head,35,100,tap
b,head,42,300,well
a,child,7,100,
b,child,3,300,well
"""


@pytest.fixture
def page(workspace, monkeypatch):
    monkeypatch.setattr("emendo.report.tallies.file.MOST_ROWS_AT_ONCE", 2)
    workspace.write("in.csv", PERSONS)
    workspace.fit(SPEC, "in.csv")
    return report(workspace, "m in.csv")


def test_a_rule_on_a_household_counts_households(page):
    rules = page.table("rules-failures")
    assert {name: (row["Counted in"], row["Failed before"]) for name, row in rules.items()} == {
        "one head": ("households", "1"),
        "adult head": ("records", "1"),
        "rent": ("households", "1"),
        "water": ("households", "0"),
    }
    assert "Before editing, 2 of 3 households broke a rule" in page.text


def test_a_households_answer_counts_once_and_other_members_blanks_are_no_gaps(page):
    rent = page.table("totals-overview")["rent_total"]
    assert number(rent["Total before"]) == number(rent["Total after"]) == 450
    shown = {code: row["Count before"] for code, row in page.table("water").items()}
    assert shown == {"well": "2", "tap": "1"}
    assert page.table("items-counts")["water"]["Missing"] == "0"


def test_ages_have_a_mean_and_no_total(page):
    assert "age" not in page.table("totals-overview")
    assert page.table("means-overview")["age"]["Mean before"] == f"{141 / 7:.4g}"
