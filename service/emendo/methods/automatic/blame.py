"""Weigh the ways in which one answer alone could account for a balance's gap.

A weight is the explanation's odds against "every answer is right", times the density that it gives
to the gap.
"""

import math

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import implied, plausibility, unrelated_density
from emendo.methods.automatic.digits import is_typo
from emendo.methods.automatic.exceptions import write_tails
from emendo.methods.automatic.factor import averaged, leave_out, predictive
from emendo.methods.automatic.scratch import Blame, Case, Cell, Cells, Gap
from emendo.methods.automatic.shapes import broad
from emendo.methods.routines import routine


@routine
def _density_if_true(case: Case, cell: Cell, value: float, shapes: Floats) -> float:
    """Return the chance of a true zero, or else the density of the log of a true value."""
    if value == 0:
        return float(cell.zero)
    log_size = math.log(abs(value))
    width = math.sqrt(cell.scale**2 + min(0.3 * cell.step / abs(value), 0.5) ** 2)
    fits = predictive(case, cell, shapes[cell.item], log_size - cell.mean, width)
    write_tails(case, cell, log_size - cell.mean)
    fits = (1 - cell.exception_rate) * fits + averaged(case, case.tail_density)
    unrelated = unrelated_density(cell, value, log_size)
    return float(plausibility(cell, value, log_size) * fits + unrelated)


@routine
def _window(cell: Cell, slack: float) -> float:
    return float(max(2 * slack, cell.step, 1e-30))


@routine
def true_density(case: Case, cell: Cell, value: float, slack: float, shapes: Floats) -> float:
    """Return the density of a true value that is known only to within `slack`."""
    size = max(abs(value), _window(cell, slack) / 2)
    near = _density_if_true(case, cell, size if value >= -slack else -size, shapes) / size
    return float(near + cell.zero / _window(cell, slack) if abs(value) <= slack else near)


@routine
def blame_one(cell: Cell, slack: float, fits: float, rates: Floats, blame: Blame) -> None:
    """Weigh each way of turning `blame.meant`, whose density is `fits`, into the answer."""
    value, meant, fits = cell.value, blame.meant, fits / cell.right
    if value == 0:
        blame.kind[m.ZERO] = rates[m.ZERO] * fits
        return
    from_zero = abs(meant) <= slack
    shift = math.log(abs(value)) - (cell.centre if from_zero else math.log(abs(meant)))
    sign = 1.0 if from_zero or meant * value > 0 else 0.05
    blame.kind[m.GROSS] = rates[m.GROSS] * fits * sign * broad(shift, m.GROSS_SPREAD)
    if meant * value > 0 and not from_zero:
        blame.kind[m.SMALL] = rates[m.SMALL] * fits * broad(shift, m.SMALL_SPREAD)
        typed = cell.digits > 0 and value == cell.reported and abs(meant) < 1e15 * cell.step
        if typed and is_typo(int(abs(value) / cell.step + 0.5), int(abs(meant) / cell.step + 0.5)):
            typos = 12 * cell.digits  # about how many ways there are to mistype it
            blame.kind[m.DIGIT] = (
                rates[m.DIGIT] * fits * abs(value) / (typos * _window(cell, slack))
            )
    for kind in range(m.SIGN, m.KINDS):
        # A value that was divided by ten has lost its last digit.
        reach = slack + 0.5 * cell.step * abs(implied(cell, kind) / value)
        if abs(implied(cell, kind) - meant) <= reach:
            blame.kind[kind] = cell.share[kind] / _window(cell, reach)


@routine
def swap_odds(case: Case, cell: Cell, other: Cell, shapes: Floats) -> float:
    """Return how much likelier two answers are the other way round."""
    leave_out(case, cell, other)
    odds = _density_if_true(case, cell, other.value, shapes) / cell.right
    return float(odds * _density_if_true(case, other, cell.value, shapes) / other.right)


@routine
def blame_swap(
    case: Case, cells: Cells, cell: Cell, gap: Gap, shapes: Floats, blame: Blame
) -> None:
    """Find an answer whose exchange with this one closes the gap. The weight lacks its rate."""
    for k in range(len(cells)):
        other = cells[k]
        moved = (cell.coefficient - other.coefficient) * (other.value - cell.value)
        counted_here = other.coefficient == 0 or k > cell.item
        if counted_here and not other.trusted and abs(gap.size + moved) <= gap.slack:
            weight = swap_odds(case, cell, other, shapes)
            weight /= (len(cells) - 1) * _window(cell, gap.slack)
            if weight > blame.kind[m.SWAP]:
                blame.kind[m.SWAP], blame.partner = weight, k


@routine
def blame_through(
    case: Case, cell: Cell, derived: Cell, slack: float, shapes: Floats, blame: Blame
) -> None:
    """Weigh an answer's errors by the true value that they imply for the derived term."""
    lever, usual = cell.coefficient / derived.coefficient, math.exp(derived.centre)
    for kind in range(m.SMALL, m.KINDS):
        if cell.share[kind] > 1e-9:
            meant = implied(cell, kind)
            if math.isnan(meant):
                meant = cell.value if kind == m.SMALL else math.exp(cell.centre)
                blur = m.SMALL_SPREAD if kind == m.SMALL else cell.scale + cell.spread
                width = abs(lever * meant) * blur + usual * (derived.scale + derived.spread)
                left = derived.meant + lever * (cell.value - meant)
                fits = broad(left - math.copysign(usual, 0.5 - derived.negative), width)
            else:
                left = derived.meant + lever * (cell.value - meant)
                fits = true_density(case, derived, left, slack, shapes)
            blame.kind[kind] = cell.share[kind] * fits
