"""Weigh the units in which a whole record may have been reported."""

import math

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import LOG_TEN, weigh_explanations
from emendo.methods.automatic.digits import padding_odds
from emendo.methods.automatic.scratch import Case, Cell, Cells
from emendo.methods.routines import routine

_MOST_EXCESSES = 5  # the answers beyond their ceilings that count in full
_EXEMPT_IN_MIXED = 0.3  # the rate of exemptions with which a record's answers are sorted


@routine
def is_candidate(cells: Cells, u: int, rates: Floats) -> bool:
    """Say whether enough answers point to a unit, or an atypical record, to be worth weighing."""
    votes, voters, shift = 0.0, 0, m.UNITS[u] * LOG_TEN
    for j in range(len(cells)):
        cell = cells[j]
        converts = not cell.trusted and rates[j, m.EXEMPT] < 0.5
        if abs(cell.reported) > 0 and not cell.abstains and (u == m.ATYPICAL or converts):
            residual, spread = cell.log_size - cell.usual_mean, cell.usual_spread
            if u == m.ATYPICAL:
                near = abs(residual) > max(2 * spread, 0.7)
            else:
                short = shift - residual if shift > 0 else residual - shift
                near = short < min(max(3 * spread, 0.4 * abs(shift)), 0.7 * abs(shift))
            votes += 1.0 if near else -0.5
            voters += near
    return voters > 0 and votes >= 0


@routine
def assume_unit(case: Case, cells: Cells, u: int, items: Floats) -> None:
    """Make a unit the one under study."""
    case.unit, case.atypical, case.sorted = m.UNITS[u], u == m.ATYPICAL, False
    case.scale, case.blur = (1.0, 0.9) if case.atypical else (case.usual_scale, case.usual_blur)
    excess, answers = 0.0, 1e-9
    for j in range(len(cells)):
        cell = cells[j]
        cell.mean = items[j, m.OVERALL_MEAN] if case.atypical else cell.usual_mean
        cell.scale = items[j, m.OVERALL_SCALE] if case.atypical else cell.usual_scale
        cell.loading = items[j, m.OVERALL_LOADING if case.atypical else m.LOADING]
        cell.value, cell.exempt = math.nan, False
        cell.own_ceiling = max(cell.ceiling, cell.mean + 1 / cell.thinning)
        if abs(cell.reported) > 0:
            excess += _excess(case, cell)
            answers += 1
    # A very large record is large in every item. That is one unlikely event, not one per answer.
    beyond = 0
    for cell in cells:
        cell.own_ceiling += excess / answers * max(1 - 1.5 / answers, 0.0)
        beyond += _excess(case, cell) > 0
    for j in range(len(cells) if beyond > _MOST_EXCESSES else 0):
        cells[j].own_ceiling += _excess(case, cells[j]) * (1 - _MOST_EXCESSES / beyond)


@routine
def _excess(case: Case, cell: Cell) -> float:
    """Return how far an answer lies beyond its ceiling, in the unit under study."""
    excess = cell.log_size - case.unit * LOG_TEN - cell.own_ceiling
    return float(excess) if excess > 0 else 0.0


@routine
def mark_exempt(case: Case, cells: Cells, rates: Floats, shapes: Floats, mixed: float) -> float:
    """Mark the answers that are right as reported, though others are in the unit under study.

    Return the log chance of that pattern. Either each item is exempt at its own rate, or the
    respondent used two units, and then any number of amounts is as likely as any other.
    """
    by_item, fixed, amounts, kept = 0.0, 0.0, 0, 0
    for j in range(len(cells)):
        cell, rate = cells[j], rates[j, m.EXEMPT]
        if abs(cell.reported) > 0 and not cell.trusted:
            weigh_explanations(case, cell, shapes)
            odds = cell.share[m.EXEMPT] / (1 + 1e-15 - cell.share[m.EXEMPT] + cell.odds)
            raised = max(rate, _EXEMPT_IN_MIXED)
            cell.exempt = odds * raised * (1 - rate) > rate * (1 - raised)
            cell.exempt = rate > 0.5 if cell.abstains else cell.exempt
            case.sorted = case.sorted or cell.exempt != 0
            chance = math.log(rate if cell.exempt else 1 - rate)
            if rate < 0.5:
                by_item, amounts, kept = by_item + chance, amounts + 1, kept + cell.exempt
            else:
                fixed += chance
    if amounts == kept:
        return -1e6
    ways = math.lgamma(amounts + 2) - math.lgamma(kept + 1) - math.lgamma(amounts - kept + 1)
    two_units = math.log(mixed) - ways if amounts - kept > 1 else -math.inf
    return fixed + max(by_item, two_units)


@routine
def limit_evidence(case: Case, cells: Cells, most: float) -> None:
    """Limit what a long record's answers say of its unit, apart from their common size.

    They are not independent, and the model's small faults would add up over hundreds of them.
    """
    answers = 0
    for cell in cells:
        answers += not math.isnan(cell.reported)
    if answers > most:
        of_size = 0.0
        for g in range(case.nodes):
            if case.posterior[g] > 1e-4:
                of_size += case.posterior[g] * math.log(case.prior[g] + 1e-100)
        case.evidence = of_size + (case.evidence - of_size) * most / answers


@routine
def share_out_padding(case: Case, cells: Cells) -> None:
    """Where most answers end in zeros, let them share one answer's evidence, as in `weigh_unit`.

    In full it would favour an error in every answer over one wrong unit, or over rounding.
    """
    for added in range(1, m.PADDED + 1):
        answers, padded = 0, 0
        for cell in cells:
            answers += cell.digits > 0
            padded += cell.zeros >= added
        case.padding[added - 1] = 1 / padded if 2 * padded > answers else 1.0


@routine
def weigh_unit(
    case: Case, cells: Cells, u: int, units: Floats, rates: Floats, rounding: Floats
) -> None:
    """Write the log weight of the unit under study, with the evidence of the last digits.

    That evidence is one answer's worth, since a respondent who rounds one answer rounds them all.
    """
    total, count = 0.0, 0
    added = int(case.unit)
    for j in range(len(cells) if 0 < added == case.unit else 0):
        cell = cells[j]
        converts = not (cell.trusted or cell.exempt) and rates[j, m.EXEMPT] < 0.5
        if abs(cell.reported) > 0 and converts:
            total += math.log(padding_odds(rounding[j], cell.digits, cell.zeros, added) + 1e-4)
            count += 1
    padded = units[u, m.UNIT_PADDED] * math.exp(total / max(count, 1))
    either = padded + 1 - units[u, m.UNIT_PADDED]
    case.padded[u] = padded / either
    case.chance[u] = case.evidence + math.log(units[u, m.UNIT_RATE] * either)


@routine
def compare_units(case: Case, tally: Floats) -> int:
    """Turn the log weights into chances and count them. Return the likeliest wrong unit."""
    best = m.FIRST_WRONG_UNIT
    for u in range(best + 1, len(m.UNITS)):
        best = u if case.chance[u] > case.chance[best] else best
    most, total = max(case.chance[m.USUAL], case.chance[m.ATYPICAL], case.chance[best]), 0.0
    for u in range(len(m.UNITS)):
        case.chance[u] = 0.0 if case.chance[u] == -math.inf else math.exp(case.chance[u] - most)
        total += case.chance[u]
    for u in range(len(m.UNITS)):
        case.chance[u] /= total
        tally[u, m.UNIT_RATE] += case.chance[u]
        tally[u, m.UNIT_PADDED] += case.chance[u] * case.padded[u]
    return best
