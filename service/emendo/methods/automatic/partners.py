"""Pairs of items that move together beyond the common factor, such as staff and wages.

Each pair of explanations is reweighted by the ratio of two bivariate t densities: with the
partners' correlation, and without it.
"""

import math

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.factor import leave_out
from emendo.methods.automatic.scratch import Case, Cell
from emendo.methods.routines import routine

_FREEDOM = 6.0
_LEAST_CORRELATION, _MOST_CORRELATION = 0.35, 0.99


def pair_up(
    residuals: Floats, trust: Floats, records: Floats, apart: Bools
) -> tuple[Floats, Floats]:
    """Return each item's partner, or -1, and their correlation. The closest pairs come first.

    `records` counts each item's answers, and items that are `apart` are never paired.
    """
    damped = np.clip(residuals, -3, 3) * trust
    squares = (damped**2).T @ (trust > 0.5) + 1e-9
    correlations = np.clip(damped.T @ damped / np.sqrt(squares * squares.T), -1, 1)
    shared = (trust.T @ trust) * records.sum() / (trust.sum() + 1e-9)
    certain = np.tanh(np.arctanh(0.999 * np.abs(correlations)) - 2.5 / np.sqrt(shared + 1e-9))
    certain = np.triu(np.where(apart, 0, certain), 1)
    partners, strengths = np.full(len(certain), -1.0), np.zeros(len(certain))
    firsts, seconds = np.nonzero(certain > _LEAST_CORRELATION)
    for k in np.argsort(-certain[firsts, seconds], kind="stable"):
        pair = [firsts[k], seconds[k]]
        if (partners[pair] < 0).all():
            partners[pair] = pair[::-1]
            strength = min(certain[pair[0], pair[1]], _MOST_CORRELATION)
            strengths[pair] = math.copysign(strength, correlations[pair[0], pair[1]])
    return partners, strengths


@routine
def _student(x: float, y: float, correlation: float) -> float:
    rest = 1 - correlation**2
    base = 1 + (x * x - 2 * correlation * x * y + y * y) / (rest * _FREEDOM)
    return 1 / (math.sqrt(rest) * base**4)  # the power is (freedom + 2) / 2


@routine
def _standard(case: Case, cell: Cell, kind: int) -> float:
    """Return the standardised residual that a kind implies, or NaN if it says nothing."""
    if kind in (m.SECOND, m.GROSS) or not cell.share[kind] > 1e-9 * (1 + cell.odds):
        return math.nan
    return float((cell.offset[kind] - cell.loading * case.cavity_mean) / _spread(case, cell))


@routine
def _spread(case: Case, cell: Cell) -> float:
    noise = cell.noise if abs(cell.reported) > 0 else 0.0
    return math.sqrt(cell.scale**2 + noise**2 + cell.loading**2 * case.cavity_variance)


@routine
def weigh_partners(case: Case, first: Cell, second: Cell, correlation: float) -> None:
    """Reweigh two partners' explanations, and move what is expected of each toward the other."""
    leave_out(case, first, second)
    spreads = _spread(case, first) * _spread(case, second)
    alone = first.loading * second.loading * case.cavity_variance / spreads
    alone = min(max(alone, -0.995), 0.995)
    together = min(max(alone + correlation * first.scale * second.scale / spreads, -0.995), 0.995)
    if abs(first.reported) > 0 and abs(second.reported) > 0:
        _write_factors(case, first, second, alone, together)
        _write_factors(case, second, first, alone, together)
        on_first, on_second = 1 + second.odds, 1 + first.odds
        _reweigh(first, on_first)
        _reweigh(second, on_second)
    _shift_expectation(case, first, second, alone, together)
    _shift_expectation(case, second, first, alone, together)


@routine
def _write_factors(case: Case, cell: Cell, other: Cell, alone: float, together: float) -> None:
    """Write into `chance`, for now, the factor that the partner puts on each kind."""
    for kind in range(m.KINDS):
        x, factor = _standard(case, cell, kind), other.exception
        for others in range(m.KINDS):
            ratio, y = 1.0, math.nan if math.isnan(x) else _standard(case, other, others)
            if not math.isnan(y):
                # A small error leaves the answer only weakly correlated with its partner.
                tie = alone + 0.5 * (together - alone) if m.SMALL in (kind, others) else together
                ratio = 0.005 + _student(x, y, tie) / _student(x, y, alone)
            factor += other.share[others] * ratio
        cell.chance[kind] = factor


@routine
def _reweigh(cell: Cell, on_exception: float) -> None:
    """An exception is independent of the partner, so its factor sums the partner's shares."""
    right, cell.odds = 1e-30 + cell.exception * on_exception, 0.0
    for kind in range(m.SMALL):
        right += cell.share[kind] * cell.chance[kind]
    for kind in range(m.KINDS):
        cell.share[kind] *= cell.chance[kind] / right
        cell.odds += cell.share[kind] if kind >= m.SMALL else 0.0
    cell.exception *= on_exception / right


@routine
def _shift_expectation(case: Case, cell: Cell, other: Cell, alone: float, together: float) -> None:
    y = _standard(case, other, m.TRUE) if abs(other.reported) > 0 else math.nan
    if not math.isnan(y):
        trust = other.share[m.TRUE] / (1 + other.odds)
        pull = _spread(case, cell) * (together - alone) * min(max(y, -4.0), 4.0)
        cell.centre += trust * pull
        cell.narrowing = math.sqrt(1 - trust * (1 - min((1 - together**2) / (1 - alone**2), 1.0)))
