import numpy as np
import pytest
from scipy import stats

from emendo.methods.cart.allotting import spaced_draws


def draws_of(size, purpose):
    return spaced_draws(np.full(size, 77, np.uint64), np.arange(size), np.full(size, size), purpose)


@pytest.mark.parametrize("size", [1, 2, 7, 64, 65, 1000])
def test_a_group_has_one_draw_in_each_equal_slice(size):
    assert np.floor(np.sort(draws_of(size, 5)) * size).tolist() == list(range(size))


def test_rounding_is_unbiased_and_every_place_is_treated_alike():
    draws = np.array([draws_of(5, 100 * purpose) for purpose in range(3000)])
    assert (draws < 0.3).sum(axis=1).mean() == pytest.approx(1.5, abs=0.03)
    assert min(stats.kstest(place, "uniform").pvalue for place in draws.T) > 1e-3
    orders = np.unique(draws.argsort(axis=1), axis=0, return_counts=True)[1]
    assert len(orders) == 120
    assert stats.chisquare(orders).pvalue > 1e-3
