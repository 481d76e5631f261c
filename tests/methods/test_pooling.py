import numpy as np
import pytest

from emendo.methods.pooling import pool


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
