"""True answers that do not follow the model: far from what is expected, or unrelated to it.

Without them, all that the model fails to foresee would be taken for an error.
"""

import math

from emendo.methods.automatic import model as m
from emendo.methods.automatic.scratch import Case, Cell
from emendo.methods.routines import routine


@routine
def tail_density(cell: Cell, residual: float) -> float:
    """Return the density of the item's Pareto tails, which are exponential on the log scale."""
    first = m.TAIL_COUNT if residual > 0 else 0
    total, decay = 0.0, math.exp(abs(residual) * (-1 / m.LONGEST_TAIL))
    for k in range(m.TAIL_COUNT):
        total += cell.tails[first + k] * decay
        decay *= decay
    return total


@routine
def marginal_density(cell: Cell, log_size: float) -> float:
    """Return the density of an answer that is like others of its item, whatever the record.

    Below the table it falls as that of any variable which can come near zero.
    """
    place = (log_size - cell.marginal_start) / cell.marginal_step
    if place < 0:
        return float(cell.marginal[0] * math.exp(log_size - cell.marginal_start))
    if place >= m.MARGINAL_POINTS - 1:
        return 0.0
    k = int(place)
    return float(cell.marginal[k] + (place - k) * (cell.marginal[k + 1] - cell.marginal[k]))


@routine
def predictive_tail(case: Case, cell: Cell, offset: float) -> float:
    """Return `tail_density`, averaged over the factors that `leave_out` wrote."""
    total = 0.0
    for g in range(case.nodes if cell.exception_rate else 0):
        if case.cavity[g] > 1e-9:
            total += case.cavity[g] * tail_density(cell, offset - cell.loading * case.node[g])
    return total
