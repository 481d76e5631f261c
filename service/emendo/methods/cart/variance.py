"""The imputation variance of a category's count (section 3.8 of the thesis).

Each function gives the term of one leaf with m respondents and M = N - m recipients, for every
category at once. The leaves' terms add up.
"""

import numpy as np

from emendo.methods.arrays import Floats


def unit_variance(counts: Floats) -> Floats:
    """Estimate p (1 - p) without bias, from m > 1 respondents: multiply by m / (m - 1)."""
    respondents = counts.sum()
    return np.asarray(counts * (respondents - counts) / (respondents * (respondents - 1)))


def variance_factor(
    imputation: str, respondents: float, recipients: float, squared_uses: float
) -> float:
    """Return what multiplies `unit_variance`. `squared_uses` sums each donor's uses, squared."""
    records = respondents + recipients
    return {
        "probability": (records**2 - respondents**2) / respondents,
        "frequency": recipients * records / respondents,
        "nearest_neighbour": recipients + squared_uses,
    }[imputation]


def mode_bias_and_variance(
    respondents: float, recipients: float, shares: Floats
) -> tuple[Floats, Floats]:
    """For two categories, return M (Q - p), and M (M Q (1 - Q) + p (1 - p)).

    Q is the chance that the category is the mode. A tie counts half, since it is broken at random;
    the thesis gives it to both categories, whose biases then do not cancel.
    """
    from scipy.special import bdtrc

    count = round(respondents)
    modal = (bdtrc(count // 2, count, shares) + bdtrc((count - 1) // 2, count, shares)) / 2
    variances = recipients * (recipients * modal * (1 - modal) + shares * (1 - shares))
    return recipients * (modal - shares), variances
