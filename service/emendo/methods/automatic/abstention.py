"""The model checks itself, and does not judge an item for which it cannot be trusted."""

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.exact_ratios import find_usual_ratio
from emendo.methods.automatic.judging import Responses

LEAST_ANSWERS = 15  # that are not zero
# An item may have three times the flags of its step's usual item, within these shares.
_TIMES_USUAL, _LEAST_LIMIT, _MOST_LIMIT = 3.0, 0.04, 0.12
_THOUSANDS = [m.POWER + k for k, exponent in enumerate(m.EXPONENTS) if abs(exponent) == 3]


def abstain_on_few_answers(items: Floats, records: Responses, numbers: list[int]) -> None:
    """Mark the items with too few answers. An exact ratio needs fewer, and may still judge."""
    for j, values in enumerate(records.targets.T):
        if (np.abs(values) > 0).sum() < LEAST_ANSWERS:
            items[j, m.ABSTAINS], known = m.TOO_FEW_ANSWERS, ~np.isnan(values)
            if known.sum() < LEAST_ANSWERS:
                exact = find_usual_ratio(values[known], records.covariates[known], numbers)
                if not np.isnan(exact[1]):
                    items[j, [m.EXACT_SOURCE, m.EXACT_RATIO, m.ABSTAINS]] = *exact, m.RATIO_ONLY


def abstain_on_many_flags(items: Floats, targets: Floats, planes: Floats) -> bool:
    """Mark the items with far more flags than errors explain, and say whether there are any.

    A second cluster a thousand times away is evidence of its own, so such flags do not count.
    """
    conclusions = planes[m.CONCLUSION]
    flagged = (conclusions >= m.SMALL) & (conclusions < m.KINDS) & (planes[m.PROBABILITY] > 0.5)
    flagged &= ~np.isin(conclusions, _THOUSANDS)
    flags, answers = flagged.sum(axis=0), ((np.abs(targets) > 0) | flagged).sum(axis=0)
    judged = items[:, m.ABSTAINS] == 0
    if not judged.any():
        return False
    usual = np.median(flags[judged] / answers[judged])
    limit = np.clip(_TIMES_USUAL * usual, _LEAST_LIMIT, _MOST_LIMIT) * answers
    too_many = judged & (flags > limit + 2 * np.sqrt(limit))
    items[too_many, m.ABSTAINS] = m.TOO_MANY_FLAGS
    return bool(too_many.any())
