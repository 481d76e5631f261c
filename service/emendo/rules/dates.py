"""Dates in rules: which expressions are dates, and completed years in a form that can repair."""

from collections.abc import Sequence

import numpy as np

from emendo.methods.arrays import Floats
from emendo.records.variables import Variable
from emendo.rules import formulas as f
from emendo.rules.polynomials import Polynomial, TooIntricate, add, linear_form

YEAR = 365.2425
# Leap days keep an anniversary within this many years of a whole number of mean years.
_DRIFT = 2.5 / YEAR


def dates_in(number: f.Formula, variables: Sequence[Variable]) -> int:
    """Return 1 for a date, and 0 for a number, such as the days between two dates."""
    match number:
        case f.Day():
            return 1
        case f.Cell(position):
            return int(variables[position].type.is_date)
        case f.Sum(added, subtracted):
            plus, minus = (
                sum(dates_in(n, variables) for n in side) for side in (added, subtracted)
            )
            return plus - minus
        case f.Function("min" | "max", (first, *_)) | f.Loop("min" | "max", _, first):
            return dates_in(first, variables)
        case f.Choice(_, taken):
            return dates_in(taken, variables)
    return 0


def completed_years(start: Floats, end: Floats) -> Floats:
    """Do for whole columns what `evaluation` does for one record. NaN gives NaN."""

    def in_calendar(numbers: Floats) -> Floats:
        days = np.datetime64("0000-12-31") + np.nan_to_num(numbers).astype("m8[D]")
        years, months = days.astype("M8[Y]"), days.astype("M8[M]")
        parts = (years, months - years, days - months)
        return np.asarray(np.array([512.0, 32, 1]) @ [part.astype(np.int64) for part in parts])

    years = np.floor((in_calendar(end) - in_calendar(start)) / 512)
    return np.where(np.isnan(start + end), np.nan, years)


def without_years(
    polynomial: Polynomial, years: dict[int, f.Years], *, least: float, most: float
) -> Polynomial:
    """Put the days between their dates in place of the `years`, which are variables below 0.

    With T the mean years between two dates, their completed years lie from T - 1 to T, give or
    take the drift. Each is taken as T + `most` where the polynomial rises with it, and as
    T - 1 + `least` where it falls.
    """
    result = {term: c for term, c in polynomial.items() if min(term, default=0) >= 0}
    for term in sorted(polynomial.keys() - result.keys()):
        span = years[term[0]]
        days = linear_form(f.Sum((span.end,), (span.start,))) if len(term) == 1 else None
        if days is None:
            raise TooIntricate
        shift = most if polynomial[term] > 0 else least - 1
        result = add(add(result, days, polynomial[term] / YEAR), {(): shift}, polynomial[term])
    return result


def necessary(polynomial: Polynomial, years: dict[int, f.Years]) -> Polynomial:
    """Return a polynomial that is at least this one, so that no true answer is blamed."""
    return without_years(polynomial, years, least=-_DRIFT, most=_DRIFT)


def sufficient(polynomial: Polynomial, years: dict[int, f.Years], whole: bool) -> Polynomial:
    """Return a polynomial that is at least 0 only where this one is. Repairs aim for it.

    If all else in it is `whole`, T can stand for the years: T >= 18 exactly when they are.
    """
    spans = [c for term, c in polynomial.items() if min(term, default=0) < 0]
    if whole and [abs(c) for c in spans] == [1.0]:
        return without_years(polynomial, years, least=_DRIFT, most=-_DRIFT)
    return without_years(polynomial, years, least=1 + _DRIFT, most=-1 - _DRIFT)
