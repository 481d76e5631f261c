import numpy as np

from emendo.methods.robust_tree.binning import NO_BIN, Covariate, bin_covariates


def codes(values, covariate=None, percentiles=100, min_level_size=1):
    column = np.array(values, float)[:, None]
    binned = bin_covariates(column, [covariate or Covariate()], percentiles, min_level_size)
    return binned.codes[:, 0].tolist()


def test_numbers_fall_into_their_percentile_classes():
    ranks = np.random.default_rng(1).permutation(1000)
    assert codes(np.exp(ranks / 50)) == (ranks // 10 + 1).tolist()


def test_few_distinct_values_each_have_a_bin_however_rare():
    assert codes([-3.5] * 500 + [7, 2]) == [1] * 500 + [3, 2]


def test_neighbouring_and_huge_floats_are_kept_apart():
    odd = np.nextafter(1, 2)
    assert codes([odd, np.nextafter(odd, 2), 1.6e308, 1.7e308]) == [1, 2, 3, 4]


def test_a_heaped_value_shares_its_bin_with_no_other():
    values = np.concatenate([np.arange(1, 1001), np.full(1000, 333.5)])
    binned = np.array(codes(values, percentiles=10))
    assert set(values[binned == binned[-1]]) == {333.5}


def test_missing_values_and_unseen_codes_have_no_bin():
    assert codes([np.nan, -1, 0]) == [NO_BIN, 1, 2]
    for ordered in (True, False):
        assert codes([np.nan, -1, 0, 1], Covariate(2, ordered)) == [NO_BIN, NO_BIN, 1, 2]


def test_rare_codes_share_one_bin():
    category = Covariate(4, ordered=False)
    assert codes([0, 1, 1, 1, 2, 3, 3], category, min_level_size=3) == [2, 1, 1, 1, 2, 2, 2]


def test_more_codes_than_a_bin_number_can_hold_do_not_wrap_around():
    assert set(codes(np.arange(70_000), Covariate(70_000, ordered=False))) == {1}
