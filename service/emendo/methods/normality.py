"""The three statistics of normality by which Wada and Abe choose a transform."""

import numpy as np

from emendo.methods.arrays import Floats

TESTS = ("shapiro_wilk", "anderson_darling", "lilliefors")


def departure(test: str, values: Floats) -> float:
    """Return 1 - W, A^2 or D. For samples of one size, a smaller one has the larger p-value."""
    from scipy import special, stats

    count = len(values)
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        return 0.0
    scores = np.sort((values - values.mean()) / values.std(ddof=1))
    if test == "shapiro_wilk":
        return 1 - float(stats.shapiro(scores).statistic)
    ranks = np.arange(1, count + 1)
    if test == "anderson_darling":
        tails = special.log_ndtr(scores) + special.log_ndtr(-scores[::-1])
        return float(-count - np.mean((2 * ranks - 1) * tails))
    shares = special.ndtr(scores)
    return float(max(np.max(ranks / count - shares), np.max(shares - (ranks - 1) / count)))
