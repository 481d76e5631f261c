import numpy as np
import pytest

from emendo.methods.compiled import BLOCK_ROWS
from tests.steps.categories.persons import blanked, capture, file_of, model_of, workers
from tests.support import detect, impute, load

COVARIATES = "age sex children education occupation"
YOUNG = {"age": 18, "sex": "Female", "children": 0, "education": "High School"}


@pytest.fixture(scope="module")
def persons():
    return load("persons-raw")


@pytest.fixture(scope="module")
def model(persons):
    return model_of(persons, "marital activity", COVARIATES)


def test_widowed_at_18_is_flagged_even_before_the_other_questions_are_asked(model):
    for record in (YOUNG, {"age": 18}):
        field = capture(model, **record, marital="Widowed")["marital"]
        assert field.reason == "unlikely_code"
        assert field.probabilities[0].code == "Never Married"
    assert not capture(model, age=80, marital="Widowed")["marital"].flagged
    assert not capture(model, marital="Widowed")["marital"].flagged


def test_true_answers_are_seldom_flagged_and_no_code_is_wiped_out(model, persons):
    found = detect(model, persons)
    for target in ("marital", "activity"):
        flags = found[f"{target}_flag"]
        assert flags.mean() < 0.002
        assert flags.groupby(persons[target]).mean().max() < 0.02
        assert found[f"{target}_weight"][flags == 1].max() < 0.5
        assert found[f"{target}_weight"].median() > 0.99


def test_a_record_is_judged_alike_wherever_it_is_in_a_long_file(model, persons):
    some = persons[:1000]
    rows = np.arange(BLOCK_ROWS + 1500) % len(some)
    long = some.iloc[rows].reset_index(drop=True).assign(id=np.arange(len(rows)).astype(str))
    alone = detect(model, some)["marital_weight"].to_numpy()
    assert np.array_equal(detect(model, long)["marital_weight"], alone[rows], equal_nan=True)


def test_the_mode_is_as_accurate_as_rparts(persons):
    true = load("persons-true")["marital"]
    filled = impute(model_of(persons, "marital", COVARIATES, "mode"), persons)["marital"]
    assert (filled == true)[persons["marital"].isna() & true.notna()].mean() > 0.595 - 0.015


def test_a_code_that_is_rare_everywhere_is_not_flagged():
    frame = workers(5000)
    frame.loc[[3, 700, 4000], "work"] = "astronaut"
    assert detect(model_of(frame, "work", "age region"), frame)["work_flag"].sum() == 0


def test_an_unlikely_code_is_queried_and_never_donates_but_stays_as_reported():
    frame = file_of(x=[0] * 2000 + [1] * 2000, y=["b"] + ["a"] * 1999 + ["b"] * 2000)
    model = model_of(frame, "y", "x")
    assert detect(model, frame[:1])["y_reason"][0] == "unlikely_code"
    edited = impute(model, frame[:1], replace_flagged=True)
    assert (edited["y"][0], edited["y_status"][0]) == ("b", "reported")
    assert set(impute(model, file_of(x=[0] * 20_000, y=[None] * 20_000))["y"]) == {"a"}
    assert detect(model_of(frame, "y", "x", unlikely_below=0), frame)["y_flag"].sum() == 0


def test_probabilities_are_the_leafs_shares_given_the_reported_targets():
    frame = file_of(a=[*"xxxxxxxxyy"], b=[*"ppppppqqqq"])
    model = model_of(frame, "a b", "")
    for reported, expected in [("q", {"x": 0.5, "y": 0.5}), (None, {"x": 0.8, "y": 0.2})]:
        field = capture(model, a=None, b=reported)["a"]
        assert {p.code: p.probability for p in field.probabilities} == expected


def test_a_code_outside_the_list_is_invalid_and_a_new_one_is_not_judged():
    frame = blanked(workers(100), work=0.1)
    closed = {"variables": {"work": {"levels": ["employed", "home", "retired"]}}}
    assert (
        capture(model_of(frame, "work", "age", spec=closed), work="x")["work"].reason == "invalid"
    )
    assert not capture(model_of(frame, "work", "age"), work="x")["work"].checked


@pytest.mark.parametrize("records", [1, 2, 3, 11])
@pytest.mark.parametrize("options", [{"folds": 10}, {"test_share": 0.9, "min_leaf_size": 1}])
def test_a_handful_of_records_and_an_empty_covariate_still_fit(records, options):
    frame = file_of(x=range(records + 1), empty=np.nan, y=[None, *"abababababa"[:records]])
    assert impute(model_of(frame, "y", "x empty", **options), frame)["y"][0] in ("a", "b")
