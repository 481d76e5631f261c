"""Integrate over the factor that a record's answers share: how far its size is from expected."""

import math

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.exceptions import write_tails
from emendo.methods.automatic.scratch import MOST_NODES, PEAKS, Case, Cell, Cells
from emendo.methods.automatic.shapes import add_densities, density
from emendo.methods.routines import routine

# With many answers the posterior is this much narrower than any one makes it, and needs nodes of
# its own. Without them it falls between two, and the likeliest unit is then a matter of chance.
_SHARPER = 1.8
# A power of ten that misses by so many scales at every node adds nothing beside a gross error.
_FAR = 10.0
# For each kind, the first that implies the same residual and scale.
_SAME_RESIDUAL = np.arange(m.KINDS)
_SAME_RESIDUAL[m.SIGN] = m.TRUE
_SAME_RESIDUAL[m.POWER :] = [m.POWER + m.EXPONENTS.index(each) for each in m.EXPONENTS]


@routine
def place_nodes(case: Case, cells: Cells) -> None:
    """Lay the nodes closely around 0, and around the factors that the answers imply.

    Those are the factors of the three sharpest answers, each alone, and that of all together.
    """
    peak, width = case.peak, case.peak_width
    for k in range(PEAKS):
        peak[k], width[k] = 0.0, case.scale if k == 0 else math.inf
    for j in range(len(cells)):
        cell, worst = cells[j], 1
        if abs(cell.reported) > 0:
            for k in range(2, PEAKS - 1):
                worst = k if width[k] > width[worst] else worst
            if cell.width[m.TRUE] < width[worst] * abs(cell.loading):
                peak[worst] = min(max(cell.offset[m.TRUE] / cell.loading, -15.0), 15.0)
                width[worst] = cell.width[m.TRUE] / abs(cell.loading)
    together, precision = _joint_peak(cells)
    if precision * min(width[1], width[2], width[3]) ** 2 > _SHARPER**2:
        peak[PEAKS - 1], width[PEAKS - 1] = together, 1 / math.sqrt(precision)
    node, last = -6 * case.scale, 6 * case.scale
    for k in range(1, PEAKS):
        if width[k] < math.inf:
            margin = 3 * min(width[k], 1.0)
            node, last = min(node, peak[k] - margin), max(last, peak[k] + margin)
    case.nodes, step = 0, 0.0
    while case.nodes < MOST_NODES and node - step < last:
        case.node[case.nodes], step = node, math.inf
        for k in range(PEAKS):
            away = node - peak[k]
            step = min(step, max(0.9 * width[k], 0.67 * away, -0.4 * away))
        node += step
        case.nodes += 1
    for g in range(case.nodes, case.nodes + 3 & ~3):
        case.node[g] = 0.0


@routine
def _joint_peak(cells: Cells) -> tuple[float, float]:
    """Return an M-estimate of the factor, and its precision."""
    factor, precision = 0.0, 0.0
    for turn in range(6):
        total, precision = 0.0, 1e-12
        for cell in cells:
            if abs(cell.reported) > 0:
                offset, variance = cell.offset[m.TRUE], cell.width[m.TRUE] ** 2
                weight = 1 / (variance + (turn > 0) * (offset - cell.loading * factor) ** 2 / 4)
                total += weight * cell.loading * offset
                precision += weight * cell.loading**2
        factor = min(max(total / precision, -15.0), 15.0)
    return factor, precision


@routine
def integrate(case: Case, cells: Cells, shapes: Floats) -> None:
    """Write each answer's likelihood at each node, the factor's posterior, and the evidence."""
    total, sharpness = 0.0, 1 / case.scale
    for g in range(case.nodes):
        standard = case.node[g] * sharpness
        prior = density(shapes[len(cells)], standard)
        if case.blur > 0:
            prior += case.blur * (0.4 * math.exp(-0.5 * standard**2) - prior)
        if case.size_tail and not case.atypical:
            prior += case.size_tail * case.scale * math.exp(-abs(case.node[g])) / 2
        span = case.node[min(g + 1, case.nodes - 1)] - case.node[max(g - 1, 0)]
        case.prior[g], case.posterior[g] = prior * sharpness, prior * span
        total += prior * span
    case.evidence = 0.0
    for cell in cells:
        if cell.reported == 0:
            case.evidence += math.log(cell.weight[m.TRUE] + cell.weight[m.ZERO])
        elif not math.isnan(cell.reported):
            _write_likelihood(case, cell, shapes)
            factor, total = 1 / total, 0.0
            for g in range(case.nodes):
                case.posterior[g] = chance = case.posterior[g] * factor * cell.likelihood[g]
                total += chance
            case.evidence += math.log(total)
    _scale(case.posterior, case.nodes, 1 / total)


@routine
def _write_likelihood(case: Case, cell: Cell, shapes: Floats) -> None:
    nodes, loading, offset = case.nodes, cell.loading, cell.offset[m.TRUE]
    tail_weight, unrelated = cell.tail_weight, 1e-100 + cell.unrelated
    write_tails(case, cell, offset)
    for g in range(nodes):
        cell.tail_density[g] = case.tail_density[g]
        cell.likelihood[g] = unrelated + tail_weight * case.tail_density[g]
    for kind in range(m.KINDS):
        cell.pooled[kind] = 0.0
        cell.pooled[_SAME_RESIDUAL[kind]] += cell.weight[kind]
    for kind in range(m.KINDS):
        if cell.pooled[kind] > 0:
            sharpness = 1 / cell.width[kind]
            offset, slope = cell.offset[kind] * sharpness, loading * sharpness
            start, end = offset - slope * case.node[0], offset - slope * case.node[nodes - 1]
            far = min(start, end) > _FAR or max(start, end) < -_FAR
            cell.far[kind] = far and kind >= m.POWER and case.negligible > 0
            if not cell.far[kind]:
                shape = shapes[len(shapes) - 1 if kind == m.GROSS else cell.item]
                weight, at = cell.pooled[kind] * sharpness, case.node[:nodes]
                add_densities(shape, offset, slope, at, cell.density[kind], weight, cell.likelihood)


@routine
def _scale(chances: Floats, count: int, factor: float) -> None:
    for g in range(count):
        chances[g] *= factor


@routine
def leave_out(case: Case, cell: Cell, other: Cell) -> None:
    """Write the factor's posterior without two answers, which may be one and the same."""
    first, second = abs(cell.reported) > 0, abs(other.reported) > 0 and other.item != cell.item
    total, mean, square = 0.0, 0.0, 0.0
    for g in range(case.nodes):
        chance = case.posterior[g] / cell.likelihood[g] if first else case.posterior[g]
        case.cavity[g] = chance = chance / other.likelihood[g] if second else chance
        total += chance
        mean += chance * case.node[g]
        square += chance * case.node[g] ** 2
    _scale(case.cavity, case.nodes, 1 / total)
    case.cavity_mean = mean / total
    case.cavity_variance = max(square / total - (mean / total) ** 2, 0.0)
    low, high = 0, case.nodes
    while case.cavity[low] < case.negligible:
        low += 1
    while case.cavity[high - 1] < case.negligible:
        high -= 1
    case.first, case.last = low, high


@routine
def predictive(case: Case, cell: Cell, shape: Floats, offset: float, width: float) -> float:
    """Return the density of a residual, averaged over the factors that `leave_out` wrote."""
    total, slope, offset = 0.0, cell.loading / width, offset / width
    for g in range(case.first, case.last):
        total += case.cavity[g] * density(shape, offset - slope * case.node[g])
    return total / width


@routine
def weigh_kinds(case: Case, cell: Cell, shapes: Floats) -> None:
    """Write into `share` each kind's weight times `predictive`, from the likelihood's parts."""
    for kind in range(m.KINDS):
        if not cell.pooled[kind] > 0:
            cell.share[kind] = 0.0
        elif cell.far[kind]:  # So far out, the density hardly bends over the range of the factor.
            residual = (cell.offset[kind] - cell.loading * case.cavity_mean) / cell.width[kind]
            cell.share[kind] = density(shapes[cell.item], residual) / cell.width[kind]
        else:
            cell.share[kind] = averaged(case, cell.density[kind]) / cell.width[kind]
    for kind in range(m.KINDS - 1, -1, -1):
        cell.share[kind] = cell.weight[kind] * cell.share[_SAME_RESIDUAL[kind]]


@routine
def averaged(case: Case, at_nodes: Floats) -> float:
    """Average over the factors that `leave_out` wrote."""
    total = 0.0
    for g in range(np.uint64(case.first), np.uint64(case.last)):
        total += case.cavity[g] * at_nodes[g]
    return total
