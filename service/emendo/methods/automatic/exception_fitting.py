"""Learn how many of an item's true answers are exceptions, and where they lie."""

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.ranges import in_main_body

_LENGTHS = np.tile(m.LONGEST_TAIL / 2.0 ** np.arange(m.TAIL_COUNT), 2)
_SIDES = np.repeat([-1.0, 1.0], m.TAIL_COUNT)
# The shares of the lower tails, of the upper ones, and of answers that ignore their record.
_PRIOR = np.array([2e-5, 2e-4, 1e-3, 2e-3, 3e-3, 0.0, 3e-5, 4e-4, 1.5e-3, 3e-3, 3e-4])
_PRIOR_ANSWERS = 100.0
_UNSEEN = 0.3 * _PRIOR / _PRIOR.sum()  # answers that a small file cannot rule out
# A fit starts high. Otherwise all odd answers count as errors, and the error rate keeps them so.
START = np.array([1e-3, 3e-3, 5e-3, 5e-3, 5e-3, 0.0, 1e-3, 3e-3, 5e-3, 5e-3, 2e-2])
# Answers of each kind that may be errors instead: one, and this multiple of the gross errors,
# with some standard errors on top.
_LIKE_ERRORS = np.array([0.2, 0.2, 0.1, 0.0, 0.0, 0.0, 0.3, 0.2, 0.0, 0.0, 1.0])
_CHANCE = 3.0
_MOST = 0.6
_ALONE = 2.0  # so many answers near each other are no sign that such values are true


def write_exceptions(item: Floats, shares: Floats, logs: Floats, weights: Floats) -> None:
    """Enter the shares, and the density of the log sizes, into a row of `Model.items`."""
    item[m.EXCEPTION_RATE], item[m.TAILS : m.MARGINAL] = shares.sum(), shares[:-1]
    item[m.MARGINAL_START], item[m.MARGINAL_STEP], density = _marginal(logs, weights)
    item[m.MARGINAL :] = shares[-1] * density


def refit_shares(
    item: Floats,
    logs: Floats,
    residuals: Floats,
    chances: Floats,
    answers: float,
    gross: float,
    confirmed: Bools | bool = False,
) -> Floats:
    """Take an EM step, from each answer's chance of being an exception, and the error rate.

    Some exceptions may be errors instead, but none of those that are `confirmed`.
    """
    likely = chances > 1e-5
    logs, residuals, chances = logs[likely], residuals[likely, None], chances[likely]
    tails = (residuals * _SIDES > 0) * np.exp(-np.abs(residuals) / _LENGTHS) / _LENGTHS
    grid = item[m.MARGINAL_START] + item[m.MARGINAL_STEP] * np.arange(m.MARGINAL_POINTS)
    marginal = np.interp(logs, grid, item[m.MARGINAL :]) * np.exp(np.minimum(logs - grid[0], 0))
    parts = np.column_stack([tails * item[m.TAILS : m.MARGINAL], marginal])
    errors = _LIKE_ERRORS * gross * answers
    chances = chances / (parts.sum(axis=1) + 1e-300)
    certain = (chances * (likely & confirmed)[likely]) @ parts
    counts = np.maximum(chances @ parts - 1 - errors - _CHANCE * np.sqrt(errors), certain)
    shares = (counts + _PRIOR_ANSWERS * _PRIOR) / (answers + _PRIOR_ANSWERS)
    shares += _UNSEEN / (answers + 1)
    return np.asarray(shares * min(_MOST / shares.sum(), 1.0))


def _marginal(logs: Floats, weights: Floats) -> tuple[float, float, Floats]:
    """Return the start and step of a grid, and a kernel density on it that omits isolated values.

    Where small values are common, so is every value between them and zero.
    """
    if len(logs) < 5:
        return 0.0, 1.0, np.zeros(m.MARGINAL_POINTS)
    total, joined = weights.sum(), in_main_body(logs)
    logs, weights = logs[joined], weights[joined]
    ordered = np.sort(logs)
    step = 2 ** (np.ceil(2 * np.log2(max(ordered[-3] - ordered[2], 0.4) / 40)) / 2)
    start = (np.floor(ordered[2] / step) - 3) * step
    grid = start + step * np.arange(m.MARGINAL_POINTS)
    inside = (logs >= grid[0] - step / 2) & (logs < grid[-1] + step / 2)
    bins = np.bincount(
        np.rint((logs[inside] - start) / step).astype(int), weights[inside], len(grid)
    )
    near = np.convolve(bins, [0.5, 1, 1, 1, 0.5], "same")
    density = np.maximum(near - _ALONE, 0) / (4 * step)
    small = np.median(logs) - np.log(4)
    to_zero = max(weights[logs < small].sum() - _ALONE, 0) * np.exp(np.minimum(grid - small, 0))
    density = np.maximum(density, to_zero * (grid < small)) / total
    density[-1] = 0.0
    return float(start), float(step), density
