import numpy as np
import pandas as pd
import pytest

from tests.interviews import edit
from tests.support import detect, fit, impute, spec_for

TARGETS = ["works", "age", "pay", "sector"]
VARIABLES = {
    "age": {"type": "integer"},
    "pay": {"applicable_if": 'works == "yes"'},
    "sector": {"applicable_if": 'works == "yes"'},
}


def persons(count=500):
    random = np.random.default_rng(0)
    age, sector = random.integers(18, 80, count) * 1.0, random.choice(["bank", "farm"], count)
    pay = (np.where(sector == "bank", 900, 200) * age * random.lognormal(0, 0.1, count)).round(2)
    frame = pd.DataFrame({"id": np.arange(count).astype(str), "works": "yes", "age": age})
    frame = frame.assign(pay=pay, sector=sector)
    frame.loc[age > 64, ["works", "pay", "sector"]] = "no", np.nan, None
    return frame


TRUE = persons()
RAW = TRUE.assign(**{t: TRUE[t].mask(TRUE.index % 7 == k) for k, t in enumerate(TARGETS)})
RAW.loc[::50, ["works", "pay", "sector"]] = None, np.nan, None


@pytest.fixture(scope="module", params=["best_guess", "draw"])
def model(request):
    step = {"targets": TARGETS, "imputation": request.param}
    return fit(spec_for(RAW, step, variables=VARIABLES), RAW)


def test_a_step_of_mixed_types_names_no_method_and_draws_by_default():
    step = fit(spec_for(RAW, {"targets": ["age", "works"]}), RAW).info.steps[0]
    assert (step.method, step.imputation) == ("joint", "draw")


def test_a_drawn_number_names_its_donor_and_a_drawn_code_has_no_such_column():
    filled = impute(fit(spec_for(RAW, {"targets": ["age", "works"]}), RAW), RAW)
    drawn = filled[RAW["age"].isna()]
    assert drawn["age"].tolist() == RAW.set_index("id")["age"][drawn["age_donor"]].tolist()
    assert "works_donor" not in filled


def test_a_gap_in_a_category_target_is_not_noted_as_a_missing_covariate(model):
    assert not detect(model, RAW)["pay_note"].str.contains("missing_covariate").any()


def test_numbers_and_categories_predict_each_other_and_skips_hold(model):
    filled = impute(model, RAW)
    assert filled["pay"].notna().equals(filled["works"] == "yes")
    assert filled["sector"].notna().equals(filled["works"] == "yes")
    assert (filled["works"] == TRUE["works"])[RAW["works"].isna()].mean() > 0.95
    for name, other in (("sector", "pay"), ("pay", "sector")):
        gaps = RAW[name].isna() & RAW[other].notna()
        if name == "pay":
            assert np.abs(np.log(filled["pay"] / TRUE["pay"]))[gaps].mean() < 0.2
        else:
            assert (filled["sector"] == TRUE["sector"])[gaps].mean() > 0.95


def test_a_wrong_unit_is_flagged_and_the_lower_pay_of_a_sector_is_not(model):
    row = TRUE["pay"].idxmin()
    found = detect(model, TRUE.assign(pay=TRUE["pay"].mask(TRUE.index == row, lambda x: x * 1000)))
    assert np.flatnonzero(found["pay_flag"]).tolist() == [row]


def test_capture_gives_the_joint_models_probabilities(model):
    record = {"id": "new", "works": "yes", "age": 40, "pay": 36_000, "sector": None}
    field = edit(model, record, complete=True)["fields"]["sector"]
    likeliest = field["probabilities"][0]
    assert field["suggested"] == likeliest["code"] == "bank" and likeliest["probability"] > 0.9


def test_the_tail_that_the_editor_calls_extreme_is_among_the_donors():
    pay = np.exp(6 + np.random.default_rng(0).standard_t(6, 600) / 2).round(2)
    frame = pd.DataFrame({"id": np.arange(600).astype(str), "pay": pay})
    model = fit(spec_for(frame, {"targets": ["pay"], "imputation": "draw"}), frame)
    extreme = pay[detect(model, frame)["pay_reason"] == "extreme"]
    assert len(extreme) and np.isin(extreme, model.steps[0].imputers[0].donors.values).mean() > 0.5


def test_only_a_model_that_draws_stores_respondents_values(model):
    stored = [array.ravel() for array in model.arrays().values() if array.dtype.kind == "f"]
    share = np.isin(RAW["pay"].dropna(), np.concatenate(stored)).mean()
    assert share > 0.9 if model.steps[0].plan.imputer.uses_donors else share == 0


@pytest.mark.parametrize(
    ("targets", "imputation", "weakens"),
    [
        (["age", "pay"], "regression", True),
        (["age"], "regression", False),
        (["age", "pay"], "draw", False),
        (["works", "sector"], "probability", False),
    ],
)
def test_a_step_knows_whether_its_targets_predict_each_other(targets, imputation, weakens):
    spec = spec_for(RAW, {"targets": targets, "imputation": imputation}, variables=VARIABLES)
    assert fit(spec, RAW).steps[0].weakens_relations == weakens
