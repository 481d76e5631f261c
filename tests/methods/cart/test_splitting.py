import itertools

import numpy as np
import pytest

from emendo.methods.cart.criteria import Criterion
from emendo.methods.cart.histograms import Histogram
from emendo.methods.cart.splitting import LEFT, UNDECIDED, Search, best_splits
from tests.methods.cart.cases import learning_of, root_of


def split_root(learning, min_leaf=1):
    sample = learning.sample
    costs = 1 - np.eye(sample.classes.max() + 1)
    histogram, sides = Histogram.blank(sample, len(costs)), np.zeros_like(sample.classes)
    search = Search.of(histogram, Criterion.GINI, costs, min_leaf)
    columns, gains = best_splits(sample, root_of(sample), histogram, search, sides)
    return columns[0], gains[0], sides[learning.merged_into]


def gini_fall(classes, left, mass):
    def purity(chosen):
        return (np.bincount(classes[chosen], mass[chosen]) ** 2).sum() / mass[chosen].sum()

    return purity(left) + purity(~left) - purity(left | ~left)


@pytest.mark.parametrize(("levels", "classes"), [(7, 4), (11, 2)])
def test_the_best_subset_is_that_of_a_search_of_all(levels, classes):
    random = np.random.default_rng(levels)
    x, y = np.arange(300) % levels, random.integers(0, classes, 300)
    mass = random.uniform(0.5, 2, 300)
    mass /= mass.mean()
    subsets = itertools.islice(itertools.product([False, True], repeat=levels - 1), 1, None)
    best = max(gini_fall(y, np.array([*subset, False])[x], mass) for subset in subsets)
    _, gain, sides = split_root(learning_of([x], y, [levels], mass))
    assert gain == pytest.approx(best)
    assert gini_fall(y, sides == LEFT, mass) == pytest.approx(best)


def test_hundreds_of_levels_and_classes_split_into_their_two_families():
    random = np.random.default_rng(4)
    x, family = random.integers(0, 400, 6000), random.random(400) < 0.5
    y = 2 * random.integers(0, 100, 6000) + family[x]
    sides = split_root(learning_of([x], y, [400]))[2]
    assert len(set(zip(sides, family[x], strict=True))) == 2


def test_a_number_is_cut_in_order_and_the_leaves_keep_their_least_size():
    x, y = np.arange(20), np.arange(20) >= 2
    assert (split_root(learning_of([x], y))[2] == LEFT).sum() == 2
    assert (split_root(learning_of([x], y), min_leaf=5)[2] == LEFT).sum() == 5


def test_a_missing_value_is_left_undecided_and_a_useless_covariate_is_not_split():
    sides = split_root(learning_of([[1, 1, 2, 2, np.nan]], [0, 0, 1, 1, 1]))[2]
    assert (sides == UNDECIDED).tolist() == [False] * 4 + [True]
    assert split_root(learning_of([[1, 1, 2, 2]], [0, 1, 0, 1]))[0] == -1


def test_the_discount_keeps_noise_with_many_levels_from_beating_a_real_covariate():
    random = np.random.default_rng(5)
    noise, real = random.integers(0, 500, 2000), random.integers(0, 2, 2000)
    y = random.random(2000) < 0.35 + 0.3 * real
    assert split_root(learning_of([noise, real], y, [500, 2]))[0] == 0
    assert split_root(learning_of([noise, real], y, [500, 2], discount=True))[0] == 1
