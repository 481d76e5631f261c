"""Few values and heaped values, for every method that a spec can name."""

import numpy as np
import pytest

from tests.steps.imputers.firms import with_ids
from tests.support import detect, fit, impute, spec_for

METHODS = ["robust_tree", "robust_regression", "forward_search", "hidiroglou_berthelot"]
methods = pytest.mark.parametrize("method", METHODS)
GAPS = [np.nan] * 3


def fitted(frame, method, options=None, **step):
    step |= {"targets": ["y"], "covariates": ["x"] * ("x" in frame), method: options or {}}
    return fit(spec_for(frame, step), frame)


def flagged(model, frame):
    return np.flatnonzero(detect(model, frame)["y_flag"]).tolist()


def fees(usual, others, seed=0):
    rest = np.random.default_rng(seed).integers(6, 21, others) * 5000.0
    return [50_000.0] * usual + rest.tolist()


@methods
@pytest.mark.parametrize("imputation", ["mean", "regression", "ratio", "predictive_mean_matching"])
def test_three_points_give_values_in_the_tens_and_a_notice(method, imputation):
    frame = with_ids(x=[40, 41, 43, 20, 90, 60], y=[12, 20, 31, *GAPS])
    model = fitted(frame, method, imputation=imputation)
    assert impute(model, frame, replace_flagged=True)["y"].between(10, 99).all()
    assert "very few values of y (3)" in " ".join(model.info.notices)


@pytest.mark.parametrize(
    ("method", "imputation"),
    [("rules_only", "regression"), ("robust_regression", "mean"), ("forward_search", "mean")],
)
@pytest.mark.parametrize("repeats", [1, 4])
def test_a_steep_slope_in_a_few_close_points_is_not_followed_far(method, imputation, repeats):
    x, y = np.tile([[40, 41, 43, 44], [12, 20, 31, 45]], repeats)
    model = fitted(with_ids(x=x, y=y), method, imputation=imputation)
    assert impute(model, with_ids(x=[20, 90, 60], y=GAPS))["y"].between(4, 140).all()
    assert flagged(model, with_ids(x=[20, 90], y=[15, 50])) == []


@pytest.mark.parametrize("method", ["robust_regression", "forward_search"])
def test_a_proportion_is_followed_any_distance(method):
    model = fitted(with_ids(x=range(11, 19), y=range(22, 38, 2)), method)
    filled = impute(model, with_ids(x=[0.5, 19, 5000], y=GAPS))
    assert filled["y"].tolist() == pytest.approx([1, 38, 10_000])


@methods
@pytest.mark.parametrize(
    "first", [[50, 50, 50, 50, 50], [50, 50, 50, 50, 60], [49, 50, 51, 50, 52]]
)
def test_a_fit_on_five_interviews_warns_only_of_gross_errors(method, first):
    model = fitted(with_ids(y=1000.0 * np.array(first)), method)
    later = with_ids(y=[*fees(50, 56), 5e7])
    found = detect(model, later)
    assert np.flatnonzero(found["y_flag"]).tolist() == [106]
    assert "Too few different values of y" in " ".join(model.info.notices)


@methods
@pytest.mark.parametrize(
    ("usual", "others"), [(138, 113), (80, 171), (200, 51), (240, 11), (14, 6)]
)
@pytest.mark.parametrize("covariate", [False, True])
def test_beside_a_heap_only_a_fee_that_is_far_off_is_flagged(method, usual, others, covariate):
    frame = with_ids(y=fees(usual, others))
    if covariate:
        frame["x"] = np.random.default_rng(1).integers(3, 7, len(frame))
    model = fitted(frame, method)
    assert flagged(model, frame) == []
    assert flagged(model, frame[:2].assign(y=[50, 5e7])) == [0, 1]


def test_many_unchanged_values_do_not_make_every_change_an_error_for_the_tree():
    random = np.random.default_rng(0)
    last = random.lognormal(6, 1, 300)
    y = last * np.where(random.random(300) < 0.7, 1, random.lognormal(0, 0.1, 300))
    frame = with_ids(last=last, y=y * np.where(np.arange(300) < 3, 10, 1))
    step = {"targets": ["y"], "robust_tree": {}, "transform": "log"}
    model = fit(spec_for(frame, step, variables={"y": {"previous": "last"}}), frame)
    assert flagged(model, frame) == [0, 1, 2]


def test_a_published_recipe_is_not_limited():
    frame = with_ids(y=[49.0, 50, 51, 50, 52, 80])
    assert flagged(fitted(frame, "robust_tree"), frame) == []
    assert flagged(fitted(frame, "robust_tree", {"leaf_mean": "robust"}), frame) == [5]
