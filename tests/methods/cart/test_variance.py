import itertools

import numpy as np
import pytest

from emendo.methods.cart import variance


@pytest.mark.parametrize(
    ("imputation", "factor"),
    [
        ("probability", (225 - 100) / 9),
        ("frequency", 5 * 15 / 9),
        ("nearest_neighbour", 12 * 10 / 9),
    ],
)
def test_the_formulas_of_the_thesis_for_a_leaf_of_15_with_10_respondents(imputation, factor):
    unit = variance.unit_variance(np.array([3.0, 7.0]))
    assert variance.variance_factor(imputation, 10, 5, 7) * unit == pytest.approx(0.21 * factor)


@pytest.mark.parametrize("respondents", [1, 3, 4])
def test_the_modes_bias_and_variance_equal_an_enumeration(respondents):
    chances, errors = [], []
    for *codes, coin in itertools.product([0, 1], repeat=respondents + 3):
        votes = sum(codes[:respondents])
        mode = coin if 2 * votes == respondents else 2 * votes > respondents
        chances.append(np.prod([0.3 if code else 0.7 for code in codes]) / 2)
        errors.append(2 * mode - sum(codes[respondents:]))
    bias = np.average(errors, weights=chances)
    spread = np.average((np.array(errors) - bias) ** 2, weights=chances)
    found = variance.mode_bias_and_variance(respondents, 2, np.array([0.3]))
    assert np.ravel(found) == pytest.approx((bias, spread))
