import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from tests.weighting.samples import final, weighted

TAKE_ALL, ONE_OUTLIER = {"weight": [1] * 5}, [1, 1, 1, 1, 0]


def random_strata():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"stratum": rng.integers(0, 9, 300), "weight": rng.uniform(0.5, 6, 300)})
    return data, rng.uniform(0, 1.1, 300) * (rng.random(300) > 0.1)


def test_take_all_firms_keep_their_true_outlier_unless_min_weight_says_otherwise():
    turnover = [100, 110, 90, 100, 5000]
    assert final(TAKE_ALL, ONE_OUTLIER, outliers={}) @ turnover == 5400
    assert final(TAKE_ALL, ONE_OUTLIER, outliers={"min_weight": 0}) @ turnover == 500
    kept = final(TAKE_ALL, ONE_OUTLIER, keep_unit_weights=True, outliers={"min_weight": 0})
    assert kept @ turnover == 5400


def test_an_outlier_stands_for_itself_and_the_others_take_the_rest():
    got = final({"weight": [1, 10, 10, 10]}, [1, 1, np.nan, 0], outliers={})
    assert_allclose(got, [1, 14.5, 14.5, 1])


def test_without_a_floor_it_is_the_paper_s_formula():
    data, robustness = random_strata()
    product = data["weight"] * robustness
    sums = data.assign(product=product).groupby("stratum").transform("sum")
    got = final(data, robustness, outliers={"strata": ["stratum"], "min_weight": 0})
    assert_allclose(got, product * sums["weight"] / sums["product"])


def test_a_floor_keeps_each_stratum_s_sum_and_one_factor_for_the_rest():
    data, robustness = random_strata()
    data["got"] = final(data, robustness, outliers={"strata": ["stratum"], "min_weight": 2})
    sums = data.groupby("stratum").sum()
    assert_allclose(sums["got"], sums["weight"])
    floors, product = data["weight"].clip(upper=2), data["weight"] * robustness
    factors = (data["got"] / product).groupby(data["stratum"]).transform("min")
    assert_allclose(data["got"], np.maximum(floors, factors * product))


def test_a_stratum_of_outliers_alone_keeps_its_weights_with_a_notice():
    data = {"size": list("aabb"), "weight": [4, 6, 5, 5]}
    result = weighted(data, [0, 0, 1, 0], outliers={"strata": ["size"]})
    assert_allclose(result.columns["final_weight"], [4, 6, 9, 1])
    assert "size=a" in result.notices[0] and "size=b" not in result.notices[0]


def test_a_true_value_that_outgrew_its_stratum_gains_no_weight():
    data = {"id": list("abcdef"), "weight": [10] * 6, "sales": [9, 10, 11, 1e6, 800, 900]}
    result = weighted(data, [1, 1, 1, 0, 1, 1], id="id", outliers={"target": "sales"})
    assert_allclose(result.columns["final_weight"], [13, 13, 13, 1, 10, 10])
    assert "not raised: e; f" in result.notices[0]


def test_the_spread_across_periods_is_that_of_each_stratum_s_weighted_mean():
    data, robustness = random_strata()
    data = data.assign(month=np.arange(300) % 3, sales=np.arange(300) % 17 + 50.0)
    options = {"target": "sales", "strata": ["stratum"], "period": "month", "min_weight": 0}
    result = weighted(data, robustness, outliers=options)
    data["got"] = result.columns["final_weight"]
    sums = data.groupby(["stratum", "month"]).sum()
    assert_allclose(sums["got"], sums["weight"])
    found = {spread.stratum: spread for spread in result.diagnostics.spreads}
    assert len(found) == 10
    for label, part in (("the whole file", data), ("stratum=4", data[data["stratum"] == 4])):
        for spread, name in ((found[label].before, "weight"), (found[label].after, "got")):
            means = [np.average(p["sales"], weights=p[name]) for _, p in part.groupby("month")]
            assert_allclose(spread, np.std(means, ddof=1))
