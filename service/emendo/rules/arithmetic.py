"""Rounding, remainders, powers, logarithms and the calendar, for checks and for formulas alike."""

import math
from enum import IntEnum

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.compiled import kernel
from emendo.methods.routines import routine

_NOISE, _MOST_NOISE = 1e-13, 1e-6  # as a share of a value, and in all
_EXACT_UP_TO = 2.0**52  # a larger double has no fraction


class Arithmetic(IntEnum):
    """A function of two numbers. One that needs only the first ignores the second."""

    ROUND = 0  # to so many decimals, with halves away from 0
    ROUND_EVEN = 1
    FLOOR = 2
    CEILING = 3
    TRUNC = 4
    MOD = 5
    MONTH = 6  # of a day's number
    DAY = 7
    POWER = 8
    SQRT = 9
    EXP = 10
    LOG = 11  # to a base


@routine
def _floor(x: float) -> float:
    """Allow for floating-point error: 0.3 / 0.1 is 3, though it is computed as 2.99..."""
    nearest = float(np.rint(x))
    return nearest if abs(x - nearest) <= min(_NOISE * abs(x), _MOST_NOISE) else float(np.floor(x))


@routine
def _round(x: float, decimals: float, to_even: bool) -> float:
    scale = float(np.power(10.0, abs(decimals)))
    size = abs(x) * scale if decimals >= 0 else abs(x) / scale
    if not size < _EXACT_UP_TO:
        return x
    units = _floor(size + 0.5)
    if to_even:
        # As in R, the nearer of the two candidates wins, as they are stored: 0.15 is below a half.
        units = float(np.floor(size))
        lower = units / scale if decimals >= 0 else units * scale
        upper = (units + 1) / scale if decimals >= 0 else (units + 1) * scale
        down, up = abs(x) - lower, upper - abs(x)
        units += 1.0 if up < down or (up == down and units % 2 == 1) else 0.0
    return math.copysign(units / scale if decimals >= 0 else units * scale, x) + 0.0


@routine
def _mod(x: float, y: float) -> float:
    if y == 0.0:
        return math.nan
    rest = float(np.mod(x, y))
    noise = 0.0 if y == np.rint(y) and x == np.rint(x) else min(_NOISE * abs(x), _MOST_NOISE)
    return 0.0 if min(abs(rest), abs(y - rest)) <= noise else rest


@routine
def in_calendar(number: float) -> float:
    """Return a day's number as year * 512 + month * 32 + day (Fliegel and Van Flandern, 1968)."""
    rest = int(number) + 1_789_994
    centuries = 4 * rest // 146_097
    rest -= (146_097 * centuries + 3) // 4
    years = 4000 * (rest + 1) // 1_461_001
    rest += 31 - 1461 * years // 4
    months = 80 * rest // 2447
    year = 100 * (centuries - 49) + years + months // 11
    return float(year * 512 + (months + 2 - 12 * (months // 11)) * 32 + rest - 2447 * months // 80)


@routine
def calculate(function: int, x: float, y: float) -> float:
    """Return NaN where the function has no value, as for the logarithm of a negative number."""
    if function <= Arithmetic.ROUND_EVEN.value:
        return _round(x, y, function == Arithmetic.ROUND_EVEN.value)
    if function <= Arithmetic.TRUNC.value:
        up = function == Arithmetic.CEILING.value or (function == Arithmetic.TRUNC.value and x < 0)
        return 0.0 - _floor(-x) if up else _floor(x)
    if function == Arithmetic.MOD.value:
        return _mod(x, y)
    if function <= Arithmetic.DAY.value:
        date = in_calendar(x) if abs(x) < 1e9 else math.nan
        return date % 32 if function == Arithmetic.DAY.value else date // 32 % 16
    if function == Arithmetic.POWER.value:
        return float(np.power(x, y))
    if function == Arithmetic.SQRT.value:
        return float(np.sqrt(x))
    if function == Arithmetic.EXP.value:
        return float(np.exp(x))
    if y == 10.0:
        return float(np.log10(x))
    return float(np.log2(x) if y == 2.0 else np.log(x) / np.log(y))


@kernel
def calculate_all(function: int, xs: Floats, ys: Floats) -> Floats:
    found = np.empty(len(xs))
    for k in range(len(xs)):
        found[k] = calculate(function, xs[k], ys[k])
    return found
