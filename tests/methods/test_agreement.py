import math

import numpy as np
import pytest
from scipy import stats

from emendo.methods.agreement import agreement, cross_table

# Table 4.7.2 of the thesis: primary activity, imputed by true.
ACTIVITY = np.array([[787, 142, 306, 0], [138, 27, 68, 0], [278, 80, 481, 0], [0, 0, 0, 512]])


def test_wald_statistic_of_the_thesis_table():
    result = agreement(ACTIVITY)
    assert result.wald == pytest.approx(1.279, abs=5e-4)
    assert result.degrees_of_freedom == 2
    assert result.p_value == pytest.approx(math.exp(-1.279 / 2), abs=1e-3)
    assert result.preserves_distribution()
    assert not result.preserves_values()


def test_the_thesis_counts_categories_that_occur_for_its_degrees_of_freedom():
    result = agreement(np.pad(ACTIVITY, (0, 2)), "categories")
    assert result.degrees_of_freedom == 3
    assert result.p_value == pytest.approx(stats.chi2.sf(1.279, 3), abs=1e-3)


def test_z_for_1147_right_of_1561():
    assert agreement(np.array([[1000, 200], [214, 147]])).z == pytest.approx(12.22, abs=5e-3)


def test_wald_equals_the_pseudo_inverse_form_on_sparse_tables():
    random = np.random.default_rng(1)
    for _ in range(20):
        table = cross_table(random.integers(0, 12, 9), random.integers(0, 12, 9), 12)
        rows, columns = table.sum(axis=1), table.sum(axis=0)
        covariance = np.diag(rows + columns) - table - table.T
        expected = (rows - columns) @ np.linalg.pinv(covariance, 1e-10) @ (rows - columns)
        result = agreement(table)
        assert result.wald == pytest.approx(expected)
        assert result.degrees_of_freedom == np.linalg.matrix_rank(covariance)


def test_perfect_and_wholly_wrong_imputations():
    perfect = agreement(np.diag([5, 7]))
    assert (perfect.wald, perfect.p_value, perfect.z) == (0, 1, 0)
    assert perfect.preserves_values()
    assert agreement(np.array([[0, 4], [4, 0]])).z == math.inf


def test_rows_of_the_cross_table_are_the_imputed_categories():
    assert cross_table(np.array([0, 0, 1]), np.array([1, 1, 1]), 2).tolist() == [[0, 2], [0, 1]]
