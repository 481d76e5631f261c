import numpy as np
import pytest

from emendo.methods.joint.encoding import HIGH, LOW, Item, encoded, fit_encoding

RANDOM = np.random.default_rng(0)


def columns_of(values, item=None, new=None, weights=None):
    weights = np.ones(len(values)) if weights is None else weights
    encoding = fit_encoding([item or Item()], values[:, None], weights)
    new = values if new is None else np.array(new, float)
    return encoded(encoding, np.arange(1), new[:, None].copy())


def test_a_symmetric_number_is_one_column_standardised_with_the_weights():
    values, weights = RANDOM.normal(50, 9, 300), RANDOM.uniform(1, 9, 300)
    mean = np.average(values, weights=weights)
    deviation = np.average((values - mean) ** 2, weights=weights) ** 0.5
    expected = (values[:, None] - mean) / deviation
    assert columns_of(values, weights=weights) == pytest.approx(expected)


def test_an_amount_with_zeros_has_a_log_like_copy_its_value_and_an_indicator():
    values = RANDOM.lognormal(5, 1, 400) * (RANDOM.random(400) < 0.7)
    logs, plain, zeros = columns_of(values).T
    assert np.corrcoef(logs[values > 0], np.log(values[values > 0]))[0, 1] > 0.99
    assert np.corrcoef(plain, values)[0, 1] == pytest.approx(1)
    assert np.array_equal(zeros > 0, values == 0)


def test_a_code_that_the_fit_never_saw_is_a_gap():
    columns = columns_of(np.array([0.0, 1, 3] * 9), Item(4), [0, 2, -1, 4, np.nan])
    assert np.isnan(columns).all(axis=1).tolist() == [False, True, True, True, True]


def test_the_believed_range_is_nobodys_answer_unless_it_ends_a_scale():
    values = np.column_stack([RANDOM.uniform(1234, 5678, 99), RANDOM.integers(1, 6, 99)])
    scales = fit_encoding([Item()] * 2, values, np.ones(99)).scales[:, [LOW, HIGH]]
    assert scales.tolist() == [[100, 8000], [1, 5]]
