import numpy as np
import pytest

from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.pools import Pool, class_weights, draw_classes

PARENTS, LEVELS = np.array([-1, 0, 0]), np.array([2, 3])
BOTH, SECOND = np.array([True, True]), np.array([False, True])
# The last respondent's second target does not apply.
CODES = np.array([[0, 0], [0, 0], [0, 1], [1, 2], [MISSING, 1], [1, 3]])
NODES = np.array([1, 1, 1, 2, 2, 2])


def pool_of(parts=BOTH):
    return Pool.fit(CODES, parts, NODES, np.array([1, 3, 2, 5, 1, 1.0]), PARENTS)


def test_a_class_is_a_combination_that_some_respondent_has():
    pool = pool_of()
    assert pool.codes.tolist() == [[0, 0], [0, 1], [1, 2], [1, 3]]
    assert pool.classes_of(np.array([[1, 2], [1, 0], [MISSING, 1]])).tolist() == [2, -1, -1]
    assert pool.sizes[0] == pytest.approx(4**2 / (1 + 9))


def test_a_node_is_widened_until_a_respondent_shares_the_reported_code():
    pool = pool_of()
    allowed = pool.compatible(np.array([[0, MISSING], [1, MISSING]]), SECOND, LEVELS)
    weights, widened = class_weights(pool.cells, np.array([1, 1]), allowed)
    assert weights.tolist() == [[4, 2, 0, 0], [0, 0, 5, 0]]
    assert widened.tolist() == [0, 1]


def test_a_pool_of_one_target_counts_its_own_respondents_but_allows_only_seen_combinations():
    pool = pool_of(SECOND)
    assert pool.cells.weights.sum() == 13
    assert pool.compatible(np.array([[0, MISSING]]), SECOND, LEVELS).tolist() == [[1, 1, 0, 0]]
    assert pool.applicable(SECOND, LEVELS).tolist() == [1, 1, 1, 0]


def test_draws_invert_the_distribution():
    weights = np.array([[0, 1, 0, 3.0]] * 3 + [[0, 0, 0, 0]])
    assert draw_classes(weights, np.array([1e-9, 0.24, 0.26, 0.5])).tolist() == [1, 1, 3, MISSING]


def test_resampled_shares_follow_the_beta_posterior():
    codes = np.repeat([[0], [1]], [30, 10], axis=0)
    pool = Pool.fit(codes, np.array([True]), np.zeros(40, int), np.ones(40), np.array([-1]))
    weights = np.array([pool.resampled(purpose).cells.weights for purpose in range(1500)])
    shares = weights[:, 1] / weights.sum(axis=1)
    assert shares.mean() == pytest.approx(0.25, abs=0.01)
    assert shares.var() == pytest.approx(0.25 * 0.75 / 41, rel=0.12)
