import numpy as np
import pandas as pd
import pytest

from tests.authoring.drafting.drafts import drafted, edited_by_draft, option

ROWS = 500


def persons():
    generator = np.random.default_rng(0)
    age = generator.integers(0, 80, ROWS)
    job = pd.Series(generator.choice(["employed", "idle", "student"], ROWS)).where(age >= 16)
    hours = pd.Series(generator.integers(20, 50, ROWS)).where(job == "employed")
    sex, pay = generator.choice(["f", "m"], ROWS), generator.lognormal(7, 0.4, ROWS).round()
    return pd.DataFrame({"age": age, "sex": sex, "job": job, "hours": hours, "pay": pay})


def test_those_under_16_are_given_no_job_and_no_hours(workspace):
    frame = persons()
    working = frame["hours"].notna()
    frame.loc[frame.index[working][:6], "hours"] = np.nan
    assert option(drafted(workspace, frame), "applicable_if") == {
        "job": "age >= 16",
        "hours": 'job == "employed"',
    }
    edited = edited_by_draft(workspace, frame)
    assert edited["job"].notna().equals(frame["age"] >= 16)
    assert edited["hours"].notna().equals(working)


@pytest.mark.parametrize(
    ("asked", "condition"),
    [
        ("sex == 'f' and 15 <= age < 50", 'age >= 15 and age < 50 and sex == "f"'),
        ("job != 'idle' and age >= 16", 'job != "idle"'),
        ("age >= 16", "age >= 16"),
        ("debt > 0", "debt > 0"),
        ("score > 0.25", "score > 0.25"),
    ],
)
def test_a_condition_is_read_from_the_blanks(workspace, asked, condition):
    frame = persons().assign(debt=lambda f: f["pay"] * (f.index % 3 > 0))
    frame["score"] = np.random.default_rng(1).integers(0, 16, ROWS) / 8
    frame["answer"] = pd.Series(["a", "b"] * (ROWS // 2)).where(frame.eval(asked))
    found = option(drafted(workspace, frame), "applicable_if")["answer"]
    assert sorted(found.split(" and ")) == sorted(condition.split(" and "))


def test_non_response_is_no_skip_even_if_it_depends_on_other_answers(workspace):
    generator, frame = np.random.default_rng(1), persons()[["age", "sex", "pay"]]
    for k in range(20):
        chance = 0.05 + 0.35 * frame["age"] / 80
        frame[f"x{k}"] = np.where(generator.random(ROWS) < chance, np.nan, generator.random(ROWS))
    spec = drafted(workspace, frame)
    assert not option(spec, "applicable_if") and not option(spec, "not_applicable_codes")


def test_a_skip_with_exceptions_removes_no_answer_and_fills_no_blank(workspace):
    frame = persons().drop(columns="hours")
    frame.loc[frame.index[frame["age"] < 12][:5], "job"] = "employed"
    assert edited_by_draft(workspace, frame)["job"].equals(frame["job"])
    assert 'But for 5 answers, job has applicable_if = "age >= 16"' in workspace.read("spec.toml")


@pytest.mark.parametrize("blank", [np.nan, "NA"])
def test_a_question_asked_of_few_is_checked_but_not_filled(workspace, blank):
    frame = persons()[["age", "pay"]]
    fees = np.random.default_rng(2).lognormal(9, 0.2, ROWS).round()
    fees[0] *= 1000
    frame["fee"] = pd.Series(fees, dtype=object).where(frame.index % 5 == 0, blank)
    statuses = edited_by_draft(workspace, frame)["fee_status"]
    assert statuses.value_counts().to_dict() == {
        "not_applicable": 400,
        "reported": 99,
        "corrected": 1,
    }


def test_a_blank_section_is_filled_only_if_its_total_shows_that_it_applies(workspace):
    values = np.random.default_rng(3).lognormal(6, 0.5, (ROWS, 12)).round()
    frame = pd.DataFrame(values, columns=list("abcdefghijkl")).eval("total = a + b + c")
    frame.loc[:59, ["a", "b", "c"]] = frame.loc[100:159, ["j", "k", "l"]] = np.nan
    assert list(option(drafted(workspace, frame), "not_applicable_codes")) == ["j", "k", "l"]


@pytest.mark.parametrize("every", [20, 3])
def test_skips_are_found_and_children_stay_children_when_ages_are_missing(workspace, every):
    true = persons()
    true["school"] = pd.Series(["a", "b"] * (ROWS // 2)).where(true["age"] >= 3)
    frame = true.assign(age=true["age"].mask(true.index % every == 0))
    assert frame["age"].isna().sum() > frame["school"].isna().sum()
    assert option(drafted(workspace, frame), "applicable_if") == {
        "job": "age >= 16",
        "hours": 'job == "employed"',
        "school": "age >= 3",
    }
    edited = edited_by_draft(workspace, frame)
    assert (edited["job"].notna() != true["job"].notna()).sum() <= 1


def test_a_question_without_gaps_is_imputed_where_a_later_file_has_some(workspace):
    frame = persons()
    frame["pay"] *= frame["job"].map({"employed": 9, "idle": 3}).fillna(1)
    edited_by_draft(workspace, frame)
    frame.assign(job=frame["job"].mask(frame.index < 50)).to_csv("later.csv", index=False)
    workspace.run("impute m later.csv -o out.csv")
    assert pd.read_csv("out.csv")["job"].notna().equals(frame["age"] >= 16)
