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
    below, above, decay = 0.0, 0.0, _decay(abs(residual) * (1 / m.LONGEST_TAIL))
    for k in range(m.TAIL_COUNT):
        below += cell.tails[k] * decay
        above += cell.tails[m.TAIL_COUNT + k] * decay
        decay *= decay
    return above if residual > 0 else below


@routine
def _decay(x: float) -> float:
    """Return exp(-x) for x >= 0, within 1e-13. Unlike `math.exp`, it runs on many nodes at once."""
    small, grown = x / 64, 1.0
    for k in range(8, 0, -1):
        grown = 1 + grown * (small * (1 / k))
    decay = 1 / grown
    for _ in range(6):
        decay *= decay
    return decay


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
def write_tails(case: Case, cell: Cell, offset: float) -> None:
    """Write `tail_density` at each node. The loop runs on four at once, so it ends on a four."""
    loading = cell.loading
    for g in range(case.nodes + 3 & ~3):
        case.tail_density[g] = tail_density(cell, offset - loading * case.node[g])
