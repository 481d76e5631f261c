"""Turn the chances of the explanations into each answer's verdict, range and correction."""

import math
from typing import NamedTuple

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import implied, shifted
from emendo.methods.automatic.scratch import Case, Cell, Cells
from emendo.methods.routines import routine

_NORMAL_TAIL = 2.576  # the plausible range holds 99% of true values
_EXTREME = 1.3  # times the distance to the end of that range
_NOTABLE = 0.01  # a zero or a sign that is less likely than this lies outside the range


class Policy(NamedTuple):
    """When an answer is flagged. The fields are those of the `Automatic` message."""

    threshold: float = 0.5
    influential_threshold: float = 0.2
    influential_share: float = 0.02


@routine
def _threshold(policy: Policy, reported: float, meant: float, weight: float, total: float) -> float:
    """Lower the threshold if an answer may inflate its total. Raise it if a correction would."""
    influence = weight * (abs(reported) - abs(meant)) / (policy.influential_share * total)
    if influence > 1:
        return min(policy.threshold, policy.influential_threshold)
    if influence < -1:
        return max(policy.threshold, 1 - 1 / min(1 - influence, 50.0))
    return policy.threshold


@routine
def _right_unit(case: Case) -> float:
    return float(case.chance[m.USUAL] + case.chance[m.ATYPICAL])


@routine
def accepts_unit(
    case: Case, cells: Cells, u: int, weight: float, items: Floats, policy: Policy
) -> bool:
    """Say whether the chance of a wrong unit is enough to flag the record."""
    if 1 - _right_unit(case) <= min(policy.threshold, policy.influential_threshold):
        return False
    least = most = policy.threshold
    for j in range(len(cells)):
        reported = cells[j].reported
        bar = _threshold(policy, reported, shifted(reported, m.UNITS[u]), weight, items[j, m.TOTAL])
        least, most = min(least, bar), max(most, bar)
    return bool(1 - _right_unit(case) > (least if m.UNITS[u] > 0 else most))


@routine
def write_expectation(cell: Cell, item: Floats, out: Floats) -> float:
    """Write the mean and the plausible range. Return the answer's distance in half-ranges."""
    scale, spread = cell.scale * cell.narrowing, cell.spread * cell.narrowing
    down = math.sqrt((item[m.LOW_TAIL] * scale) ** 2 + (_NORMAL_TAIL * spread) ** 2)
    up = math.sqrt((item[m.HIGH_TAIL] * scale) ** 2 + (_NORMAL_TAIL * spread) ** 2)
    size = item[m.SMEAR] * math.exp(cell.centre + min(scale**2 + spread**2, 4.0) / 2)
    if cell.exception_rate:
        # The other answers may be wrong, or in another currency. Only the covariates and the last
        # period can lead one to expect more than the largest answer of a file.
        largest = math.exp(cell.correction_ceiling - 1 / cell.thinning)
        from_covariates = item[m.SMEAR] * math.exp(cell.usual_mean + 1.5)
        size = min(size, max(largest, from_covariates))
    mean = min((1 - cell.zero) * (1 - 2 * cell.negative) * size, item[m.BOUND])
    out[m.EXPECTED] = (
        cell.meant if math.isnan(cell.reported) and not math.isnan(cell.meant) else mean
    )
    least, most = math.exp(cell.centre - down), math.exp(cell.centre + up)
    low = -most if cell.negative > _NOTABLE else least
    high = most if cell.negative < 1 - _NOTABLE else -least
    if cell.zero > _NOTABLE:
        low, high = min(low, 0.0), max(high, 0.0)
    if item[m.SMEAR] == 0:
        low, high = 0.0, 0.0
    out[m.LOW], out[m.HIGH] = min(low, item[m.BOUND]), min(high, item[m.BOUND])
    out[m.CENTRE] = cell.centre
    if cell.abstains:
        out[m.LOW], out[m.HIGH] = math.nan, math.nan
    if len(out) >= m.FULL:
        out[m.SPREAD], out[m.DOUBT] = math.sqrt(scale**2 + spread**2), 0.0
    if not abs(cell.reported) > 0:
        return 0.0
    residual = math.log(abs(cell.value)) - cell.centre
    if residual < 0 and low <= 0 <= high:
        return 0.0
    return float(abs(residual) / ((up if residual > 0 else down) + 2 * cell.noise))


@routine
def _likeliest_error(cell: Cell) -> tuple[int, float]:
    """Return the likeliest kind of error, and the true value if the evidence settles it."""
    best, most = m.GROSS, 0.0
    for kind in range(m.SMALL, m.KINDS):
        chance = cell.chance[kind]
        if m.POWER <= kind < m.POWER + m.PADDED:
            chance += cell.chance[kind + m.PADDED]
        if chance > most:
            best, most = kind, chance
    meant = implied(cell, best) if most > 0.5 * cell.wrong else math.nan
    # A balance restores the digits that a division has lost.
    if math.isnan(meant) or (abs(meant) > abs(cell.value) and not math.isnan(cell.meant)):
        meant = cell.meant
    return m.GROSS if math.isnan(meant) and best >= m.SIGN else best, meant


@routine
def conclude(
    case: Case, cell: Cell, exempt: float, weight: float, item: Floats, policy: Policy, out: Floats
) -> None:
    """Write an answer's judgement, in the unit under study. `exempt` is its item's rate."""
    distance = write_expectation(cell, item, out)
    if math.isnan(cell.reported):
        out[m.CONCLUSION] = m.UNJUDGED
        return
    kind, meant = _likeliest_error(cell)
    in_other_unit = cell.wrong
    if cell.reported != 0 and not (cell.trusted or cell.exempt):
        in_other_unit = 1 - (cell.share[m.EXEMPT] * (1 - cell.wrong) if case.unit else exempt)
        # A record that is atypical of its covariates is extreme, even if its answers agree.
        marginal = math.sqrt(cell.width[m.TRUE] ** 2 + (cell.loading * case.scale) ** 2)
        distance = max(
            distance, 2.0 if case.atypical else abs(cell.offset[m.TRUE]) / (4 * marginal)
        )
    wrong = _right_unit(case) * cell.wrong_as_reported + (1 - _right_unit(case)) * in_other_unit
    if case.unit:
        flagged, distance = in_other_unit > 0.5, distance if in_other_unit > 0.5 else 0.0
        if cell.reported != 0 and cell.wrong <= 0.5:
            kind, meant = m.WRONG_UNIT, cell.value
    else:
        instead = out[m.EXPECTED] if math.isnan(meant) else meant
        flagged = cell.wrong > _threshold(policy, cell.reported, instead, weight, item[m.TOTAL])
    if cell.abstains:
        kept, distance = m.UNJUDGED, 0.0
    else:
        kept = m.EXTREME if distance > _EXTREME else m.TRUE
    if meant > item[m.BOUND]:
        kind, meant = m.GROSS, math.nan
    out[m.CONCLUSION] = kind if flagged else kept
    out[m.CORRECTION] = meant if flagged else math.nan
    out[m.PROBABILITY], out[m.WEIGHT] = wrong, (1 - wrong) / max(distance, 1.0) ** 4
    if len(out) >= m.FULL:
        out[m.READING], out[m.RIVAL] = (meant, cell.reported) if flagged else (cell.reported, meant)
        out[m.DOUBT] = min(wrong, 1 - wrong)
