from itertools import combinations

import numpy as np
import pytest

from emendo.methods.robust_tree.binning import Covariate
from emendo.methods.robust_tree.splitting import best_split, histogram, partition
from tests.methods.robust_tree import obvious


def split(covariate, values, kind=None, weights=None, least=1):
    binned = obvious.sample_of(
        np.array(covariate, float)[:, None], kinds=[kind or Covariate()]
    ).binned
    rows, values = np.arange(len(values)), np.array(values, float)
    weights = np.ones(len(values)) if weights is None else np.array(weights, float)
    best = best_split(binned, [histogram(binned, rows, weights, values)], least)
    return best and (best.gain, *(part.tolist() for part in partition(binned, rows, best)))


@pytest.mark.parametrize("seed", range(5))
def test_sorting_codes_by_mean_finds_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    codes, values, weights = np.arange(60) % 6, rng.normal(size=60), rng.random(60)
    subsets = [np.isin(codes, some) for k in range(1, 6) for some in combinations(range(6), k)]
    least = min(
        sum(obvious.heterogeneity(values[s], weights[s]) for s in (left, ~left)) for left in subsets
    )
    gain, _, _ = split(codes, values, Covariate(6, ordered=False), weights)
    assert gain == pytest.approx(obvious.heterogeneity(values, weights) - least)


def test_an_ordinal_is_only_cut_in_order():
    assert split([0, 1, 2], [0, 9, 1], Covariate(3, ordered=True))[1:] == ([0], [1, 2])


def test_a_value_without_weight_has_no_say():
    values, weights = [0, 0, 1, 1, 1, 900], [1, 1, 1, 1, 1, 0]
    assert split(range(6), values, weights=weights)[1:] == ([0, 1], [2, 3, 4, 5])


def test_children_keep_the_least_size():
    assert split(range(6), [9, 0, 0, 0, 0, 0], least=2)[1] == [0, 1]
    assert split(range(6), [9, 0, 0, 0, 0, 0], least=4) is None


def test_a_record_without_the_covariate_goes_to_neither_child():
    assert split([1, np.nan, 2], [0, 5, 9])[1:] == ([0], [2])
