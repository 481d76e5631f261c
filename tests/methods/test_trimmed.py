import numpy as np
import pytest

from emendo.methods.design_matrix import Form, Term, lay_out
from emendo.methods.least_squares import residuals
from emendo.methods.trimmed import (
    Sampler,
    least_trimmed_squares,
    minimum_covariance_determinant,
    smallest,
)


def sampler(random, records):
    return Sampler(random.integers(0, 2**63, records).astype(np.uint64), 0)


def trimmed_residuals(random, predictors, y, terms):
    layout = lay_out(Form(0, terms), predictors, np.ones(len(y), bool))
    coefficients = least_trimmed_squares(layout, y, sampler(random, len(y)))
    return np.abs(residuals(layout.matrix, y[:, None], coefficients[:, None])[:, 0])


@pytest.mark.parametrize("seed", range(5))
def test_two_fifths_of_bad_leverage_points_do_not_move_the_fit(seed):
    random = np.random.default_rng(seed)
    x = random.normal(size=(200, 3))
    y = x.sum(axis=1) + random.normal(0, 0.1, 200)
    x[:80] += 10
    errors = trimmed_residuals(random, x, y, (Term(0), Term(1), Term(2)))
    assert errors[80:].max() < 1 < errors[:80].min()


def test_a_small_level_or_a_rare_indicator_is_fitted_rather_than_trimmed():
    random = np.random.default_rng(0)
    rows = np.arange(3000)
    x = np.column_stack([random.normal(size=3000), np.where(rows < 5, 3, rows % 3), rows > 2994])
    y = x[:, 0] + 40 * x[:, 1] ** 2 + 90 * x[:, 2] + random.normal(0, 0.1, 3000)
    assert trimmed_residuals(random, x, y, (Term(0), Term(1, 4), Term(2))).max() < 1


def test_the_tightest_half_exposes_a_cluster_that_no_margin_shows():
    random = np.random.default_rng(0)
    points = random.normal(size=(300, 1)) + random.normal(0, 0.05, (300, 2))
    points[:90] = random.normal([0.7, -0.7], 0.2, (90, 2))
    distances = minimum_covariance_determinant(points, sampler(random, 300))
    assert distances[90:].max() < distances[:90].min()


def test_ties_do_not_enlarge_a_subset():
    assert smallest(np.array([2.0, 1, 2, 0, 2]), 3).tolist() == [True, True, False, True, False]
