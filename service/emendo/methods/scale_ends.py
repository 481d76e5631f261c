"""Where a scale seems to end, though no bound is declared.

An amount can also stay under 100 by chance, so an end that only the answers suggest is not certain.
"""

import math
import re

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.routines import routine

_SHARE, _HOURS, _PERCENT = 1.0, 24.0, 100.0
_PERIODS = (7.0, 12.0, 52.0, 168.0, 365.0)  # such as the days of a week
_PART_WORDS = frozenset(
    ("%", "pct", "perc", "percent", "percentage", "share", "proportion", "fraction")
)
_HOUR_WORDS = frozenset(("hours", "hrs"))
_FEWEST_AT_END = 5
_NEAR = 0.8


@routine
def natural_end(least: float, greatest: float) -> float:
    """Return where answers in this range would end as parts of a whole, or inf if they cannot."""
    if least < 0 or greatest > _PERIODS[-1]:
        return math.inf
    for period in _PERIODS:
        if greatest == period:
            return period
    for whole in (_SHARE, _HOURS, _PERCENT):
        if greatest <= whole:
            return whole
    return math.inf


def named_end(name: str, values: Floats) -> float:
    """Return the end that a name such as `export_pct` gives, if the answers agree, or else inf."""
    words = re.findall(r"[^\W\d_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    ends = [_SHARE, _PERCENT] if _PART_WORDS.intersection(words) else []
    ends += [_HOURS] if _HOUR_WORDS.intersection(words) else []
    return next((end for end in ends if values.min() >= 0 and values.max() <= end), math.inf)


def ends_at_greatest(values: Floats) -> bool:
    """Tell whether so many gave the greatest value that the scale ends there."""
    return bool(np.count_nonzero(values == values.max()) >= _FEWEST_AT_END)


def crowds_against(values: Floats, end: float) -> bool:
    """Tell whether several answers are just under an end, as the largest amounts seldom are."""
    return bool(np.count_nonzero(values >= _NEAR * end) >= _FEWEST_AT_END)
