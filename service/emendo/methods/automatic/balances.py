"""Balances as evidence. One that holds supports its terms; one that fails suggests a repair."""

import math

from emendo.methods.arrays import Floats, Ints
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import shifted
from emendo.methods.automatic.blame import blame_one, blame_swap, blame_through, true_density
from emendo.methods.automatic.factor import leave_out
from emendo.methods.automatic.model import Balances, Model
from emendo.methods.automatic.scratch import (
    FAILS,
    HOLDS,
    OPEN,
    SUSPECT,
    UNKNOWN,
    Blame,
    Case,
    Cells,
    Gap,
    Gaps,
)
from emendo.methods.routines import routine

_OUTSIDE_RATE = 0.02  # of errors in a variable that another step judges
_FAILURE_RATE = 0.03  # about the share of records in which some error breaks a given balance


@routine
def measure(case: Case, cells: Cells, balances: Balances, values: Floats, gaps: Gaps) -> None:
    """Find each balance's gap in the unit under study, and count failures against that unit."""
    starts, columns, coefficients, limits = balances
    for e in range(len(gaps)):
        gap = gaps[e]
        gap.start, gap.stop, gap.derived = starts[e], starts[e + 1], -1
        gap.size = as_reported = -limits[e, m.CONSTANT]
        bulk, rounding, exempt, converted = 0.0, 0.0, False, False
        for t in range(gap.start, gap.stop):
            j = columns[t]
            if j < 0:
                value = reported = values[-1 - j] if len(values) else math.nan
            elif math.isnan(cells[j].reported) and gap.derived < 0:
                value, reported, gap.derived = 0.0, 0.0, t
            else:
                value, reported = cells[j].value, cells[j].reported
                rounding += 0.5 * abs(coefficients[t]) * cells[j].step
                exempt, converted = exempt or cells[j].exempt != 0, converted or value != reported
            gap.size += coefficients[t] * value
            as_reported += coefficients[t] * reported
            bulk += abs(coefficients[t] * reported)
        gap.slack = limits[e, m.TOLERANCE] + 1e-12 * bulk + 1e-100
        holds = abs(as_reported) <= gap.slack and not (exempt and converted)
        gap.slack += max(rounding, shifted(rounding, case.unit)) if case.unit else 0.0
        gap.state = HOLDS if holds or abs(gap.size) <= gap.slack else FAILS
        gap.state = UNKNOWN if math.isnan(gap.size) else OPEN if gap.derived >= 0 else gap.state
        case.evidence += math.log(_FAILURE_RATE) if gap.state == FAILS else 0.0


@routine
def credit_holding(cells: Cells, balances: Balances, gaps: Gaps, tally: Floats) -> None:
    """Lower the odds of error in balances that hold. Mark those whose total may include one."""
    _, columns, coefficients, limits = balances
    for cell in cells:
        cell.credit, cell.wrong, cell.meant = 1.0, -1.0, math.nan
    for e in range(len(gaps)):
        gap = gaps[e]
        if gap.state == HOLDS:
            odds = 0.0
            for t in range(gap.start, gap.stop):
                if columns[t] >= 0:
                    cell = cells[columns[t]]
                    cell.credit = min(cell.credit, limits[e, m.CARRIED])
                    odds += cell.odds
            gap.derived = _total_of(gap, columns, coefficients)
            if odds > 0.2 and gap.derived >= 0 and not cells[columns[gap.derived]].trusted:
                gap.state = SUSPECT
            else:
                tally[e, 3] += 1 - 1 / (1 + odds * limits[e, m.CARRIED])
        tally[e, 0] += gap.state != UNKNOWN and gap.state != OPEN
        tally[e, 1] += gap.state == FAILS


@routine
def _total_of(gap: Gap, columns: Ints, coefficients: Floats) -> int:
    """Return the term of an item whose sign is opposed to that of all the others, or -1."""
    signs, positive, negative = 0, -1, -1
    for t in range(gap.start, gap.stop):
        signs += coefficients[t] > 0
        positive, negative = (t, negative) if coefficients[t] > 0 else (positive, t)
    total = positive if signs == 1 else negative if signs == gap.stop - gap.start - 1 else -1
    return total if total >= 0 and columns[total] >= 0 else -1


@routine
def blame_each(case: Case, cells: Cells, model: Model, gap: Gap, blames: Blame) -> None:
    """Weigh each term as the only wrong answer. The derived term's weight is that of no error."""
    _, columns, coefficients, _ = model.balances
    rates, shapes = model.rates, model.shapes
    for t in range(gap.start, gap.stop):
        if columns[t] >= 0:
            cells[columns[t]].coefficient = coefficients[t]
    derives = gap.state != FAILS
    if derives:
        derived = cells[columns[gap.derived]]
        derived.meant = -gap.size / derived.coefficient if gap.state == OPEN else derived.value
    gap.evidence = 1e-300
    for t in range(gap.start, gap.stop):
        blame = blames[t]
        blame.single, blame.meant = 0.0, math.nan
        blame.kind[:] = 0.0
        if columns[t] < 0 and gap.state != SUSPECT:
            blame.single = _OUTSIDE_RATE * _diffuse_density(gap)
        elif columns[t] >= 0:
            cell, judged = cells[columns[t]], cells[columns[gap.derived if derives else t]]
            lever = abs(judged.coefficient)
            slack = gap.slack / lever
            leave_out(case, judged, judged)
            if derives and t == gap.derived:
                blame.single = true_density(case, cell, cell.meant, slack, shapes) / lever
            elif derives:
                blame_through(case, cell, judged, slack, shapes, blame)
            elif not cell.trusted:
                blame.meant = cell.value - gap.size / cell.coefficient
                fits = true_density(case, cell, blame.meant, slack, shapes)
                blame_one(cell, slack, fits, rates[cell.item], blame)
                blame_swap(case, cells, cell, gap, shapes, blame)
                blame.kind[m.SWAP] *= rates[cell.item, m.SWAP]
            for kind in range(m.KINDS):
                blame.kind[kind] *= cell.credit / lever
                blame.single += blame.kind[kind]
        gap.evidence += blame.single
    for t in range(gap.start, gap.stop):
        if columns[t] >= 0:
            cells[columns[t]].coefficient, cells[columns[t]].meant = 0.0, math.nan


@routine
def _diffuse_density(gap: Gap) -> float:
    """Return the density of a gap whose order of magnitude is all but unknown."""
    return float(0.15 / (abs(gap.size) + gap.slack))


@routine
def favour_common_errors(balances: Balances, gap: Gap, other: Gap, blames: Blame) -> None:
    """Favour a change that also repairs another failed balance, so that one error explains both."""
    _, columns, coefficients, _ = balances
    for t in range(gap.start, gap.stop):
        for u in range(other.start, other.stop):
            lever = coefficients[u] / coefficients[t]
            slack = other.slack + abs(lever) * gap.slack
            if columns[t] == columns[u] and abs(other.size - lever * gap.size) <= slack:
                window = max(2 * slack, 1e-4 * abs(other.size))
                apart = min(max(other.evidence * window, 1e-12), 1.0)
                blames[t].single /= apart
                for kind in range(m.KINDS):
                    blames[t].kind[kind] /= apart


@routine
def apportion(
    cells: Cells, balances: Balances, gap: Gap, broken: float, blames: Blame, tally: Floats
) -> None:
    """Share the blame among one error, several and none. `broken` is the rate of the last."""
    _, columns, coefficients, _ = balances
    some, several, reach = 0.0, 0.0, gap.slack  # the odds of at least one error, and of two
    total = broken = broken * _diffuse_density(gap) if gap.state != SUSPECT else 0.0
    for t in range(gap.start, gap.stop):
        total += blames[t].single
        if columns[t] >= 0:
            cell = cells[columns[t]]
            several = min(several + cell.odds * cell.credit * some, 1e200)
            some = min(some + cell.odds * cell.credit * (1 + some), 1e200)
            reach += abs(coefficients[t]) * math.exp(cell.centre)
    total += several / reach + 1e-300
    tally[2] += broken / total if gap.state == FAILS else 0.0
    for t in range(gap.start, gap.stop):
        if columns[t] < 0:
            continue
        cell, blame = cells[columns[t]], blames[t]
        single, odds = blame.single / total, cell.odds * cell.credit
        if t == gap.derived and gap.state == OPEN:
            cell.meant = -gap.size / coefficients[t] if single > 0.5 else cell.meant
            continue
        with_others = cell.credit * max(some - odds, 0.0) / (1 + odds) / reach / total
        wrong = min(single + cell.odds * with_others, 1.0)
        if t == gap.derived:
            wrong, single, with_others = 1 - single, 0.0, 0.0
            tally[3] += wrong
        if wrong > cell.wrong:
            cell.wrong, cell.meant = wrong, blame.meant if single > 0.5 * wrong else math.nan
            for kind in range(m.SMALL, m.KINDS):
                cell.chance[kind] = blame.kind[kind] / total + cell.share[kind] * with_others
    for t in range(gap.start, gap.stop):
        if blames[t].kind[m.SWAP] > 0.5 * total:
            cell, other = cells[columns[t]], cells[blames[t].partner]
            cell.meant, other.meant, other.wrong = other.value, cell.value, cell.wrong
            for kind in range(m.SMALL, m.KINDS):
                other.chance[kind] = cell.wrong if kind == m.SWAP else 0.0


@routine
def set_other_chances(cells: Cells) -> None:
    """Turn the odds into chances for the answers that are in no failed or suspect balance."""
    for cell in cells:
        if cell.wrong < 0 and not math.isnan(cell.reported):
            factor = cell.credit / (1 + cell.odds * cell.credit)
            cell.wrong = cell.odds * factor
            for kind in range(m.SMALL, m.KINDS):
                cell.chance[kind] = cell.share[kind] * factor
