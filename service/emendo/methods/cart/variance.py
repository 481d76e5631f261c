"""The imputation variance of a category's count (section 3.8 of the thesis).

Each function takes, for every leaf, its m > 1 respondents, its M = N - m recipients and the share p
of the respondents that have the category. It returns the sum over the leaves.
"""

import numpy as np

from emendo.methods.arrays import Floats


def frequency_variance(respondents: Floats, recipients: Floats, shares: Floats) -> float:
    """Sum p (1 - p) (N - m) N / (m - 1)."""
    return _spread(recipients * (recipients + respondents) / respondents, respondents, shares)


def probability_variance(respondents: Floats, recipients: Floats, shares: Floats) -> float:
    """Sum p (1 - p) (N^2 - m^2) / (m - 1)."""
    return _spread(recipients * (recipients + 2 * respondents) / respondents, respondents, shares)


def neighbour_variance(
    respondents: Floats, recipients: Floats, shares: Floats, squared_uses: Floats
) -> float:
    """Sum p (1 - p) (N - m + sum(A^2)) m / (m - 1), where a donor is used A times."""
    return _spread(recipients + squared_uses, respondents, shares)


def mode_bias_and_variance(
    respondents: Floats, recipients: Floats, shares: Floats
) -> tuple[float, float]:
    """For two categories, sum M (Q - p), and M (M Q (1 - Q) + p (1 - p)).

    Q is the chance that the category is the mode. A tie counts half, since it is broken at random;
    the thesis gives it to both categories, whose biases then do not cancel.
    """
    from scipy.stats import binom

    half = respondents / 2
    modal = (binom.sf(half, respondents, shares) + binom.sf(half - 0.5, respondents, shares)) / 2
    variances = recipients * (recipients * modal * (1 - modal) + shares * (1 - shares))
    return float((recipients * (modal - shares)).sum()), float(variances.sum())


def _spread(factors: Floats, respondents: Floats, shares: Floats) -> float:
    """Sum the factors times the unbiased estimate of p (1 - p)."""
    return float(np.sum(factors * shares * (1 - shares) * respondents / (respondents - 1)))
