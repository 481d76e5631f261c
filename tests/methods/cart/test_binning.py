import numpy as np

from emendo.methods.cart.binning import MISSING, Bands, distinct_rows


def test_few_values_keep_a_band_each_and_new_ones_go_to_the_nearest():
    bands = Bands.fit(np.array([10, 1, np.nan, 4, 4.0]), 3)
    assert bands.locate(np.array([1, 4, 10, -5, 6.9, 7.1, np.nan])).tolist() == [
        0,
        1,
        2,
        0,
        1,
        2,
        MISSING,
    ]


def test_many_values_fall_in_bands_of_equal_size():
    values = np.random.default_rng(1).lognormal(0, 3, 1000)
    assert np.bincount(Bands.fit(values, 10).locate(values)).tolist() == [100] * 10


def test_a_heaped_value_is_not_cut_in_two():
    values = np.append(np.zeros(700), np.arange(1.0, 301))
    bands = Bands.fit(values, 10)
    assert (bands.lows[0], bands.highs[0]) == (0, 0)


def test_distinct_rows_match_numpy_even_past_64_bits():
    table = np.random.default_rng(2).integers(-1, 5000, (40, 12))[np.arange(100) % 40]
    examples, which = distinct_rows(table)
    assert np.array_equal(table[examples], np.unique(table, axis=0))
    assert np.array_equal(table[examples][which], table)


def test_distinct_rows_match_numpy_when_records_outnumber_the_possible_rows():
    table = np.random.default_rng(3).choice([MISSING, 0, 3], (200, 2))
    examples, which = distinct_rows(table)
    assert np.array_equal(table[examples], np.unique(table, axis=0))
    assert np.array_equal(table[examples][which], table)
