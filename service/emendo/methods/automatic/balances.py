"""Balances as evidence. One that holds clears its terms; one that fails favours what mends it.

An explanation's weight is its odds against "every answer is right", times the density that it
gives to the balance's gap.
"""

import math

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import implied, leave_out, plausibility, predictive
from emendo.methods.automatic.digits import is_slip
from emendo.methods.automatic.model import Balances, Cell, Cells
from emendo.methods.automatic.shapes import density
from emendo.methods.compiled import kernel

# The columns of a record's gaps. LACKING is the term of the one item with no answer, or -1.
STATE, GAP, SLACK, LACKING, EVIDENCE = range(5)
UNKNOWN, HOLDS, FAILS, OPEN = range(4)
# The columns of the table of blame, by term, after those for each kind of error.
MEANT, PARTNER, SINGLE = range(m.KINDS, m.KINDS + 3)

_OUTSIDE_RATE = 0.02  # of errors in a variable that another step judges


@kernel
def measure(balances: Balances, cells: Cells, values: Floats, unit: int, gaps: Floats) -> int:
    """Find each balance's gap in the unit under study, and return how many fail."""
    starts, columns, coefficients, limits = balances
    failures = 0
    for e in range(len(limits)):
        gap = raw = -limits[e, m.CONSTANT]
        size, rounding, lacking = 0.0, 0.0, -1
        for t in range(starts[e], starts[e + 1]):
            j = columns[t]
            if j < 0:
                value = reported = values[-1 - j] if len(values) else math.nan
            elif math.isnan(cells[j].reported) and lacking < 0:
                lacking = t
                continue
            else:
                value, reported = cells[j].value, cells[j].reported
                rounding += 0.5 * abs(coefficients[t]) * cells[j].step
            gap += coefficients[t] * value
            raw += coefficients[t] * reported
            size += abs(coefficients[t] * value)
            if math.isnan(gap):
                break
        slack = limits[e, m.TOLERANCE] + 1e-12 * size
        holds = abs(raw) <= slack * (1.0 if unit == 0 else 1.001)
        if unit != 0:
            slack += rounding * 10.0 ** max(-unit, 0)
        state = HOLDS if holds or abs(gap) <= slack else FAILS
        state = UNKNOWN if math.isnan(gap) else OPEN if lacking >= 0 else state
        gaps[e, STATE], gaps[e, GAP], gaps[e, LACKING] = state, gap, lacking
        gaps[e, SLACK] = slack + 1e-300
        failures += state == FAILS
    return failures


@kernel
def _truth(cell: Cell, value: float, shapes: Floats, grid: Floats, nodes: int) -> float:
    """Return the chance of a true zero, or else the density of the log of a true value."""
    if value == 0:
        return float(cell.zero)
    log_size = math.log(abs(value))
    width = math.sqrt(cell.scale**2 + min(0.3 * cell.step / abs(value), 0.5) ** 2)
    fits = predictive(shapes, cell.item, log_size - cell.mean, width, cell.loading, grid, nodes)
    return plausibility(cell, value, log_size) * fits


@kernel
def _near(
    cell: Cell, value: float, slack: float, shapes: Floats, grid: Floats, nodes: int
) -> float:
    """Return the density of a true value that is known only to within `slack`."""
    width = max(2 * slack, cell.step, 1e-30)
    size = max(abs(value), 0.5 * width)
    near = _truth(cell, size if value >= -slack else -size, shapes, grid, nodes) / size
    return float(near + cell.zero / width if abs(value) <= slack else near)


@kernel
def _blame_one(
    cell: Cell, meant: float, slack: float, fits: float, rates: Floats, shapes: Floats, row: Floats
) -> None:
    """Weigh each way in which this answer alone turns `meant`, of density `fits`, into itself."""
    j, value, width = cell.item, cell.value, max(2 * slack, cell.step, 1e-30)
    fits /= cell.right
    if value == 0:
        row[m.ZERO] = rates[j, m.ZERO] * fits
        return
    from_zero = abs(meant) <= slack
    shift = math.log(abs(value)) - (cell.centre if from_zero else math.log(abs(meant)))
    broad = density(shapes, len(shapes) - 1, shift / m.GROSS_SPREAD) / m.GROSS_SPREAD
    row[m.GROSS] = (
        rates[j, m.GROSS] * fits * broad * (1.0 if from_zero or meant * value > 0 else 0.05)
    )
    if meant * value > 0 and not from_zero:
        narrow = density(shapes, len(shapes) - 1, shift / m.SMALL_SPREAD) / m.SMALL_SPREAD
        row[m.SMALL] = rates[j, m.SMALL] * fits * narrow
        if cell.digits > 0 and value == cell.reported and abs(meant) < 1e15 * cell.step:
            counts = int(abs(value) / cell.step + 0.5), int(abs(meant) / cell.step + 0.5)
            if is_slip(counts[0], counts[1]):
                row[m.DIGIT] = rates[j, m.DIGIT] * fits * abs(value) / (12 * cell.digits * width)
    for kind in range(m.SIGN, m.KINDS):
        # A value that was divided by ten has lost its last digit, and one multiplied may have more.
        reach = slack + 0.5 * cell.step * abs(implied(cell, kind) / value)
        if abs(implied(cell, kind) - meant) <= reach:
            row[kind] = cell.share[kind] / max(2 * reach, width)


@kernel
def _blame_swap(
    cells: Cells,
    j: int,
    gap: float,
    slack: float,
    shapes: Floats,
    grid: Floats,
    nodes: int,
    row: Floats,
) -> None:
    """Find an answer whose exchange with answer j closes the gap. The weight lacks its rate."""
    cell = cells[j]
    for other in cells:
        lever = cell.coefficient - other.coefficient
        counted_here = other.coefficient == 0 or other.item > j
        if (
            counted_here
            and not other.trusted
            and abs(gap + lever * (other.value - cell.value)) <= slack
        ):
            weight = 1 / (len(cells) * max(2 * slack, cell.step, 1e-30))
            for k, value in ((j, other.value), (other.item, cell.value)):
                leave_out(cells[k], grid, nodes)
                weight *= _truth(cells[k], value, shapes, grid, nodes) / cells[k].right
            if weight > row[m.SWAP]:
                row[m.SWAP], row[PARTNER] = weight, other.item


@kernel
def _blame_through_gap(
    cell: Cell, lacking: Cell, slack: float, shapes: Floats, grid: Floats, nodes: int, row: Floats
) -> None:
    """Weigh this answer's errors by the value that they leave for the term with no answer."""
    lever = cell.coefficient / lacking.coefficient
    for kind in range(m.SMALL, m.KINDS):
        if cell.share[kind] > 1e-9:
            meant = implied(cell, kind)
            if math.isnan(meant):
                meant = cell.value if kind == m.SMALL else math.exp(cell.centre)
                blur = m.SMALL_SPREAD if kind == m.SMALL else cell.scale + cell.spread
                usual = math.exp(lacking.centre)
                width = abs(lever * meant) * blur + usual * (lacking.scale + lacking.spread)
                miss = lacking.meant + lever * (cell.value - meant) - usual
                fits = density(shapes, len(shapes) - 1, miss / width) / width
            else:
                left = lacking.meant + lever * (cell.value - meant)
                fits = _near(lacking, left, slack, shapes, grid, nodes)
            row[kind] = cell.share[kind] * fits


@kernel
def _blame_each(
    balances: Balances,
    e: int,
    cells: Cells,
    rates: Floats,
    shapes: Floats,
    grid: Floats,
    nodes: int,
    gaps: Floats,
    blame: Floats,
) -> None:
    """Fill the table of blame for a balance that fails or is open, and sum its evidence.

    The row of a lacking term holds the explanation that every answer is right.
    """
    starts, columns, coefficients, _ = balances
    gap, slack, open_term = gaps[e, GAP], gaps[e, SLACK], int(gaps[e, LACKING])
    for t in range(starts[e], starts[e + 1]):
        if columns[t] >= 0:
            cells[columns[t]].coefficient = coefficients[t]
    if open_term >= 0:
        cells[columns[open_term]].meant = -gap / coefficients[open_term]
    gaps[e, EVIDENCE] = 1e-300
    for t in range(starts[e], starts[e + 1]):
        row, j, lever = blame[t], columns[t], abs(coefficients[t])
        for column in range(len(row)):
            row[column] = 0.0
        if j >= 0 and not cells[j].trusted:
            cell = cells[j]
            judged = cell if open_term < 0 else cells[columns[open_term]]
            lever = abs(judged.coefficient)
            leave_out(judged, grid, nodes)
            if open_term >= 0 and t != open_term:
                row[MEANT] = math.nan
                _blame_through_gap(cell, judged, slack / lever, shapes, grid, nodes, row)
            else:
                row[MEANT] = (cell.value if open_term < 0 else 0.0) - gap / coefficients[t]
                row[m.TRUE] = _near(cell, row[MEANT], slack / lever, shapes, grid, nodes)
            if open_term < 0:
                _blame_one(cell, row[MEANT], slack / lever, row[m.TRUE], rates, shapes, row)
                _blame_swap(cells, j, gap, slack, shapes, grid, nodes, row)
                row[m.TRUE], row[m.SWAP] = 0.0, row[m.SWAP] * rates[j, m.SWAP]
            for kind in range(m.KINDS):
                row[kind] *= cell.credit / lever
                row[SINGLE] += row[kind]
        elif j < 0:
            row[SINGLE] = _OUTSIDE_RATE * 0.15 / (abs(gap) + slack)
        gaps[e, EVIDENCE] += row[SINGLE]
    for t in range(starts[e], starts[e + 1]):
        if columns[t] >= 0:
            cells[columns[t]].coefficient = 0.0


@kernel
def _reward_common_causes(balances: Balances, gaps: Floats, blame: Floats) -> None:
    """Favour a change that mends two failed balances, each of which would need its own error."""
    starts, columns, coefficients, _ = balances
    for e in range(len(gaps)):
        for f in range(len(gaps) if gaps[e, STATE] == FAILS else 0):
            if f != e and gaps[f, STATE] == FAILS:
                for t in range(starts[e], starts[e + 1]):
                    for u in range(starts[f], starts[f + 1]):
                        lever = coefficients[u] / coefficients[t]
                        slack = gaps[f, SLACK] + abs(lever) * gaps[e, SLACK]
                        if (
                            columns[t] == columns[u]
                            and abs(gaps[f, GAP] - lever * gaps[e, GAP]) <= slack
                        ):
                            apart = gaps[f, EVIDENCE] * max(2 * slack, 1e-6 * abs(gaps[f, GAP]))
                            for column in range(m.KINDS):
                                blame[t, column] /= min(max(apart, 1e-12), 1.0)
                            blame[t, SINGLE] /= min(max(apart, 1e-12), 1.0)


@kernel
def _settle(balances: Balances, e: int, cells: Cells, gaps: Floats, blame: Floats) -> float:
    """Share the blame among one error, several and none. Return the probability of none."""
    starts, columns, coefficients, limits = balances
    some, several, reach = 0.0, 0.0, 0.0  # the odds of at least one error, and of at least two
    for t in range(starts[e], starts[e + 1]):
        if columns[t] >= 0:
            cell = cells[columns[t]]
            odds = cell.odds * cell.credit
            several = min(several + odds * some, 1e200)
            some = min(some + odds * (1 + some), 1e200)
            reach += abs(coefficients[t]) * math.exp(cell.centre)
    closing = 1 / (reach + gaps[e, SLACK])
    broken = limits[e, m.BROKEN] * 0.15 / (abs(gaps[e, GAP]) + gaps[e, SLACK])
    total = broken + several * closing
    for t in range(starts[e], starts[e + 1]):
        total += blame[t, SINGLE]
    for t in range(starts[e], starts[e + 1]):
        if columns[t] < 0:
            continue
        cell, single = cells[columns[t]], blame[t, SINGLE] / total
        if t == gaps[e, LACKING]:
            cell.meant = cell.meant if single > 0.5 else math.nan
            continue
        odds = cell.odds * cell.credit
        with_others = cell.credit * max(some - odds, 0.0) / (1 + odds) * closing / total
        wrong = min(single + cell.odds * with_others, 1.0)
        if wrong > cell.wrong:
            cell.wrong, cell.meant = wrong, blame[t, MEANT] if single > 0.5 * wrong else math.nan
            for kind in range(m.SMALL, m.KINDS):
                cell.chance[kind] = blame[t, kind] / total + cell.share[kind] * with_others
    for t in range(starts[e], starts[e + 1]):
        if blame[t, m.SWAP] > 0.5 * total:
            cell, other = cells[columns[t]], cells[int(blame[t, PARTNER])]
            cell.meant, other.meant, other.wrong = other.value, cell.value, cell.wrong
            for kind in range(m.SMALL, m.KINDS):
                other.chance[kind] = cell.wrong if kind == m.SWAP else 0.0
    return float(broken / total)


@kernel
def weigh_balances(
    balances: Balances,
    cells: Cells,
    rates: Floats,
    shapes: Floats,
    grid: Floats,
    nodes: int,
    gaps: Floats,
    tally: Floats,
) -> None:
    """Set each answer's final chances, from its odds and the gaps that `measure` found."""
    starts, columns, _, limits = balances
    doubtful = False
    for cell in cells:
        cell.credit, cell.wrong, cell.meant = 1.0, -1.0, math.nan
    for e in range(len(gaps)):
        doubtful |= gaps[e, STATE] >= FAILS
        if gaps[e, STATE] == HOLDS:
            clean = 1.0
            for t in range(starts[e], starts[e + 1]):
                if columns[t] >= 0:
                    cell = cells[columns[t]]
                    cell.credit = min(cell.credit, limits[e, m.CARRIED])
                    clean /= 1 + cell.odds * cell.credit
            tally[e, 0] += 1
            tally[e, 3] += 1 - clean
    if doubtful:
        blame = np.empty((len(columns), SINGLE + 1))
        for e in range(len(gaps)):
            if gaps[e, STATE] >= FAILS:
                _blame_each(balances, e, cells, rates, shapes, grid, nodes, gaps, blame)
        _reward_common_causes(balances, gaps, blame)
        for e in range(len(gaps)):
            broken = _settle(balances, e, cells, gaps, blame) if gaps[e, STATE] >= FAILS else 0.0
            if gaps[e, STATE] == FAILS:
                tally[e, 0] += 1
                tally[e, 1] += 1
                tally[e, 2] += broken
    for cell in cells:
        if cell.wrong < 0:
            factor = cell.credit / (1 + cell.odds * cell.credit)
            cell.wrong = cell.odds * factor
            for kind in range(m.SMALL, m.KINDS):
                cell.chance[kind] = cell.share[kind] * factor
