"""Ratio, regression and historic imputation."""

import numpy as np
import pandas as pd
import pytest

from emendo_client.errors import InvalidSpec
from tests import support
from tests.steps.imputers.firms import PREVIOUS, fill, firms, fit, step, with_gaps, with_ids

FLAG_NOTHING = {"psi": "least_squares", "threshold": 0.1}


@pytest.mark.parametrize("imputation", ["ratio", "regression"])
def test_a_gross_value_on_an_exact_line_is_replaced_by_the_line(imputation):
    frame = with_ids(x=range(1, 9), y=[2, 4, 6, 8, 10, 12, 14, 900])
    assert support.impute(fit(frame, imputation), frame, replace_flagged=True).y[7] == 16


def test_the_ratio_is_that_of_the_weighted_totals():
    frame = with_ids(x=[1, 2, 4, 10], y=[3.5, 4, 6, None], w=[2, 1, 3, 1])
    filled = fill(frame, "ratio", weight="w", robust_tree=FLAG_NOTHING)
    assert filled.y[3] == pytest.approx(10 * (7 + 4 + 18) / (2 + 2 + 12))


def test_a_ratio_neither_learns_from_a_size_of_zero_nor_serves_it():
    filled = fill(with_ids(x=[1, 2, 3, 0, 0, 5], y=[2, 4, 6, 5, None, None]), "ratio")
    assert (filled.y_status[4], filled.y[5]) == ("unresolved", 10)


def test_a_ratio_without_a_number_to_go_by_is_refused():
    with pytest.raises(InvalidSpec, match="needs a numeric covariate"):
        fit(firms(20), "ratio", covariates=["region"])


def test_regression_matches_weighted_least_squares():
    frame = with_gaps(firms(50)).assign(w=np.arange(50) % 4 + 1.0)
    filled = fill(frame, "regression", weight="w", transform="none", robust_tree=FLAG_NOTHING)
    matrix = np.column_stack([np.ones(50), frame.x, frame.region == "N"])
    roots = np.sqrt(frame.w.to_numpy()) * frame.y.notna().to_numpy()
    slopes = np.linalg.lstsq(matrix * roots[:, None], frame.y.fillna(0) * roots)[0]
    assert filled.y[::5].tolist() == pytest.approx(matrix[::5] @ slopes)


@pytest.mark.parametrize("curve", [lambda x: 3 * x - 40, lambda x: 2 * x**1.5])
def test_regression_finds_the_scale_on_which_the_relation_is_straight(curve):
    true = firms(100).assign(y=lambda frame: curve(frame.x))
    assert fill(with_gaps(true), "regression").y.tolist() == pytest.approx(true.y.tolist())


def test_regression_names_and_drops_a_covariate_that_doubles_another():
    frame = with_gaps(firms(60)).assign(twice=lambda frame: 2 * frame.x)
    model = fit(frame, "regression", covariates=["x", "twice"], transform="log")
    assert any("leaves out twice" in notice for notice in model.info.notices)
    alone = fill(frame, "regression", covariates=["x"], transform="log")
    assert support.impute(model, frame).y.tolist() == pytest.approx(alone.y.tolist())


def test_regression_serves_an_unseen_code_and_a_missing_covariate():
    model = fit(firms().drop(columns="last"), "regression")
    new = with_ids(x=[100, 100, 100, None], region=["N", "W", "S", None], y=np.nan)
    north, unseen, south, unknown = support.impute(model, new).y
    assert north < unseen < south
    assert unknown == pytest.approx(firms().y.mean(), rel=0.1)


@pytest.mark.parametrize("residual", ["none", "normal", "observed"])
def test_values_far_below_the_line_do_not_inflate_the_imputations(residual):
    true = firms(4000)
    true.loc[np.random.default_rng(1).random(4000) < 0.03, "y"] /= 1000
    options = {"residual": residual}
    filled = fill(
        with_gaps(true, 2), "regression", options, robust_tree=FLAG_NOTHING, transform="log"
    )
    assert filled.y[::2].sum() == pytest.approx(true.y[::2].sum(), rel=0.15)


@pytest.mark.parametrize("imputation", ["ratio", "regression"])
@pytest.mark.parametrize("residual", ["normal", "observed"])
def test_a_residual_restores_the_scatter(imputation, residual):
    rng = np.random.default_rng(4)
    x = rng.uniform(90, 110, 2000)
    frame = with_gaps(with_ids(x=x, y=2 * x + rng.normal(0, 10, 2000)), 2)
    errors = (fill(frame, imputation, {"residual": residual}).y - 2 * x)[::2]
    assert (errors.mean(), errors.std()) == pytest.approx((0, 10), abs=1)


def test_regression_keeps_the_zeros_of_a_class_that_has_nothing_else():
    frame = firms()
    frame.loc[frame.region == "S", "y"] = 0.0
    filled = fill(with_gaps(frame), "regression", {"residual": "normal"})
    assert (filled.y == 0).tolist() == (frame.region == "S").tolist()


def panel():
    """The north has risen by a half. The south has one return, and the east none."""
    last = [10.0, 20, 30, 40, 50, 60, 70, 80, 90, np.nan]
    y = [15, 30, 45, 60, 75, None, 105, None, None, None]
    return with_ids(region=[*"NNNNNNSSEN"], last=last, y=y)


def test_historic_applies_the_trend_and_leaves_a_birth_to_the_next_step():
    frame = panel()
    steps = step(frame, "historic", covariates=[]), step(frame, "mean", covariates=[])
    filled = support.impute(
        support.fit(support.spec_for(frame, *steps, variables=PREVIOUS), frame), frame
    )
    assert filled.y[[5, 7, 8, 9]].tolist() == [90, 120, 135, 55]


@pytest.mark.parametrize("by", [[], ["region"]])
def test_an_expected_trend_serves_only_a_class_with_too_few_returns(by):
    expected = [{"codes": {"region": code}, "ratio": 1.1} for code in "NS"] + [{"ratio": 9}]
    options = {"expected_trends": expected}
    filled = fill(panel(), "historic", options, variables=PREVIOUS, covariates=[], by=by)
    assert filled.y[[5, 7, 8]].tolist() == [90, 88, 135]


@pytest.mark.parametrize("options", [{"trend": "none"}, {"min_pairs": 50}])
def test_without_a_trend_the_last_value_is_carried_forward(options):
    model = fit(panel(), "historic", options, variables=PREVIOUS)
    assert support.impute(model, panel()).y[5] == 60
    assert any("carried forward" in notice for notice in model.info.notices) != ("trend" in options)


def test_the_trend_does_not_learn_from_last_periods_imputations():
    frame = pd.concat([panel(), with_ids(region="N", last=[900.0], y=50).assign(id="made")])
    frame["last_status"] = ["reported"] * 9 + [None, "imputed"]
    assert fill(frame, "historic", variables=PREVIOUS).y[5] == 90


@pytest.mark.parametrize(
    ("expected", "message"),
    [
        ({}, "ratio: It is needed"),
        ({"ratio": -1}, "ratio: -1 is not allowed"),
        ({"ratio": 1, "codes": {"regio": "N"}}, 'Did you mean "region"'),
        ({"ratio": 1, "codes": {"region": "W"}}, 'No record has region "W"'),
    ],
)
@pytest.mark.parametrize("least", [1, 50])
def test_a_wrong_expected_trend_is_refused(expected, message, least):
    options = {"expected_trends": [expected], "min_pairs": least}
    with pytest.raises(InvalidSpec, match=message):
        fit(panel(), "historic", options, variables=PREVIOUS)


@pytest.mark.parametrize("by", [[], ["region"]])
def test_a_ratio_after_a_zero_is_that_of_the_others_who_had_one(by):
    frame = firms(60).assign(region=["tiny"] * 4 + ["N"] * 56, last=lambda frame: frame.x)
    idle = frame.index % 2 == 0
    frame["last"], frame["y"] = frame["last"].mask(idle, 0), frame.x * np.where(idle, 0.01, 2)
    filled = fill(with_gaps(frame), "ratio", variables=PREVIOUS, by=by, robust_tree=FLAG_NOTHING)
    assert filled.y.tolist() == pytest.approx(frame.y.tolist())


@pytest.mark.parametrize("imputation", ["ratio", "historic"])
@pytest.mark.parametrize("residual", ["normal", "observed"])
def test_a_draw_is_negative_only_if_a_respondent_is_and_keeps_its_mean(imputation, residual):
    frame = firms(400, spread=0.8).assign(y=lambda frame: frame["last"], last=lambda f: f.x)
    small = with_ids(x=[5.0] * 20_000, last=5.0, region="N", y=np.nan)
    for first, signed in ((1.0, False), (-1.0, True)):
        frame.loc[0, "y"] = first
        options = {"residual": residual}
        model = fit(frame, imputation, options, variables=PREVIOUS, robust_tree=FLAG_NOTHING)
        drawn = support.impute(model, small).y
        assert (drawn.min() < 0) == signed
        assert drawn.mean() == pytest.approx(5 * frame.y.sum() / frame.x.sum(), rel=0.08)
