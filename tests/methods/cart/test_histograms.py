import numpy as np
import pandas as pd
import pytest
from scipy import stats

from emendo.methods.cart.histograms import Histogram, clear, list_occupied, signal_share, tabulate
from tests.methods.cart.cases import learning_of

RANDOM = np.random.default_rng(3)
LEVELS = RANDOM.integers(0, 50, 600)
CLASSES = RANDOM.random(600) < LEVELS / 50


def occupied_slots(histogram, column, size):
    return histogram.occupied[: list_occupied(histogram, column, size)]


@pytest.fixture
def histogram():
    sample = learning_of(
        [np.where(LEVELS < 9, LEVELS % 3, np.nan), LEVELS], CLASSES, [5, 50]
    ).sample
    histogram = Histogram.blank(sample, 2)
    tabulate(sample, np.arange(len(sample.mass)), sample.classes, np.arange(2), histogram)
    return histogram


def test_each_covariate_gets_its_cross_table_without_its_missing_values(histogram):
    slots = occupied_slots(histogram, 0, 5)
    expected = pd.crosstab(LEVELS[LEVELS < 9] % 3, CLASSES[LEVELS < 9]).to_numpy()
    assert np.array_equal(histogram.mass[slots], expected)
    clear(histogram, slots, 2)
    assert len(occupied_slots(histogram, 0, 5)) == 0
    assert histogram.counts[occupied_slots(histogram, 1, 50)].sum() == 600


def test_signal_share_is_one_minus_the_inverse_of_the_f_ratio(histogram):
    ratio = stats.f_oneway(*(CLASSES[level == LEVELS] * 1.0 for level in range(50))).statistic
    slots = occupied_slots(histogram, 1, 50)
    assert signal_share(histogram, slots, 2) == pytest.approx(1 - 1 / ratio)
