"""List the explanations of one answer, and weigh them given the unit and the other answers.

Densities are those of the log of an answer's size.
"""

import math

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.digits import padding_odds
from emendo.methods.automatic.exceptions import marginal_density
from emendo.methods.automatic.factor import averaged, leave_out, weigh_kinds
from emendo.methods.automatic.scratch import Case, Cell
from emendo.methods.routines import routine

LOG_TEN = math.log(10)
_EXPONENTS = np.array([0] * m.POWER + [*m.EXPONENTS])  # by kind
_POWERS = 10.0 ** np.abs(_EXPONENTS)
# Some who mean zero type a token amount, such as 1 or 0.001, far below the usual answer.
_TOKEN_DISTANCE, _TOKEN_DENSITY = math.log(100), 0.005
# Where an answer can have either sign, it can be anywhere between. A normal's density at zero,
# times its typical size, is about this multiple of the rarer sign's chance, up to a limit.
_AT_ZERO_PER_SIGN, _MOST_AT_ZERO, _NEAR_ZERO = 5.0, 0.22, math.log(5)


@routine
def plausibility(cell: Cell, value: float, log_size: float) -> float:
    """Return the chance of a true value's sign, falling as a Pareto tail beyond the ceiling.

    A large covariate raises the ceiling for what was reported, but never for a larger value: the
    covariate may be what is wrong, and a huge false correction ruins a total.
    """
    excess = log_size - (
        cell.own_ceiling if abs(value) <= abs(cell.reported) else cell.correction_ceiling
    )
    chance = (1 - cell.zero) * (cell.negative if value < 0 else 1 - cell.negative)
    return float(chance * math.exp(-cell.thinning * excess) if excess > 0 else chance)


@routine
def unrelated_density(cell: Cell, value: float, log_size: float) -> float:
    """Return the part of a true value's density that does not depend on the record.

    Where the editor abstains, it is so high that no error can be a better explanation.
    """
    density = plausibility(cell, value, -math.inf) * marginal_density(cell, log_size)
    if cell.exception_rate and log_size < cell.mean - _TOKEN_DISTANCE:
        density += _TOKEN_DENSITY * cell.zero
    if cell.exception_rate and log_size < cell.mean - _NEAR_ZERO:
        at_zero = min(_AT_ZERO_PER_SIGN * min(cell.negative, 1 - cell.negative), _MOST_AT_ZERO)
        density += (1 - cell.zero) * at_zero * math.exp(log_size - cell.mean)
    return float(density + cell.abstains)


@routine
def shifted(value: float, exponent: float) -> float:
    """Divide or multiply by the whole number 10^|exponent|, so that the last digit is right."""
    if not exponent:
        return value
    power = math.floor(math.exp(abs(exponent) * LOG_TEN) + 0.5)
    return value / power if exponent > 0 else value * power


@routine
def list_explanations(case: Case, cell: Cell, rates: Floats, rounding: Floats) -> None:
    """Give each kind its prior weight, and the residual and the scale that it implies."""
    unit = 0.0 if cell.trusted or cell.exempt else case.unit
    cell.value, right = shifted(cell.reported, unit), 1.0
    cell.tail_weight, cell.unrelated = 0.0, 0.0
    for kind in range(m.KINDS):
        cell.weight[kind] = 0.0
        right -= rates[kind] if kind >= m.SMALL else 0.0
    step = max(cell.step, shifted(cell.step, unit))
    if cell.reported == 0:
        lost = rates[m.ZERO]
        if step > cell.step:
            margin = (cell.mean - math.log(step / 2)) / (cell.scale + case.scale)
            lost += 1 / (1 + math.exp(2 * margin))
        cell.weight[m.TRUE] = 1.0 if cell.abstains else cell.zero
        cell.weight[m.ZERO] = 0.0 if cell.trusted else (1 - cell.zero) * lost
        return
    size = abs(cell.value)
    log_size, cell.noise = math.log(size), min(0.3 * step / size, 0.5)
    offset, width = log_size - cell.mean, math.sqrt(cell.scale**2 + cell.noise**2)
    for kind in range(m.KINDS):
        cell.offset[kind], cell.width[kind] = offset, width
    fits = plausibility(cell, cell.value, log_size) * (0.02 if size < 0.4 * cell.step else 1.0)
    doubt = 0.0 if case.atypical else cell.doubt
    usual = right * fits * (1 - cell.exception_rate)
    cell.weight[m.TRUE], cell.weight[m.SECOND] = usual * (1 - doubt), usual * doubt
    cell.tail_weight = right * fits
    cell.unrelated = right * unrelated_density(cell, cell.value, log_size)
    cell.offset[m.SECOND] = log_size - cell.rival_mean
    cell.width[m.SECOND] = cell.rival_scale + cell.noise
    if not cell.trusted:
        _list_errors(case, cell, log_size, fits, rates, rounding)
    if unit != 0 and not case.sorted:
        _list_exemption(cell, unit, log_size, rates[m.EXEMPT])


@routine
def _list_errors(
    case: Case, cell: Cell, log_size: float, fits: float, rates: Floats, rounding: Floats
) -> None:
    weight, variance = cell.weight, cell.width[m.TRUE] ** 2
    weight[m.SMALL] = rates[m.SMALL] * fits
    cell.width[m.SMALL] = math.sqrt(variance + m.SMALL_SPREAD**2)
    weight[m.GROSS] = rates[m.GROSS] * max(plausibility(cell, cell.value, -math.inf), 0.02)
    cell.width[m.GROSS] = math.sqrt(variance + m.GROSS_SPREAD**2)
    weight[m.SIGN] = rates[m.SIGN] * plausibility(cell, -cell.value, log_size)
    for kind in range(m.POWER, m.KINDS):
        exponent, meant = _EXPONENTS[kind], implied(cell, kind)
        weight[kind] = rates[kind] * plausibility(cell, meant, log_size - exponent * LOG_TEN)
        cell.offset[kind] -= exponent * LOG_TEN
        if kind < m.POWER + m.PADDED and cell.value == cell.reported:
            odds = padding_odds(rounding, cell.digits, cell.zeros, exponent)
            weight[kind] *= odds ** case.padding[exponent - 1] if odds > 1 else odds
        if exponent > 0 and abs(meant) < 0.5 * cell.step:
            weight[kind] = 0.0


@routine
def _list_exemption(cell: Cell, unit: float, log_size: float, rate: float) -> None:
    for kind in range(m.KINDS):
        cell.weight[kind] *= 1 - rate
    cell.tail_weight *= 1 - rate
    cell.unrelated *= 1 - rate
    cell.weight[m.EXEMPT] = rate * plausibility(cell, cell.reported, log_size + unit * LOG_TEN)
    cell.offset[m.EXEMPT] += unit * LOG_TEN


@routine
def implied(cell: Cell, kind: int) -> float:
    """Return the true value that a kind of error implies, or NaN if it implies none."""
    if kind >= m.POWER:
        value, power = float(cell.value), float(_POWERS[kind])
        return value / power if _EXPONENTS[kind] > 0 else value * power
    return float(-cell.value) if kind == m.SIGN else math.nan


@routine
def weigh_explanations(case: Case, cell: Cell, shapes: Floats) -> None:
    """Set what the other answers lead one to expect, and each kind's odds against "right"."""
    leave_out(case, cell, cell)
    cell.centre = cell.mean + cell.loading * case.cavity_mean
    cell.spread, cell.narrowing = abs(cell.loading) * math.sqrt(case.cavity_variance), 1.0
    cell.right, cell.odds, cell.lone_odds = 1e-30, 0.0, 0.0
    if math.isnan(cell.reported):
        return
    if cell.reported != 0:
        cell.exception = cell.unrelated + cell.tail_weight * averaged(case, cell.tail_density)
        weigh_kinds(case, cell, shapes)
    else:
        cell.exception = cell.unrelated
        for kind in range(m.KINDS):
            cell.share[kind] = cell.weight[kind]
    right, odds = cell.right + cell.exception, 0.0
    for kind in range(m.SMALL):
        right += cell.share[kind]
    factor = 1 / right
    for kind in range(m.KINDS):
        cell.share[kind] *= factor
    for kind in range(m.SMALL, m.KINDS):
        odds += cell.share[kind]
    cell.right, cell.exception = right, cell.exception / right
    cell.odds = cell.lone_odds = odds
