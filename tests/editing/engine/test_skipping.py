import numpy as np
import pandas as pd
import pytest

from tests.editing.surveys import TREE, blank, persons
from tests.interviews import edit, records_of
from tests.support import detect, fit, impute, spec_for

TRUE = persons()
VARIABLES = {
    "age": {"type": "integer", "minimum": 0},
    "marital": {"applicable_if": "age >= 16"},
    "spouse_age": {"type": "integer", "applicable_if": 'marital == "married"'},
}
# The steps come in the opposite order to the questions, which must not matter.
STEPS = (
    {"targets": ["spouse_age"], "covariates": ["age"], "imputation": "donor", **TREE},
    {"targets": ["marital"], "covariates": ["age"]},
    {"targets": ["age"], "imputation": "donor", "zeros": "pooled", **TREE},
)


@pytest.fixture(scope="module")
def model():
    return fit(spec_for(TRUE, *STEPS, variables=VARIABLES), TRUE)


def person(**answers):
    blanks = {"school": "no", "age": np.nan, "marital": None, "spouse_age": np.nan}
    return pd.DataFrame([{"id": "new", **blanks, **answers}])


def test_a_blank_behind_a_closed_question_is_not_applicable(model):
    filled = impute(model, person(age=9.0)).iloc[0]
    assert filled[["marital_status", "spouse_age_status"]].tolist() == ["not_applicable"] * 2


def test_an_answer_to_a_closed_question_fails(model):
    child = person(age=9.0, marital="single")
    assert detect(model, child)["marital_reason"].item() == "should_be_skipped"
    assert impute(model, child).iloc[0][["marital", "marital_status"]].tolist() == [
        "single",
        "unresolved",
    ]
    replaced = impute(model, child, replace_flagged=True).iloc[0]
    assert pd.isna(replaced["marital"]) and replaced["marital_status"] == "not_applicable"


def test_a_not_applicable_cell_behind_an_open_question_is_imputed(model):
    filled = impute(model, person(age=40.0, marital_status="not_applicable"))
    assert filled["marital_status"].item() == "imputed"


def test_an_imputed_age_opens_or_closes_the_later_questions_in_files_and_in_capture():
    frame = TRUE.iloc[:80].assign(age=np.nan, marital=None, spouse_age=np.nan)
    # The fit sees that adults leave out all three too, so the blanks do not show a child.
    model = fit(spec_for(TRUE, *STEPS, variables=VARIABLES), pd.concat([frame, TRUE.iloc[80:]]))
    filled = impute(model, frame, replace_flagged=True)
    adult, married = filled["age"] >= 16, filled["marital"] == "married"
    assert 0 < married.sum() < adult.sum() < len(frame)
    assert filled["marital"].notna().equals(adult) and filled["spouse_age"].notna().equals(married)
    names = ["age", "marital", "spouse_age"]
    for record, expected in zip(records_of(frame), records_of(filled[names]), strict=True):
        fields = edit(model, record)["fields"]
        assert {name: fields[name]["suggested"] for name in names} == expected


@pytest.mark.parametrize("imputation", ["donor", "mean"])
def test_an_imputed_age_never_closes_a_question_that_was_answered(imputation):
    young = TRUE[TRUE["age"] < 22]
    steps = [*STEPS[:2], {**STEPS[2], "imputation": imputation}]
    frame = blank(TRUE[TRUE["marital"] == "single"], "age", np.s_[:])
    filled = impute(fit(spec_for(TRUE, *steps, variables=VARIABLES), young), frame, True)
    assert (filled["age"] >= 16).all() and set(filled["marital_status"]) == {"reported"}
    assert imputation == "mean" or (filled["age"] > 16).mean() > 0.6


def test_that_a_question_does_not_apply_is_itself_a_predictor():
    step = {"targets": ["age"], "covariates": ["marital"], "imputation": "donor", **TREE}
    model = fit(
        spec_for(TRUE, step, variables={"marital": {"applicable_if": 'school == "no"'}}), TRUE
    )
    pupils = blank(TRUE[TRUE["school"] == "yes"], "age", np.s_[:])
    assert impute(model, pupils)["age"].max() < 16


@pytest.mark.parametrize("later", [{}, {"spouse_age": 41}])
def test_a_misspelt_code_is_queried_and_does_not_close_the_next_question(model, later):
    for number in range(10):  # Whichever code is imputed in its place.
        record = {"id": f"N{number}", "age": 40, "marital": "marreid", **later}
        fields = edit(model, record, ranges=True)["fields"]
        assert (fields["marital"]["flagged"], fields["marital"]["meant"]) == (True, "married")
        assert fields["spouse_age"]["reason"] == ("" if later else "not_asked")


def test_a_new_code_that_is_confirmed_closes_the_question_and_excuses_no_other_code(model):
    record = {"age": 40, "marital": "widowed"}
    field = edit(model, record)["fields"]["marital"]
    assert field["flagged"] and "meant" not in field
    confirmed = {"acknowledged": [field["warning_key"]], "ranges": True}
    fields = edit(model, record, **confirmed)["fields"]
    assert fields["marital"]["reason"] == "acknowledged"
    assert fields["spouse_age"]["reason"] == "not_applicable"
    assert edit(model, record | {"marital": "marreid"}, **confirmed)["fields"]["marital"]["flagged"]


def test_in_a_file_a_new_code_costs_no_answer_and_stands_beside_a_blank(model):
    filled = impute(model, person(age=40.0, marital="marreid", spouse_age=41.0), True).iloc[0]
    assert filled[["marital", "spouse_age"]].tolist() == ["married", 41]
    filled = impute(model, person(age=40.0, marital="widowed"), True).iloc[0]
    assert filled[["marital_status", "spouse_age_status"]].tolist() == [
        "reported",
        "not_applicable",
    ]


def test_a_model_that_saw_no_codes_queries_none():
    model = fit(spec_for(TRUE, variables=VARIABLES))
    fields = edit(model, {"age": 40, "marital": "single"}, ranges=True)["fields"]
    assert not fields["marital"]["flagged"] and fields["spouse_age"]["reason"] == "not_applicable"


def workers(rows=1500, seed=0):
    """Only the blank job tells a child from an adult."""
    generator = np.random.default_rng(seed)
    age = generator.integers(0, 64, rows).astype(float)
    job = pd.Series(generator.choice(["employed", "idle"], rows)).where(age >= 16)
    return pd.DataFrame({"id": np.arange(rows).astype(str), "age": age, "job": job})


def workers_model(frame, imputation="donor", **job):
    variables = {"age": {"type": "integer"}, "job": {"applicable_if": "age >= 16", **job}}
    steps = {"targets": ["age"], "imputation": imputation, **TREE}, {"targets": ["job"]}
    return fit(spec_for(frame, *steps, variables=variables), frame)


@pytest.mark.parametrize("unanswered", [0, 0.1, 0.4])
def test_a_blank_question_makes_a_missing_age_a_childs_as_often_as_it_truly_is(unanswered):
    true, generator = workers(4000), np.random.default_rng(1)
    frame = true.assign(job=true["job"].mask(generator.random(len(true)) < unanswered))
    frame.loc[::3, "age"] = np.nan
    filled = impute(workers_model(frame), frame)
    unknown = frame["age"].isna() & frame["job"].isna()
    by_bayes = 0.25 / (0.25 + 0.75 * unanswered)
    assert (filled["age"][unknown] < 16).mean() == pytest.approx(by_bayes, abs=0.06)
    assert filled["job"].notna().equals(filled["age"] >= 16)


def test_those_who_leave_out_both_the_age_and_the_job_are_not_all_made_children():
    frame = workers()
    frame.loc[::3, ["age", "job"]] = np.nan
    filled = impute(workers_model(frame), frame)
    assert (filled["age"][::3] < 16).mean() == pytest.approx(0.25, abs=0.06)


def test_a_record_without_any_answer_is_no_childs_even_if_the_fit_saw_no_gaps():
    frame = workers().assign(tenure=["own", "rent"] * 750)
    variables = {"age": {"type": "integer"}, "job": {"applicable_if": "age >= 16"}}
    steps = {"targets": ["age"], "imputation": "donor", **TREE}, {"targets": ["job", "tenure"]}
    model = fit(spec_for(frame, *steps, variables=variables), frame)
    empty = frame.assign(age=np.nan, job=None)
    assert (impute(model, empty)["age"] < 16).mean() > 0.99
    assert (impute(model, empty.assign(tenure=None))["age"] < 16).mean() < 0.3


def test_where_skips_have_a_code_only_the_code_is_a_sign_of_a_child():
    frame = workers().fillna({"job": "-8"})
    model = workers_model(frame, not_applicable_codes=["-8"])
    assert (impute(model, frame.assign(age=np.nan, job="-8"))["age"] < 16).mean() > 0.99
    assert (impute(model, frame.assign(age=np.nan, job=None))["age"] < 16).mean() < 0.3


def test_the_evidence_of_a_blank_gives_one_result_in_a_file_and_in_capture():
    model, frame = workers_model(workers()), workers().head(30).assign(age=np.nan, job=None)
    suggested = [edit(model, record)["fields"]["age"]["suggested"] for record in records_of(frame)]
    assert suggested == impute(model, frame)["age"].tolist() and max(suggested) < 16


def test_blanks_are_evidence_in_households_whatever_the_order_of_the_members():
    true = workers(600).assign(home=lambda f: (f.index // 3).astype(str))
    variables = {"age": {"type": "integer"}, "job": {"applicable_if": "age >= 16"}}
    steps = {"targets": ["age"], "imputation": "donor", **TREE}, {"targets": ["job"]}
    model = fit(spec_for(true, *steps, variables=variables, group="home"), true)
    frame = true.assign(age=true["age"].mask(true.index % 3 > 0))
    filled, backwards = impute(model, frame), impute(model, frame[::-1].reset_index(drop=True))
    assert filled["age"].tolist() == backwards["age"].tolist()[::-1]
    assert ((filled["age"] < 16) == (true["age"] < 16)).mean() > 0.98
