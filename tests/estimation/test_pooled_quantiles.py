import numpy as np
import pytest

from tests.estimation.samples import cells, of

SKEWED = np.exp(np.arange(101) / 10)


def test_a_small_difference_between_imputations_keeps_woodruff_s_lopsided_interval():
    alone = cells(of("quantile"), {"y": SKEWED})
    pooled = cells(of("quantile"), {"y": SKEWED * 0.999}, {"y": SKEWED * 1.001})
    assert alone.high[0] - alone.estimate[0] > 2 * (alone.estimate[0] - alone.low[0])
    assert (pooled.low[0], pooled.high[0]) == pytest.approx((alone.low[0], alone.high[0]), rel=1e-3)


def test_a_large_difference_widens_both_sides():
    alone = cells(of("quantile"), {"y": SKEWED})
    pooled = cells(of("quantile"), {"y": SKEWED - 30}, {"y": SKEWED + 30})
    assert pooled.low[0] < alone.low[0] - 10 and pooled.high[0] > alone.high[0] + 10
