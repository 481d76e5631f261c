"""Means of a target with zeros, whose true means are known."""

import numpy as np
import pytest

from tests import support
from tests.steps.imputers.firms import PREVIOUS, firms

METHODS = ["robust_tree", "robust_regression", "forward_search", "hidiroglou_berthelot"]


def fitted(frame, method, covariates=("x",), variables=None, **step):
    step |= {"targets": ["y"], "covariates": list(covariates)}
    step.setdefault(method, {"threshold": 0.1} if method == "robust_tree" else {})
    return support.fit(support.spec_for(frame, step, variables=variables), frame)


def means(frame, *arguments, **fields):
    return support.impute(fitted(frame, *arguments, **fields), frame.assign(y=np.nan)).y


def with_zeros(frame, chance):
    zero = np.random.default_rng(5).random(len(frame)) < chance
    return frame.assign(y=frame.y.mask(zero, 0))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("records", [150, 3000])
def test_zeros_among_small_firms_take_nothing_from_the_large_ones(method, records):
    frame = firms(records)
    frame = with_zeros(frame, 1 / (1 + (frame.x / 200) ** 2))
    assert means(frame, method).sum() == pytest.approx(frame.y.sum(), rel=0.08)


@pytest.mark.parametrize("method", METHODS)
def test_a_zero_in_the_last_period_predicts_another(method):
    frame = firms(1000)
    idle = frame.index % 2 == 0
    frame.loc[idle, "last"] = 0
    filled = means(with_zeros(frame, np.where(idle, 0.98, 0.02)), method, variables=PREVIOUS)
    assert filled[idle].sum() < 0.06 * frame.y[idle].sum()
    assert filled[~idle].sum() == pytest.approx(0.98 * frame.y[~idle].sum(), rel=0.03)


@pytest.mark.parametrize("method", METHODS[:3])
def test_zeros_follow_a_category_that_says_nothing_of_the_other_values(method):
    frame = firms(1000).assign(kind=np.resize(["shop", "farm"], 1000))
    shop = frame.kind == "shop"
    filled = means(with_zeros(frame, shop * 0.95), method, ["x", "kind"])
    assert filled[shop].sum() < 0.1 * frame.y[shop].sum()
    assert filled[~shop].sum() == pytest.approx(frame.y[~shop].sum(), rel=0.05)


@pytest.mark.parametrize("zeros", ["apart", "pooled"])
def test_the_ratio_of_hidiroglou_and_berthelot_counts_losses_and_zeros_but_no_gross_loss(zeros):
    frame = firms(120).assign(x=10.0, y=np.resize([30.0, 31, 29, 30, -30, 0], 120))
    frame.loc[120] = frame.loc[0].to_dict() | {"id": "gross", "y": -30_000.0}
    filled = means(frame, "hidiroglou_berthelot", zeros=zeros)
    assert filled[0] == pytest.approx(15, rel=0.01)


@pytest.mark.parametrize(("ratio", "warned"), [(True, True), (False, False)])
def test_means_that_miss_the_respondents_total_get_a_notice(ratio, warned):
    frame = firms(1000).assign(y=lambda frame: frame.y / np.sqrt(frame.x))
    model = fitted(frame, "robust_regression", robust_regression={"ratio": ratio})
    assert any("impute y are too high" in notice for notice in model.info.notices) == warned


@pytest.mark.parametrize("method", METHODS)
def test_donors_that_ignore_the_covariates_get_a_notice(method):
    notices = fitted(firms(60), method, imputation="donor").info.notices
    assert any("whatever their covariates" in n for n in notices) == (method != "robust_tree")
