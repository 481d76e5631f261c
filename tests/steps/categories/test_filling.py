"""What must hold for every imputer of categories."""

import numpy as np
import pytest

from tests.steps.categories.persons import (
    IMPUTATIONS,
    blanked,
    capture,
    file_of,
    model_of,
)
from tests.support import impute

each_imputation = pytest.mark.parametrize("imputation", IMPUTATIONS)


@each_imputation
def test_a_constant_target_fills_every_gap(imputation):
    frame = file_of(x=range(8), y=["a", "a", None, "a", None, "a", "a", "a"])
    assert set(impute(model_of(frame, "y", "x", imputation), frame)["y"]) == {"a"}


@each_imputation
def test_a_class_with_one_donor_uses_it_and_one_with_none_falls_back(imputation):
    frame = file_of(area=[*"AAAAAAAAAAAA", "B", "B", "C"], y=[*"aaaaaaaaaaaa", "b", None, None])
    model = model_of(frame, "y", "", imputation, step={"by": ["area"]})
    filled = impute(model, frame)
    assert filled["y"][13] == "b"
    assert filled["y_status"][14] == "imputed"
    assert capture(model, area="C", y=None)["y"].notes == ["pooled_class"]


@each_imputation
def test_missing_codes_and_not_applicable_cells_never_donate(imputation):
    frame = file_of(x=range(60), y=["-8"] * 30 + ["-9"] * 20 + ["a"] * 10)
    variables = {"y": {"missing_codes": ["-9"], "not_applicable_codes": ["-8"]}}
    filled = impute(model_of(frame, "y", "x", imputation, {"variables": variables}), frame)
    assert set(filled["y_status"][:30]) == {"not_applicable"}
    assert set(filled["y"][30:]) == {"a"}


@each_imputation
def test_not_applicable_is_an_answer_that_the_other_target_is_matched_on(imputation):
    frame = file_of(
        work=["home"] * 20 + ["job"] * 20 + [None, None, "job", None],
        trade=["-8"] * 20 + ["cook"] * 20 + ["-8", "cook", None, None],
    )
    variables = {"trade": {"not_applicable_codes": ["-8"]}}
    filled = impute(model_of(frame, "work trade", "", imputation, {"variables": variables}), frame)
    assert filled["work"][40:].tolist() == ["home", "job", "job", "job"]
    assert filled["trade"][41:].tolist() == ["cook"] * 3


@each_imputation
def test_targets_that_never_apply_together_are_still_filled(imputation):
    frame = file_of(a=["x"] * 9 + ["-8"] * 9 + [None], b=["-8"] * 9 + ["y"] * 9 + [None])
    variables = {name: {"not_applicable_codes": ["-8"]} for name in "ab"}
    filled = impute(model_of(frame, "a b", "", imputation, {"variables": variables}), frame)
    assert filled.loc[18, ["a", "b"]].tolist() == ["x", "y"]


@each_imputation
def test_codes_that_look_alike_stay_apart(imputation):
    codes = ["01", "1", "NA", "None", "1E3"]
    frame = file_of(x=codes * 21, y=codes * 20 + [None] * 5)
    assert impute(model_of(frame, "y", "x", imputation), frame)["y"].tolist() == codes * 21


@each_imputation
def test_an_unseen_or_missing_covariate_is_noted_and_served(imputation):
    model = model_of(file_of(x=["a", "b", "b"] * 20, y=["p", "q", "q"] * 20), "y", "x", imputation)
    for value in ("new", None):
        field = capture(model, x=value, y=None)["y"]
        assert field.suggested.string_value == "q"
        assert field.notes == ["missing_covariate"]


@each_imputation
def test_design_weights_weigh_the_donors(imputation):
    frame = file_of(y=[None] * 2000 + ["a"] * 6 + ["b"] * 2 + ["c"], w=[1] * 2006 + [9, 9, 0])
    shares = impute(model_of(frame, "y", "", imputation, {"weight": "w"}), frame)["y"][:2000]
    assert "c" not in set(shares)
    assert (shares == "b").mean() == pytest.approx(1 if imputation == "mode" else 0.75, abs=0.03)


@each_imputation
def test_last_periods_code_predicts_this_one(imputation):
    before = np.random.default_rng(1).choice(["a", "b", "c"], 200)
    frame = blanked(file_of(before=before, y=before), y=0.3)
    model = model_of(frame, "y", "", imputation, {"variables": {"y": {"previous": "before"}}})
    assert impute(model, frame)["y"].tolist() == before.tolist()
