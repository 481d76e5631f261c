"""Turn the chances of the explanations into what is said of each answer."""

import math

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import implied
from emendo.methods.automatic.model import Cell
from emendo.methods.compiled import kernel

_NORMAL_TAIL = 2.576  # the plausible range holds 99% of true values
_EXTREME = 1.3  # times the distance to the end of that range
_NOTABLE = 0.01  # a zero or a sign that is less likely than this lies outside the range


@kernel
def write_expectation(cell: Cell, items: Floats, out: Floats, i: int) -> float:
    """Write the mean and the plausible range. Return the answer's distance in half-ranges."""
    j, factor_tail = cell.item, _NORMAL_TAIL * cell.spread
    down = math.sqrt((items[j, m.LOW_TAIL] * cell.scale) ** 2 + factor_tail**2)
    up = math.sqrt((items[j, m.HIGH_TAIL] * cell.scale) ** 2 + factor_tail**2)
    variance = min(cell.scale**2 + cell.spread**2, 4.0)
    size = items[j, m.SMEAR] * math.exp(cell.centre + variance / 2)
    out[m.EXPECTED, i, j] = (1 - cell.zero) * (1 - 2 * cell.negative) * size
    least, most = math.exp(cell.centre - down), math.exp(cell.centre + up)
    low = -most if cell.negative > _NOTABLE else least
    high = most if cell.negative < 1 - _NOTABLE else -least
    if cell.zero > 1 - 0.1 * _NOTABLE:
        low, high = 0.0, 0.0
    elif cell.zero > _NOTABLE:
        low, high = min(low, 0.0), max(high, 0.0)
    out[m.LOW, i, j], out[m.HIGH, i, j], out[m.CENTRE, i, j] = low, high, cell.centre
    if not abs(cell.reported) > 0:
        return 0.0
    residual = math.log(abs(cell.value)) - cell.centre
    if residual < 0 and low <= 0 <= high:
        return 0.0
    return float(abs(residual) / ((up if residual > 0 else down) + 2 * cell.noise))


@kernel
def likeliest_error(cell: Cell) -> tuple[int, float]:
    """Return the likeliest kind of error, and the true value if the evidence settles it."""
    best, most = m.GROSS, 0.0
    for kind in range(m.SMALL, m.KINDS):
        chance = cell.chance[kind]
        if m.POWER <= kind < m.POWER + m.PADDED:
            chance += cell.chance[kind + m.PADDED]
        if chance > most:
            best, most = kind, chance
    meant = implied(cell, best) if most > 0.5 * cell.wrong else math.nan
    if math.isnan(meant) or (
        best >= m.POWER and abs(meant) > abs(cell.value) and not math.isnan(cell.meant)
    ):
        meant = cell.meant
    if math.isnan(meant) and best >= m.SIGN:
        best = m.GROSS
    return best, meant


@kernel
def conclude(cell: Cell, unit: int, flagged: bool, distance: float, out: Floats, i: int) -> None:
    """Write the conclusion, the weight and the correction, once the probability is written.

    `distance` is at most 1 for an answer within the plausible range.
    """
    j, wrong = cell.item, out[m.PROBABILITY, i, cell.item]
    kind, meant = likeliest_error(cell)
    if unit != 0 and cell.reported != 0 and cell.wrong <= 0.5:
        kind, meant = m.WRONG_UNIT, cell.value
    if flagged:
        out[m.CONCLUSION, i, j], out[m.CORRECTION, i, j] = kind, meant
    else:
        out[m.CONCLUSION, i, j] = m.EXTREME if distance > _EXTREME else m.TRUE
    out[m.WEIGHT, i, j] = (1 - wrong) / max(distance, 1.0) ** 4
    if len(out) >= m.FULL:
        out[m.READING, i, j] = meant if flagged else cell.reported
        out[m.RIVAL, i, j] = cell.reported if flagged else meant
        out[m.DOUBT, i, j] = min(wrong, 1 - wrong)
