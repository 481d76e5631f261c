"""Data that were collected with another version of the form keep their answers."""

import pandas as pd
import pytest

import emendo
from emendo.authoring.forms import draft as drafting
from tests.authoring.forms.building import CHOICES, drafted, row, xlsform

FORM = xlsform(
    row("today", "today"),
    row("end", "end"),
    row("select_one yn", "owns", required="yes"),
    row("integer", "cows", required="yes", relevant="${owns} = 'yes'", constraint=". < 50"),
    row("select_one yn", "milks", required="yes", relevant="${cows} > 0"),
    row("date", "bought", constraint=". <= today()"),
    row("calculate", "legs", calculation="4 * ${cows}"),
)


def interviews():
    rows = [
        {"_id": k, "today": "2024-05-01", "end": "2024-05-02T10:00:00.000-05:00", "owns": "no"}
        | ({"owns": "yes", "cows": 1 + k % 9, "milks": "yes"} if k < 30 else {})
        | {"bought": "2024-04-01", "legs": 4 * (1 + k % 9) if k < 30 else "NaN"}
        for k in range(40)
    ]
    return pd.DataFrame(rows, dtype=object)


def draft_of(workspace, data, form=FORM):
    workspace.write("form.xlsx", form)
    data.to_csv("export.csv", index=False)
    return emendo.local().draft("export.csv", form="form.xlsx")


def severities(draft):
    return {rule["name"]: rule.get("severity", "hard") for rule in draft["rules"]}


def test_a_few_contradictions_leave_the_form_as_it_is(workspace):
    data = interviews()
    data.loc[:1, "owns"], data.loc[2:3, "cows"], data.loc[4:12, "milks"] = "no", 60, None
    draft = draft_of(workspace, data.drop(columns="legs"))
    assert not draft.notices and set(severities(draft).values()) == {"hard"}
    assert not any(draft["variables"][name].get("optional") for name in ("cows", "milks"))


def test_a_skip_that_many_answers_contradict_is_dropped_alone(workspace):
    data = interviews()
    data.loc[:3, "owns"] = "no"
    draft = draft_of(workspace, data)
    cows, milks, legs = (draft["variables"][name] for name in ("cows", "milks", "legs"))
    assert "applicable_if" not in cows and cows["optional"]
    assert "applicable_if" in milks and "formula" in legs
    assert [n[:49] for n in draft.notices] == ["cows has 4 of its 30 answers where the form skips"]


def test_a_multiple_choice_that_nobody_answered_may_be_empty(workspace):
    form = xlsform(row("integer", "age"), row("select_multiple yn", "risks"))
    data = pd.DataFrame({"age": [30, 40], "risks": None, "risks/yes": None, "risks/no": None})
    assert draft_of(workspace, data, form)["variables"]["risks"]["allow_empty"]


def test_a_constraint_and_a_calculation_that_many_contradict_change_nothing(workspace):
    data = interviews()
    data.loc[:3, "cows"] = 60
    draft = draft_of(workspace, data)
    assert severities(draft) == {"cows constraint": "soft", "bought constraint": "hard"}
    assert draft["variables"]["legs"]["fixed"] and "formula" not in draft["variables"]["legs"]


@pytest.mark.parametrize("blank", [None, "NA"])
def test_a_required_question_that_is_mostly_blank_is_not_imputed(workspace, blank):
    data = interviews()
    data.loc[:19, "milks"] = blank
    milks = draft_of(workspace, data)["variables"]["milks"]
    assert milks["optional"] and "applicable_if" in milks and "missing_codes" not in milks


def test_today_is_the_day_on_which_the_interview_ended(workspace):
    data = interviews()
    data.loc[0, "bought"] = "2024-05-02"
    assert draft_of(workspace, data)["rules"][1]["check"].endswith("bought <= end")
    assert drafted(FORM)["rules"][1]["check"].endswith("bought <= today")


@pytest.mark.full
def test_the_drafted_estimates_read_a_calculation_that_is_nan(workspace):
    workspace.write("form.xlsx", FORM)
    interviews().to_csv("export.csv", index=False)
    workspace.run("init export.csv --form form.xlsx -o m.toml --name m --estimates t.toml")
    workspace.run("fit m.toml export.csv")
    workspace.run("impute m export.csv -o out.csv")
    workspace.run("estimate t.toml out.csv -o table.csv")
    table = pd.read_csv("table.csv")
    legs = table[table.iloc[:, 0] == "legs"]
    assert list(legs.estimate) == pytest.approx([4 * (3 * 45 + 6) / 30])


@pytest.mark.full
def test_a_draft_without_data_is_refitted_on_a_calculation_that_is_nan(workspace):
    workspace.write("form.xlsx", FORM)
    interviews().to_csv("export.csv", index=False)
    workspace.run("init --form form.xlsx -o m.toml --name m")
    workspace.run("fit m.toml export.csv")
    workspace.run("impute m export.csv -o out.csv")
    assert list(pd.read_csv("out.csv").legs_status[29:31]) == ["reported", "not_applicable"]


def test_a_draft_too_large_to_read_loses_its_longest_lists(monkeypatch):
    monkeypatch.setattr(drafting, "SPEC_BYTES", 5_000)
    places = [{"list_name": "place", "name": f"p{k}", "label": "P"} for k in range(1001)]
    rows = row("select_one place", "place"), row("select_one yn", "owns")
    draft = drafted(xlsform(*rows, choices=[*CHOICES, *places]))
    assert len(draft.text) < 5_000 and "leaves out its longest lists" in draft.notices[0]
    assert "levels" not in draft["variables"]["place"]
    assert "level_labels" in draft["variables"]["owns"]


def test_a_question_without_a_name_is_listed_and_the_rest_is_drafted():
    draft = drafted(xlsform(row("integer", "age"), row("select_one yn", label="Drains?")))
    assert list(draft["variables"]) == ["age"]
    assert [part.place for part in draft.untranslated] == ["form.xlsx, row 3, type"]
