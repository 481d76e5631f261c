"""What the digits of an answer say: trailing zeros, and typing errors."""

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.routines import routine

MOST_DIGITS, MOST_ZEROS = 12, 6
_PRIOR_VALUES = 30.0


def resolution(values: Floats) -> float:
    """Return the last decimal place that an item's answers use, or 0 if they use them all."""
    values = np.abs(values[(np.abs(values) > 0) & (np.abs(values) < 1e11)])
    for step in (1.0, 0.1, 0.01, 0.001):
        counts = values / step
        whole = np.abs(counts - np.rint(counts)) < 1e-12 * counts
        if len(values) and whole.mean() > 0.9:
            return step
    return 0.0


@routine
def digits_and_zeros(size: float, step: float) -> tuple[int, int]:
    """Count the digits of a positive answer, and the zeros that end it."""
    if step == 0 or not 0.5 < size / step < 1e15:
        return 0, 0
    count = int(size / step + 0.5)
    if abs(size / step - count) > 1e-12 * count:
        return 0, 0
    digits, zeros = 0, 0
    while count:
        if count % 10 == 0 and zeros == digits:
            zeros += 1
        digits += 1
        count //= 10
    return digits, zeros


@kernel
def count_digits(targets: Floats, steps: Floats) -> tuple[Ints, Ints]:
    """Return `digits_and_zeros` for every answer."""
    digits, zeros = np.empty(targets.shape, np.int64), np.empty(targets.shape, np.int64)
    for i in range(len(targets)):
        for j in range(len(steps)):
            digits[i, j], zeros[i, j] = digits_and_zeros(abs(targets[i, j]), steps[j])
    return digits, zeros


@routine
def padding_odds(rounding: Floats, digits: int, zeros: int, added: int) -> float:
    """Return how much likelier an answer's last digits are if zeros were added to the truth."""
    if digits == 0:
        return 1.0
    if zeros < added:
        return 0.0
    short = rounding[min(digits - added, MOST_DIGITS), min(zeros - added, MOST_ZEROS)]
    return float(
        10.0 ** float(added) * short / rounding[min(digits, MOST_DIGITS), min(zeros, MOST_ZEROS)]
    )


def fit_rounding(digits: Ints, zeros: Ints, trust: Floats) -> Floats:
    """Return, by item, length and trailing zeros, how far true answers favour such a number.

    It is 1 throughout for respondents who never round. An item borrows from the others, and a
    length from the next shorter one.
    """
    items = digits.shape[1]
    shape = (items, MOST_DIGITS + 1, MOST_ZEROS + 1)
    cells = (np.arange(items), np.minimum(digits, MOST_DIGITS), np.minimum(zeros, MOST_ZEROS))
    places = np.ravel_multi_index(cells, shape).ravel()
    counts = np.bincount(places, trust.ravel(), int(np.prod(shape))).reshape(shape).astype(float)
    rounding, pooled = np.ones(shape), np.ones(MOST_ZEROS + 1)
    for length in range(2, MOST_DIGITS + 1):
        most = min(length - 1, MOST_ZEROS)
        chance = 0.1 ** np.arange(most + 1) * np.append(np.full(most, 0.9), 1)
        pooled[most] = pooled[most - 1] if length - 1 == most else pooled[most]
        seen = counts[:, length, : most + 1]
        shares = _shares(seen.sum(axis=0), chance * pooled[: most + 1], _PRIOR_VALUES)
        pooled[: most + 1] = shares / chance
        rounding[:, length, : most + 1] = _shares(seen, shares, 10 * _PRIOR_VALUES) / chance
    return rounding


def _shares(counts: Floats, prior: Floats, strength: float) -> Floats:
    total = counts + strength * prior / prior.sum()
    return np.asarray(total / total.sum(axis=-1, keepdims=True))


@routine
def is_typo(reported: int, meant: int) -> bool:
    """Say whether one digit was changed, dropped or added, or two neighbours were exchanged."""
    while reported % 10 == meant % 10 and reported != meant and meant:
        reported, meant = reported // 10, meant // 10
    if reported == meant:
        return False
    if reported // 10 in (meant // 10, meant) or reported == meant // 10:
        return True
    crossed = reported % 10 == meant // 10 % 10 and meant % 10 == reported // 10 % 10
    return crossed and reported // 100 == meant // 100
