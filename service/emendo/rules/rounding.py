"""Correct the sums that are off only by rounding, with no search (Scholtus, 2012).

As many cells as there are independent sums absorb the differences, so one linear system gives
their values. Scholtus draws these cells among the largest. Here they are the most coarsely rounded,
and a difference counts as rounding if the last digits of the sum's own terms can explain it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.compiled import kernel
from emendo.records.states import State
from emendo.records.variables import Variable
from emendo.rules.evaluation import SLACK, Outcome
from emendo.rules.rule_set import Balances

_DECIMALS = 6  # a number with more was not rounded
_CANCELLED = 1e-9  # a coefficient that elimination shrinks by this factor is 0
_PLAINLY_ROUNDED = 100.0  # to this unit or a coarser one
_CORRECTED = 0.01  # no answer as it was reported costs so little to change


class Sums(NamedTuple):
    """The hard balances, over the variables that they involve."""

    coefficients: Floats  # sums x columns
    constants: Floats
    tolerances: Floats
    rules: Ints  # where each sum's rule is among the outcomes
    columns: Ints
    minimum: Floats
    maximum: Floats
    integer: Bools
    whole: Bools
    starts: Ints  # where each sum begins in `places`, and then where the last ends
    places: Ints  # the columns of each sum's terms


def sums_of(balances: Balances, kept: Ints, variables: Sequence[Variable]) -> Sums:
    """Take the balances of the `kept` rules."""
    dates = [variable.type.is_date for variable in variables]  # Their numbers are never rounded.
    chosen = np.isin(balances.rule, kept) & ~balances.coefficients[:, dates].any(axis=1)
    columns = np.flatnonzero(balances.coefficients[chosen].any(axis=0))
    used = [variables[j] for j in columns.tolist()]
    coefficients = np.ascontiguousarray(balances.coefficients[np.ix_(chosen, columns)])
    rows, places = np.nonzero(coefficients)
    return Sums(
        coefficients,
        balances.constants[chosen],
        balances.tolerances[chosen],
        np.searchsorted(kept, balances.rule[chosen]),
        columns,
        np.array([variable.minimum for variable in used], np.float64),
        np.array([variable.maximum for variable in used], np.float64),
        np.array([variable.type.whole_only for variable in used], np.bool_),
        np.array([variable.whole for variable in used], np.bool_),
        np.searchsorted(rows, np.arange(len(coefficients) + 1)),
        places.copy(),
    )


@kernel
def settle(
    sums: Sums, values: Floats, states: Marks, costs: Floats, outcomes: Marks, unfit: Bools
) -> None:
    """Correct in place. Mark as `unfit` the new values that break a bound, a sign or a type."""
    m, n = sums.coefficients.shape
    terms, gaps, slack, active = np.empty((m, n)), np.empty(m), np.empty(m), np.empty(m, np.bool_)
    stale = np.empty(m, np.bool_)  # the rows of `terms` that are not the sums' coefficients
    x, units, cost, pivots = np.empty(n), np.empty(n), np.empty(n), np.empty(n, np.int64)
    for i in range(len(values)):
        for k in range(n):
            j = sums.columns[k]
            x[k] = values[i, j] if states[i, j] < State.MISSING.value else 0.0
        for s in range(m):
            gaps[s], slack[s], active[s] = sums.constants[s], sums.tolerances[s], True
            for k in range(n if i == 0 or stale[s] else 0):
                terms[s, k] = sums.coefficients[s, k]
            stale[s] = False
            for t in range(sums.starts[s], sums.starts[s + 1]):
                k = sums.places[t]
                gaps[s] -= terms[s, k] * x[k]
                slack[s] += SLACK * abs(terms[s, k] * x[k])
            if outcomes[i, sums.rules[s]] == Outcome.PASS.value:
                gaps[s] = 0.0
        # A gap absorbs one of its sums. The others are then about the known cells alone.
        for k in range(n):
            if State.MISSING.value <= states[i, sums.columns[k]] <= State.NOT_ASKED.value:
                _eliminate(terms, gaps, slack, active, stale, k)
        any_off = False
        for s in range(m):
            any_off |= active[s] and not abs(gaps[s]) <= slack[s]
        if not any_off:
            continue
        for k in range(n):
            units[k] = _unit(x[k], sums.integer[k])
            cost[k] = costs[i, sums.columns[k]] if x[k] != 0.0 else math.inf  # a zero is exact
        if not _keep_rounding(terms, gaps, slack, active, units):
            continue
        for k in _scapegoats(terms, gaps, active, x, units, cost):
            free = cost[k] < math.inf
            pivots[k] = _eliminate(terms, gaps, slack, active, stale, k) if free else -1
        for k in range(n):
            if pivots[k] >= 0 and gaps[pivots[k]] != 0.0:
                new = _without_noise(x[k] + gaps[pivots[k]] / terms[pivots[k], k], slack[pivots[k]])
                fits = sums.minimum[k] <= new <= sums.maximum[k] and new * x[k] > 0.0
                fraction = sums.whole[k] and new != np.rint(new)
                values[i, sums.columns[k]] = new
                unfit[i, sums.columns[k]] = fraction or not fits


@kernel
def _unit(value: float, integer: bool) -> float:
    """Return the coarsest power of ten that a value may have been rounded to, or 0 if none.

    Two digits are taken to be significant, so 5,000 is not read as anything from 4,500 to 5,500. A
    count is not rounded to whole numbers.
    """
    size = abs(value)
    if not 0.0 < size < 1e15:
        return 0.0
    for power in range(math.floor(math.log10(size)) - 1, 0 if integer else -_DECIMALS - 1, -1):
        digits = size / 10.0**power
        if abs(digits - np.rint(digits)) <= SLACK * digits:
            return float(10.0**power)
    return 0.0


@kernel
def _eliminate(
    terms: Floats, gaps: Floats, slack: Floats, active: Bools, stale: Bools, k: int
) -> int:
    """Give cell k the active sum with the largest term in it, and clear it from the others."""
    pivot, largest = -1, 0.0
    for s in range(len(terms)):
        if active[s] and abs(terms[s, k]) > largest:
            pivot, largest = s, abs(terms[s, k])
    if pivot < 0:
        return -1
    active[pivot] = False
    for s in range(len(terms)):
        if s != pivot and terms[s, k] != 0.0:
            factor, stale[s] = terms[s, k] / terms[pivot, k], True
            for j in range(terms.shape[1]):
                new = terms[s, j] - factor * terms[pivot, j]
                terms[s, j] = new if abs(new) > _CANCELLED * abs(terms[s, j]) else 0.0
            new = gaps[s] - factor * gaps[pivot]
            gaps[s] = new if abs(new) > _CANCELLED * abs(gaps[s]) else 0.0
            slack[s] += abs(factor) * slack[pivot]
    return pivot


@kernel
def _keep_rounding(
    terms: Floats, gaps: Floats, slack: Floats, active: Bools, units: Floats
) -> bool:
    """Keep active only the sums that hold or are off by rounding. Return whether any is off."""
    any_off = False
    for s in range(len(terms)):
        if abs(gaps[s]) <= slack[s]:
            gaps[s] = 0.0
        elif active[s]:
            reach = 0.0
            for k in range(len(units)):
                reach += abs(terms[s, k]) * units[k] / 2
            active[s] = not abs(gaps[s]) >= reach * (1.0 - 1e-9)
        any_off |= active[s] and gaps[s] != 0.0
    return any_off


@kernel
def _scapegoats(
    terms: Floats, gaps: Floats, active: Bools, x: Floats, units: Floats, cost: Floats
) -> Ints:
    """Order the cells to change: cheapest first, then coarsest, then so that few must change.

    A unit beyond the largest difference is no better than that difference. Otherwise an exact
    subtotal that happens to end in 0 would absorb a difference of 1, and pass it on to its total.
    """
    n, widest = len(x), 0.0
    for s in range(len(terms)):
        widest = max(widest, abs(gaps[s]) if active[s] else 0.0)
    keys, order = np.zeros((n, 6)), np.empty(n, np.int64)
    # A corrected value is the cheapest, but it is right as it stands if others plainly rounded.
    rounded = 0
    for k in range(n):
        rounded += units[k] >= max(_PLAINLY_ROUNDED, widest / 5) and _CORRECTED < cost[k] < math.inf
    spares_corrections = rounded >= 2
    for k in range(n):
        keys[k, 0] = spares_corrections and cost[k] <= _CORRECTED
        keys[k, 1], keys[k, 2], keys[k, 5] = cost[k], -min(units[k], widest), -abs(x[k])
        for s in range(len(terms)):
            if active[s] and terms[s, k] != 0.0:
                keys[k, 3] += gaps[s] == 0.0
                keys[k, 4] -= gaps[s] != 0.0
        place = k
        while place > 0 and _precedes(keys, k, order[place - 1]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
    return order


@kernel
def _precedes(keys: Floats, one: int, other: int) -> bool:
    for key in range(keys.shape[1]):
        if keys[one, key] != keys[other, key]:
            return bool(keys[one, key] < keys[other, key])
    return False


@kernel
def _without_noise(value: float, slack: float) -> float:
    """Make 0.1 + 0.2 into 0.3."""
    rounded = float(np.rint(value * 10.0**_DECIMALS) / 10.0**_DECIMALS)
    return rounded if abs(rounded - value) <= min(slack, 1e-12 * abs(value)) else value
