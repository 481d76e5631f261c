"""Multiply out a formula into ratios of polynomials, one for each case of its abs, min and max."""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple, TypeAlias

from emendo.rules import formulas as f

MAX_TERMS = 5_000
MAX_CASES = 64

Polynomial: TypeAlias = dict[tuple[int, ...], float]
"""A coefficient for each product of variables. The constant has the empty product."""

ONE: Polynomial = {(): 1.0}


class TooIntricate(Exception):
    """A rule has no form of a workable size in which it could repair a record."""


class Ratio(NamedTuple):
    top: Polynomial
    bottom: Polynomial = ONE

    def plus(self, other: "Ratio", sign: float = 1.0) -> "Ratio":
        if self.bottom == other.bottom:
            return Ratio(add(self.top, other.top, sign), self.bottom)
        top = add(multiply(self.top, other.bottom), multiply(other.top, self.bottom), sign)
        return Ratio(top, multiply(self.bottom, other.bottom))

    def minus(self, other: "Ratio") -> "Ratio":
        return self.plus(other, -1.0)

    def times(self, other: "Ratio") -> "Ratio":
        return Ratio(multiply(self.top, other.top), multiply(self.bottom, other.bottom))

    def over(self, other: "Ratio") -> "Ratio":
        top, bottom = self.times(Ratio(other.bottom, other.top))
        if not bottom:
            raise TooIntricate
        if bottom.keys() == {()}:
            return Ratio({term: value / bottom[()] for term, value in top.items()})
        return Ratio(top, bottom)

    def negated(self) -> "Ratio":
        return Ratio(add({}, self.top, -1.0), self.bottom)


class Case(NamedTuple):
    """A formula has this `value` wherever each of `given` is at least 0."""

    value: Ratio
    given: tuple[Ratio, ...] = ()


def add(first: Polynomial, second: Polynomial, factor: float = 1.0) -> Polynomial:
    return _collected([*first.items(), *((term, factor * c) for term, c in second.items())])


def multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    if len(first) * len(second) > MAX_TERMS:
        raise TooIntricate
    return _collected(
        (tuple(sorted(s + t)), a * b) for s, a in first.items() for t, b in second.items()
    )


def cases(number: f.Number) -> list[Case]:
    match number:
        case f.Constant(value):
            return [Case(Ratio(_collected([((), value)])))]
        case f.Cell(position):
            return [Case(Ratio({(position,): 1.0}))]
        case f.Sum(added, subtracted):
            return _paired(_total(added), _total(subtracted), Ratio.minus)
        case f.Product(factors, divisors):
            return _paired(_product(factors), _product(divisors), Ratio.over)
        case f.Function("abs", (argument,)):
            inner = cases(argument)
            return _limited(
                [Case(v, (*c.given, v)) for c in inner for v in (c.value, c.value.negated())]
            )
        case f.Function(name, arguments):
            return reduce(lambda x, y: _extreme(name, x, y), map(cases, arguments))
    raise TooIntricate


def linear_form(number: f.Number) -> Polynomial | None:
    """Return a formula as a constant plus multiples of variables, if it is one."""
    try:
        first, *others = cases(number)
    except TooIntricate:
        return None
    top, bottom = first.value
    return None if others or bottom != ONE or any(len(term) > 1 for term in top) else top


def _total(terms: tuple[f.Number, ...]) -> list[Case]:
    if len(terms) > 2:  # by halves, so that a long sum is not copied once for each of its terms
        half = len(terms) // 2
        return _paired(_total(terms[:half]), _total(terms[half:]), Ratio.plus)
    return reduce(lambda x, y: _paired(x, y, Ratio.plus), map(cases, terms), [Case(Ratio({}))])


def _product(factors: tuple[f.Number, ...]) -> list[Case]:
    return reduce(lambda x, y: _paired(x, y, Ratio.times), map(cases, factors), [Case(Ratio(ONE))])


def _paired(xs: list[Case], ys: list[Case], op: Callable[[Ratio, Ratio], Ratio]) -> list[Case]:
    return _limited([Case(op(x.value, y.value), x.given + y.given) for x in xs for y in ys])


def _extreme(name: str, xs: list[Case], ys: list[Case]) -> list[Case]:
    return _limited(
        [
            Case(a if name == "max" else b, (*x.given, *y.given, a.minus(b)))
            for x in xs
            for y in ys
            for a, b in ((x.value, y.value), (y.value, x.value))
        ]
    )


def _limited(found: list[Case]) -> list[Case]:
    if len(found) > MAX_CASES:
        raise TooIntricate
    return found


def _collected(terms: Iterable[tuple[tuple[int, ...], float]]) -> Polynomial:
    total: Polynomial = {}
    for term, coefficient in terms:
        total[term] = total.get(term, 0.0) + coefficient
    if not all(map(math.isfinite, total.values())):
        raise TooIntricate
    return {term: coefficient for term, coefficient in total.items() if coefficient}
