"""Figures and terms as the page writes them."""

import math
from decimal import Decimal
from fractions import Fraction

from emendo.report.tallies.causes import Cause

CAUSES = {
    Cause.UNIT: "Unit errors corrected",
    Cause.SLIP: "Typing slips corrected",
    Cause.OUTLIER: "Implausible values replaced",
    Cause.RULE: "Changed to meet the rules",
    Cause.REMOVED: "Answers removed",
    Cause.CLERK: "Set by a clerk",
    Cause.DEDUCED: "Gaps deduced from rules",
    Cause.IMPUTED: "Gaps imputed",
}
MINUS, NOTHING = "\N{MINUS SIGN}", "\N{EN DASH}"
_SCALES = ((1e12, "tn", "trillion"), (1e9, "bn", "billion"), (1e6, "m", "million"))


def figure(value: float | None, digits: int = 4) -> str:
    """Write a number with all its whole digits, and decimals up to this many digits."""
    if value is None or not math.isfinite(value):
        return NOTHING
    whole = 10 ** (digits - 1) <= abs(value) < 1e15
    return format(value + 0.0, ",.0f" if whole else f",.{digits}g").replace("-", MINUS)


def exact(value: Fraction, decimals: int, sign: str = "") -> str:
    """Write a fraction that has no more than these decimals, without passing through a float."""
    digits = Decimal(f"{value * 10**decimals}e-{decimals}")
    return format(digits, f"{sign if value else ''},f").replace("-", MINUS)


def roughly(value: float, short: bool = False) -> str:
    """Write a number to be read out, such as 1.25 million, or `short` for an axis."""
    for scale, letters, word in _SCALES:
        if scale <= abs(value) < 1e15:
            return figure(value / scale, 4) + (letters if short else f" {word}")
    return figure(value)


def percent(share: float | None, sign: str = "") -> str:
    """Write a share, never rounding a little to nothing or nearly all to all."""
    if share is None or not math.isfinite(share):
        return NOTHING
    if not share:
        return "0%"
    if abs(share) < 0.00005:
        return f"{MINUS if share < 0 else sign}<0.01%"
    if 0.9995 <= abs(share) < 1:
        return f"{MINUS if share < 0 else sign}>99.9%"
    return format(share, f"{sign},.{2 if abs(share) < 0.001 else 1}%").replace("-", MINUS)


def counted(number: int, thing: str) -> str:
    return f"{number or 'no':{',' if number else ''}} {thing}{'s' * (number != 1)}"


def spaced(name: str) -> str:
    return name.replace("_", " ")
