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
_REASONS = {
    "failed_rule": "Breaks a rule",
    "should_be_skipped": "The question does not apply",
    "power_of_ten": "Off by a power of ten",
    "swapped": "Swapped with another item",
    "suspect": "Marked as suspect",
    "imputed": "Imputed, and matters",
    "dominant": "Dominates a total",
    "doubtful": "Doubtful, but not flagged",
}
_METHODS = {"automatic": "automatic editor", "joint": "joint model", "hot_deck": "rules only"}
_IMPUTATIONS = {
    "none": "a later step",
    "mean": "the expected value",
    "donor": "a random donor's value",
    "historic": "last period's value",
    "nearest_neighbour": "the most similar donor",
    "predictive_mean_matching": "a donor with a like prediction",
    "probability": "a draw from similar records",
    "frequency": "the shares among similar records",
    "mode": "the likeliest code",
    "sequential": "the previous similar record",
    "draw": "a draw from the joint model",
    "best_guess": "the joint model's best guess",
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


def change(share: float | None) -> str:
    """Write a relative change. A rise to several times the size reads better as a factor."""
    if share is not None and 2 <= share < math.inf:
        return f"\N{MULTIPLICATION SIGN}{figure(1 + share, 3)}"
    return percent(share, "+")


def relative(share: float) -> str:
    """Write a size against another: a percentage, or from the whole upward a multiple."""
    return f"{figure(share, 3)} times" if 1.005 <= share < math.inf else percent(share)


def difference(before: float, after: float) -> str:
    """Write `after` less `before`, as they are printed."""
    if not math.isfinite(after - before):
        return NOTHING
    old, new = (Decimal(figure(v).replace(",", "").replace(MINUS, "-")) for v in (before, after))
    return ("+" if new > old else "") + figure(float(new - old))


def decimals(value: float | None, places: int) -> str:
    if value is None or not math.isfinite(value):
        return NOTHING
    return format(round(value, places) + 0.0, f",.{places}f").replace("-", MINUS)


def counted(number: int, thing: str) -> str:
    return f"{number or 'no':{',' if number else ''}} {thing}{'s' * (number != 1)}"


def spaced(name: str) -> str:
    return name.replace("_", " ")


def reason(name: str) -> str:
    return _REASONS.get(name, spaced(name).capitalize())


def method(name: str) -> str:
    return _METHODS.get(name, spaced(name))


def imputation(name: str) -> str:
    return f"{_IMPUTATIONS[name]} ({name})" if name in _IMPUTATIONS else spaced(name)
