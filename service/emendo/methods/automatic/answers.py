"""Weigh the explanations of each answer, given the record's unit and its other answers.

Densities are those of the log of an answer's size. The factor is integrated out on a grid.
"""

import math

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.digits import padding_odds
from emendo.methods.automatic.model import Cell, Cells
from emendo.methods.automatic.shapes import density
from emendo.methods.compiled import kernel

LOG_TEN = math.log(10)
_THINNING = 1.0


@kernel
def plausibility(cell: Cell, sign: float, log_size: float) -> float:
    """Return the chance of such a sign, thinned for a size beyond any that the file leads to."""
    excess = log_size - cell.ceiling
    chance = (1 - cell.zero) * (cell.negative if sign < 0 else 1 - cell.negative)
    return float(chance * math.exp(-_THINNING * excess) if excess > 0 else chance)


@kernel
def list_explanations(cell: Cell, unit: int, rates: Floats, rounding: Floats, blur: float) -> None:
    """Give each kind its prior weight, and the residual and scale that it implies."""
    j, weight, offset, width = cell.item, cell.weight, cell.offset, cell.width
    unit_size = 1.0 if cell.trusted else 10.0**unit
    cell.value = cell.reported / unit_size
    right = 1.0
    for kind in range(m.KINDS):
        weight[kind] = 0.0
        right -= rates[j, kind] if kind >= m.SMALL else 0.0
    if cell.reported == 0:
        weight[m.TRUE] = cell.zero
        if not cell.trusted:
            lost = rates[j, m.ZERO]
            if unit < 0 and cell.step > 0:
                margin = (cell.mean - math.log(0.5 * cell.step / unit_size)) / (cell.scale + blur)
                lost += 1 / (1 + math.exp(min(2 * margin, 50.0)))
            weight[m.ZERO] = (1 - cell.zero) * lost
        return
    sign, size = cell.reported, abs(cell.value)
    log_size = math.log(size)
    step = cell.step * max(1.0, 1 / unit_size)
    cell.noise = min(0.3 * step / size, 0.5)
    scale = math.sqrt(cell.scale**2 + cell.noise**2)
    for kind in range(m.KINDS):
        offset[kind], width[kind] = log_size - cell.mean, scale
    fits = plausibility(cell, sign, log_size) * (0.02 if size < 0.4 * cell.step else 1.0)
    weight[m.TRUE], weight[m.SECOND] = right * fits * (1 - cell.doubt), right * fits * cell.doubt
    offset[m.SECOND], width[m.SECOND] = log_size - cell.rival_mean, cell.rival_scale + cell.noise
    if cell.trusted:
        return
    weight[m.SMALL] = rates[j, m.SMALL] * fits
    width[m.SMALL] = math.sqrt(scale**2 + m.SMALL_SPREAD**2)
    weight[m.GROSS] = rates[j, m.GROSS] * max(plausibility(cell, sign, -math.inf), 0.02)
    width[m.GROSS] = math.sqrt(scale**2 + m.GROSS_SPREAD**2)
    weight[m.SIGN] = rates[j, m.SIGN] * plausibility(cell, -sign, log_size)
    for k in range(len(m.EXPONENTS)):
        kind, shift = m.POWER + k, m.EXPONENTS[k] * LOG_TEN
        weight[kind] = rates[j, kind] * plausibility(cell, sign, log_size - shift)
        offset[kind] -= shift
        if k < m.PADDED and unit == 0:
            weight[kind] *= padding_odds(rounding, j, cell.digits, cell.zeros, m.EXPONENTS[k])
        elif shift > 0 and size < 0.5 * cell.step * 10.0 ** m.EXPONENTS[k]:
            weight[kind] = 0.0
    if unit != 0:
        exempt = rates[j, m.EXEMPT]
        for kind in range(m.KINDS):
            weight[kind] *= 1 - exempt
        weight[m.EXEMPT] = exempt * plausibility(cell, sign, log_size + unit * LOG_TEN)
        offset[m.EXEMPT] += unit * LOG_TEN


@kernel
def place_nodes(cells: Cells, factor_scale: float, grid: Floats) -> int:
    """Lay nodes closely around 0 and the factors that the sharpest answers imply; count them."""
    peaks, widths = grid[m.CAVITY], grid[m.POSTERIOR]
    for k in range(4):
        peaks[k], widths[k] = 0.0, factor_scale if k == 0 else math.inf
    for cell in cells:
        if abs(cell.reported) > 0 and cell.loading != 0:
            worst = 1
            for k in range(2, 4):
                worst = k if widths[k] > widths[worst] else worst
            width = cell.width[m.TRUE] / abs(cell.loading)
            if width < widths[worst]:
                peak = cell.offset[m.TRUE] / cell.loading
                peaks[worst], widths[worst] = min(max(peak, -30.0), 30.0), width
    node, last = -6 * factor_scale, 6 * factor_scale
    for k in range(1, 4):
        if widths[k] < 10 * factor_scale:
            margin = 4 * min(widths[k], factor_scale)
            node, last = min(node, peaks[k] - margin), max(last, peaks[k] + margin)
    count = 0
    while count < m.MOST_NODES and (node < last or count < 2):
        grid[m.NODE, count] = node
        step = math.inf
        for k in range(4):
            away = node - peaks[k]
            step = min(step, max(0.75 * widths[k], 0.5 * away, -0.33 * away))
        node += step
        count += 1
    return count


@kernel
def integrate(
    cells: Cells, shapes: Floats, scale: float, blur: float, grid: Floats, nodes: int
) -> float:
    """Write the factor's posterior and each answer's likelihood. Return the log of the evidence.

    `blur` is the share of the factor's variance that unknown covariates add. It has no long tails.
    """
    for g in range(nodes):
        factor = grid[m.NODE, g] / scale
        span = grid[m.NODE, min(g + 1, nodes - 1)] - grid[m.NODE, max(g - 1, 0)]
        prior = density(shapes, len(cells), factor)
        if blur > 0:
            prior += blur * (0.4 * math.exp(-0.5 * factor**2) - prior)
        grid[m.POSTERIOR, g] = prior * span
    _normalise(grid, m.POSTERIOR, nodes)
    evidence = 0.0
    for j in range(len(cells)):
        cell, row = cells[j], m.LIKELIHOOD + j
        if cell.reported == 0:
            evidence += math.log(cell.weight[m.TRUE] + cell.weight[m.ZERO])
        elif not math.isnan(cell.reported):
            for g in range(nodes):
                grid[row, g] = 1e-100
            for kind in range(m.KINDS):
                if cell.weight[kind] > 0:
                    shape, sharpness = (
                        len(cells) + 1 if kind == m.GROSS else j,
                        1 / cell.width[kind],
                    )
                    weight, offset = cell.weight[kind] * sharpness, cell.offset[kind]
                    for g in range(nodes):
                        residual = (offset - cell.loading * grid[m.NODE, g]) * sharpness
                        grid[row, g] += weight * density(shapes, shape, residual)
            for g in range(nodes):
                grid[m.POSTERIOR, g] *= grid[row, g]
            evidence += math.log(_normalise(grid, m.POSTERIOR, nodes))
    return evidence


@kernel
def _normalise(grid: Floats, row: int, nodes: int) -> float:
    total = 0.0
    for g in range(nodes):
        total += grid[row, g]
    for g in range(nodes):
        grid[row, g] /= total
    return total


@kernel
def leave_out(cell: Cell, grid: Floats, nodes: int) -> None:
    """Write the factor's posterior without this answer, and what it leads one to expect."""
    informs = abs(cell.reported) > 0
    total, mean, square = 0.0, 0.0, 0.0
    for g in range(nodes):
        chance = grid[m.POSTERIOR, g] / (grid[m.LIKELIHOOD + cell.item, g] if informs else 1.0)
        grid[m.CAVITY, g] = chance
        total += chance
        mean += chance * grid[m.NODE, g]
        square += chance * grid[m.NODE, g] ** 2
    for g in range(nodes):
        grid[m.CAVITY, g] /= total
    cell.centre = cell.mean + cell.loading * mean / total
    cell.spread = abs(cell.loading) * math.sqrt(max(square / total - (mean / total) ** 2, 0.0))


@kernel
def predictive(
    shapes: Floats,
    shape: int,
    offset: float,
    width: float,
    loading: float,
    grid: Floats,
    nodes: int,
) -> float:
    """Return the density of a residual, averaged over the factors that `leave_out` wrote."""
    total, sharpness = 0.0, 1 / width
    for g in range(nodes):
        residual = (offset - loading * grid[m.NODE, g]) * sharpness
        total += grid[m.CAVITY, g] * density(shapes, shape, residual)
    return total * sharpness


@kernel
def weigh_explanations(cell: Cell, shapes: Floats, grid: Floats, nodes: int) -> None:
    """Set each kind's share, as odds against the answer being right."""
    share = cell.share
    cell.right, cell.odds = 1e-30, 0.0
    for kind in range(m.KINDS):
        share[kind] = cell.weight[kind]
        if cell.reported != 0 and share[kind] > 0:
            shape = len(shapes) - 1 if kind == m.GROSS else cell.item
            offset, width = cell.offset[kind], cell.width[kind]
            share[kind] *= predictive(shapes, shape, offset, width, cell.loading, grid, nodes)
        cell.right += share[kind] if kind < m.SMALL else 0.0
    for kind in range(m.KINDS):
        share[kind] /= cell.right
        cell.odds += share[kind] if kind >= m.SMALL else 0.0


@kernel
def implied(cell: Cell, kind: int) -> float:
    """Return the true value that a kind of explanation implies, or NaN if it implies none."""
    if kind >= m.POWER:
        exponent = m.EXPONENTS[kind - m.POWER]
        return float(cell.value / 10.0**exponent if exponent > 0 else cell.value * 10.0**-exponent)
    if kind == m.SIGN:
        return float(-cell.value)
    if kind == m.EXEMPT:
        return float(cell.reported)
    return float(cell.value) if kind < m.SMALL else math.nan
