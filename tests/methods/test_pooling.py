from itertools import combinations

import numpy as np
import pytest

from emendo.methods.pooling import RunningTotals, pool


def gathered(values, weights, chunk=1000):
    totals = RunningTotals(1)
    values, weights = np.array(values, float)[:, None], np.array(weights, float)
    for start in range(0, len(values), chunk):
        totals.add(values[start : start + chunk], weights[start : start + chunk])
    return totals.totals[0], totals.variances[0]


def test_variance_is_unbiased_over_all_simple_random_samples():
    population = [1, 4, 9, 16, 25, 36, 49, 64]
    totals, variances = np.transpose([gathered(s, [2] * 4) for s in combinations(population, 4)])
    assert totals.mean() == pytest.approx(sum(population))
    assert variances.mean() == pytest.approx(totals.var())


def test_units_taken_with_certainty_add_no_variance():
    assert gathered([3, 8, 5000], [4, 6, 1])[1] == gathered([3, 8], [4, 6])[1] > 0


def test_chunks_and_a_large_mean_do_not_change_the_variance():
    values = np.random.default_rng(1).normal(size=50)
    assert gathered(values + 1e9, [3] * 50, chunk=7)[1] == pytest.approx(
        gathered(values, [3] * 50)[1], rel=1e-5
    )


def test_a_cell_without_a_value_counts_as_zero():
    assert gathered([1, np.nan, 3], [2, 2, 2]) == gathered([1, 0, 3], [2, 2, 2])


def test_rubins_rules_on_a_worked_example():
    # B = 1, so T = 4 + 4/3 and its share is 1/4. The observed df are 10/12 x 9 x 3/4 = 5.625.
    pooled = pool(np.array([9.0, 10, 11]), np.array([3.0, 4, 5]), 9)
    assert pooled[:4] == pytest.approx((10, (16 / 3) ** 0.5, 4, 1))
    assert pooled.degrees_of_freedom == pytest.approx(1 / (1 / 32 + 1 / 5.625))
    assert pooled.imputation_share == pytest.approx(0.25)


def test_a_census_has_only_the_variance_between_imputations():
    pooled = pool(np.array([9.0, 10, 11]), np.zeros(3), 999)
    assert pooled.high - 10 == pytest.approx(4.302653 * (4 / 3) ** 0.5)  # R's qt(0.975, 2)


def test_a_complete_census_has_an_interval_of_no_width():
    pooled = pool(np.full(3, 0.1), np.zeros(3), 999)
    assert pooled.low == pooled.high == 0.1
