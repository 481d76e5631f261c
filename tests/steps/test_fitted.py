"""What surrounds every method: classes, conditions, zeros, codes and types."""

import pandas as pd
import pytest

from tests.editing.surveys import TREE, firms
from tests.support import detect, fit, impute, spec_for

DONOR = {**TREE, "imputation": "donor"}


def classes(**values):
    rows = [(name, value) for name, each in values.items() for value in each]
    frame = pd.DataFrame(rows, columns=["class", "y"]).astype({"y": float})
    return frame.assign(id=[str(row) for row in range(len(frame))])


def test_a_class_with_one_donor_gives_its_value_and_one_with_none_falls_back():
    frame = classes(a=range(30, 50), b=[40.5, None], c=[None])
    filled = impute(
        model := fit(spec_for(frame, {"targets": ["y"], "by": ["class"], **DONOR}), frame), frame
    )
    assert filled["y"].iloc[-2] == 40.5 and filled["y_donor"].iloc[-2] == "20"
    assert filled["y"].iloc[-1] in set(frame["y"]) and filled["y_status"].iloc[-1] == "imputed"
    assert detect(model, frame)["y_note"].iloc[[0, -1]].tolist() == ["", "pooled_class"]
    assert any("class=b; class=c" in notice for notice in model.info.notices)


def test_a_small_class_falls_back_through_each_coarser_one():
    frame = classes(a1=[10] * 20, a2=[None], b1=[500] * 40, c1=[None])
    frame["section"] = frame["class"].str[0]
    step = {"targets": ["y"], "by": [["class"], ["section"]], **TREE}
    filled = impute(fit(spec_for(frame, step), frame), frame)
    assert filled["y"].iloc[[20, -1]].tolist() == [10, pytest.approx(400, abs=100)]


def test_an_unseen_class_is_served_by_the_pooled_fit():
    frame = classes(a=[7] * 20)
    model = fit(spec_for(frame, {"targets": ["y"], "by": ["class"], **TREE}), frame)
    new = classes(z=[700, None])
    assert detect(model, new)["y_flag"].tolist() == [1, 0]
    assert impute(model, new)["y"].tolist() == [700, 7]


def test_where_and_fit_where_choose_who_is_served_and_who_teaches():
    frame = classes(open=[10] * 12 + [None], closed=[None], giant=[900] * 30 + [None])
    step = {"targets": ["y"], "where": 'class != "closed"', "fit_where": 'class == "open"', **TREE}
    filled = impute(fit(spec_for(frame, step), frame), frame)[frame["y"].isna()]
    assert filled["y_status"].tolist() == ["imputed", "unresolved", "imputed"]
    assert filled["y"].dropna().tolist() == [10, 10]


def test_a_later_step_does_not_trust_a_flagged_covariate():
    frame = firms()
    first = {"targets": ["goods"], "covariates": ["size"], **TREE}
    second = {"targets": ["sales"], "covariates": ["goods"], **TREE}
    model = fit(spec_for(frame, first, second), frame)
    typical = frame.iloc[[(frame["sales"] - frame["sales"].median()).abs().argmin()]]
    found = detect(model, typical.assign(goods=typical["goods"] * 1000)).iloc[0]
    assert (found["goods_flag"], found["sales_flag"]) == (1, 0)
    assert found["sales_note"] == "missing_covariate"


def test_an_ordinary_zero_has_full_weight_and_lowers_the_mean_by_its_share():
    frame = classes(a=[0] * 25 + [80] * 75 + [None])
    model = fit(spec_for(frame, {"targets": ["y"], **TREE}), frame)
    assert detect(model, frame)["y_weight"].iloc[:25].tolist() == [1] * 25
    assert impute(model, frame)["y"].iloc[-1] == pytest.approx(60)


def test_a_zero_is_flagged_where_nobody_has_one():
    frame = firms(600)
    model = fit(spec_for(frame, {"targets": ["sales"], "covariates": ["size"], **TREE}), frame)
    assert detect(model, frame.iloc[:1].assign(sales=0.0))["sales_reason"].item() == "unusual_zero"


def test_a_target_that_is_always_zero_is_a_constant():
    frame = classes(a=[0] * 20 + [None])
    model = fit(spec_for(frame, {"targets": ["y"], **TREE}), frame)
    assert impute(model, frame)["y"].iloc[-1] == 0
    assert detect(model, classes(a=[700]))["y_flag"].item() == 1


def test_a_missing_code_is_imputed_and_a_not_applicable_one_is_left_alone():
    frame = classes(a=[*range(-20, -10), *[-9] * 20, *[-8] * 20]).assign(profit=-9.0)
    codes = {"y": {"missing_codes": ["-9"], "not_applicable_codes": ["-8"]}}
    spec = spec_for(frame, {"targets": ["y", "profit"], **DONOR}, variables=codes)
    filled = impute(fit(spec, frame), frame)
    assert set(filled["y"][10:30]) <= set(range(-20, -10))
    assert set(filled["y_status"][30:]) == {"not_applicable"} and not filled["y_changed"][30:].any()
    assert set(filled["profit"]) == {-9} and set(filled["profit_status"]) == {"reported"}


def test_an_integer_imputed_by_a_mean_is_an_integer_and_an_invalid_value_is_replaced():
    frame = classes(a=[1, 2, 2, 3, 3] * 6 + [None, 99])
    variables = {"y": {"type": "integer", "minimum": 0, "maximum": 9}}
    model = fit(spec_for(frame, {"targets": ["y"], **TREE}, variables=variables), frame)
    assert impute(model, frame, replace_flagged=True)["y"].iloc[-2:].tolist() == [2, 2]
    assert impute(model, frame).iloc[-1][["y", "y_status"]].tolist() == [99, "unresolved"]
    assert detect(model, frame)["y_reason"].iloc[-1] == "invalid"


def test_an_ordinal_keeps_the_order_of_its_levels():
    frame = pd.DataFrame({"grade": ["low", "middle", "high"]})
    variables = {"grade": {"type": "ordinal", "levels": ["low", "middle", "high"]}}
    model = fit(spec_for(frame, variables=variables, rules=[{"check": 'grade <= "middle"'}]))
    assert detect(model, frame)["grade_flag"].tolist() == [0, 0, 1]


def test_without_ids_identical_records_get_different_draws():
    frame = classes(a=[*range(100, 130), *[None] * 30]).drop(columns="id")
    filled = impute(fit(spec_for(frame, {"targets": ["y"], **DONOR}), frame), frame)
    assert filled["y"][30:].nunique() > 10


def test_a_value_in_a_failed_hard_rule_never_donates():
    frame = classes(a=[*[10] * 10, *[11] * 10, *[None] * 30]).assign(
        x=[1] * 10 + [-1] * 10 + [1] * 30
    )
    spec = spec_for(frame, {"targets": ["y"], **DONOR}, rules=[{"check": "x * y > 0"}])
    assert set(impute(fit(spec, frame), frame)["y"][20:]) == {10}
