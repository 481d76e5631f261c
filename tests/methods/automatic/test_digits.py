"""What the digits of an answer say, against the same worked out on strings."""

import numpy as np
import pytest

from emendo.methods.automatic.answers import shifted
from emendo.methods.automatic.digits import (
    count_digits,
    fit_rounding,
    is_typo,
    padding_odds,
    resolution,
)


def slips_of(text):
    places, digits = range(len(text) + 1), "0123456789"
    return {
        *(text[:i] + d + text[i + 1 :] for i in places for d in digits),
        *(text[:i] + d + text[i:] for i in places for d in digits),
        *(text[:i] + text[i + 1 :] for i in places),
        *(text[:i] + text[i + 1] + text[i] + text[i + 2 :] for i in range(len(text) - 1)),
    } - {text}


@pytest.mark.parametrize("meant", [47, 305, 1188])
def test_a_slip_is_one_digit_changed_dropped_or_added_or_two_exchanged(meant):
    expected = {int(text) for text in slips_of(str(meant))} - {meant}
    assert {typed for typed in range(100_000) if is_typo(typed, meant)} == expected


def test_digits_and_last_zeros_are_counted_in_the_items_last_place():
    whole = np.random.default_rng(0).integers(1, 999, 300) * 10 ** np.arange(5).repeat(60)
    digits, zeros = count_digits(np.column_stack([whole, -whole / 100]), np.array([1, 0.01]))
    texts = [str(number) for number in whole]
    assert digits.T.tolist() == [[len(text) for text in texts]] * 2
    assert zeros.T.tolist() == [[len(text) - len(text.rstrip("0")) for text in texts]] * 2


@pytest.mark.parametrize(("decimals", "step"), [(0, 1), (2, 0.01), (9, 0)])
def test_the_resolution_is_the_last_decimal_place(decimals, step):
    assert resolution(np.random.default_rng(0).lognormal(4, 1, 99).round(decimals)) == step


@pytest.mark.parametrize(("rounded_to", "odds"), [(1, 10), (10, 0)])
def test_one_last_zero_is_evidence_only_if_true_answers_seldom_have_one(rounded_to, odds):
    values = np.random.default_rng(0).lognormal(9, 2, (20_000, 1)) // rounded_to * rounded_to
    rounding = fit_rounding(*count_digits(values, np.ones(1)), np.ones(values.shape))[0]
    assert padding_odds(rounding, 5, 0, 1) == 0
    assert padding_odds(rounding, 5, 1, 1) == pytest.approx(odds, rel=0.15, abs=0.1)


def test_a_power_of_ten_is_undone_to_the_last_digit():
    assert [shifted(4_512_000, 3), shifted(0.7, -2), shifted(84, np.log10(12))] == [4512, 70, 7]
