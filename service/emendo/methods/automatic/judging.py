"""Judge records: choose the unit, weigh the answers and the balances, and conclude."""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import (
    LOG_TEN,
    integrate,
    leave_out,
    list_explanations,
    place_nodes,
    weigh_explanations,
)
from emendo.methods.automatic.balances import EVIDENCE, measure, weigh_balances
from emendo.methods.automatic.conclusions import conclude, write_expectation
from emendo.methods.automatic.digits import padding_odds
from emendo.methods.automatic.expectations import (
    allow_for_history,
    bounded_scale,
    expect,
    sum_terms,
    write_features,
)
from emendo.methods.automatic.model import CELL, Cell, Cells, Model, Tallies
from emendo.methods.automatic.shapes import density
from emendo.methods.automatic.trend import SLOTS, encode
from emendo.methods.compiled import in_blocks, kernel

NO_HISTORY = np.empty((0, 0, 0))
_NO_DRAWS = np.empty((0, 2))
_FAILED_BALANCE = 0.03  # about the share of records in which an error breaks a given balance


class Records(NamedTuple):
    targets: Floats
    covariates: Floats
    trusted: Bools  # known to be right
    weights: Floats
    values: Floats  # every variable, for the balances; it may have no columns

    def take(self, rows: slice | Bools | np.ndarray) -> "Records":
        return Records._make(array[rows] for array in self)


class Policy(NamedTuple):
    """An answer is flagged above `threshold`, or above `influential_threshold` if its error would
    be more than `influential_share` of the item's total."""

    threshold: float = 0.5
    influential_threshold: float = 0.2
    influential_share: float = 0.02


class Judgement(NamedTuple):
    planes: Floats  # planes x records x items
    lacking: Bools  # records with an unknown covariate
    tallies: Tallies


def judge(
    model: Model,
    records: Records,
    history: Floats,
    policy: Policy,
    planes: int = m.BRIEF,
    draws: Floats = _NO_DRAWS,
) -> Judgement:
    """Judge each record. A fit passes two uniform draws for each, to draw its unit and factor."""
    n, p = records.targets.shape
    out, lacking = np.empty((planes, n, p)), np.empty(n, np.bool_)
    out.fill(np.nan)
    arrays = (*model[:-1], *model.balances, *records, history, draws, *policy, out, lacking)

    def work(start: int, stop: int) -> Tallies:
        tallies = Tallies.blank(p, len(model.balances.limits))
        _judge_rows(*arrays, *tallies, start, stop)
        return tallies

    parts = in_blocks(work, n, max(8192 // p, 16))
    tallies = parts[0] if len(parts) == 1 else Tallies._make(map(sum, zip(*parts, strict=True)))
    return Judgement(out, lacking, tallies)


@kernel
def _is_conceivable(cells: Cells, unit: int, factor_scale: float) -> bool:
    """Say whether the answers lie far enough toward a unit for it to be worth weighing."""
    votes, margin = 0.0, 0.0
    for cell in cells:
        if abs(cell.reported) > 0 and not cell.trusted:
            residual = (cell.offset[m.TRUE] - unit * LOG_TEN) * math.copysign(1.0, unit)
            margin = max(
                3 * (cell.scale + abs(cell.loading) * factor_scale), 0.4 * abs(unit) * LOG_TEN
            )
            votes += 1.0 if residual > -margin else -1.0
    return margin > 0 and votes >= 0


@kernel
def _padding(cells: Cells, unit: int, rounding: Floats) -> float:
    """Return the odds of a record's last digits if zeros were added to all its answers.

    It is one answer's worth, since a respondent who rounds one answer rounds them all.
    """
    total, count = 0.0, 0
    for cell in cells:
        if unit > 0 and abs(cell.reported) > 0 and cell.weight[m.EXEMPT] < 0.5 and not cell.trusted:
            total += math.log(
                padding_odds(rounding, cell.item, cell.digits, cell.zeros, unit) + 1e-30
            )
            count += 1
    return math.exp(total / max(count, 1))


@kernel
def _threshold(cell: Cell, error: float, weight: float, items: Floats, policy: Policy) -> float:
    if weight * abs(error) > policy.influential_share * items[cell.item, m.TOTAL]:
        return min(policy.threshold, policy.influential_threshold)
    return policy.threshold


@kernel
def _draw(chances: Floats, count: int, uniform: float) -> int:
    for k in range(count - 1):
        uniform -= chances[k]
        if uniform < 0:
            return k
    return count - 1


@kernel
def _learn(cell: Cell, shapes: Floats, grid: Floats, node: int, kinds: Floats) -> float:
    """Count an answer's explanations. Return the chance that it is right at the drawn factor."""
    for kind in range(m.KINDS):
        right = cell.share[kind] * (1 - cell.wrong)
        kinds[cell.item, kind] += right if kind < m.SMALL else cell.chance[kind]
    if cell.reported == 0:
        return float(1 - cell.wrong)
    width = cell.width[m.TRUE]
    residual = (cell.offset[m.TRUE] - cell.loading * grid[m.NODE, node]) / width
    trust = cell.weight[m.TRUE] * density(shapes, cell.item, residual) / width
    trust = min(trust / grid[m.LIKELIHOOD + cell.item, node], 1.0)
    if cell.odds == 0 or cell.share[m.TRUE] < 0.5:
        return float(trust)
    # The balances have multiplied the odds of an error by wrong / (1 - wrong) / odds.
    right = trust * (1 - cell.wrong) * cell.odds
    return float(right / (right + (1 - trust) * cell.wrong + 1e-300))


@kernel
def _judge_rows(
    layout: Floats, shared: Floats, own: Floats, unknown: Floats, items: Floats, rates: Floats,
    units: Floats, shapes: Floats, rounding: Floats,
    starts: np.ndarray, columns: np.ndarray, coefficients: Floats, limits: Floats,
    targets: Floats, covariates: Floats, trusted: Bools, weights: Floats, values: Floats,
    history: Floats, draws: Floats, threshold: float, influential: float, share: float,
    out: Floats, lacking: Bools, kind_tally: Floats, unit_tally: Floats, balance_tally: Floats,
    start: int, stop: int,
) -> None:  # fmt: skip
    balances = m.Balances(starts, columns, coefficients, limits)
    policy = Policy(threshold, influential, share)
    p, count = targets.shape[1], len(m.UNITS)
    cells, grid = np.zeros(p, CELL), np.empty((m.LIKELIHOOD + p, m.MOST_NODES))
    terms, amounts = np.empty((1, len(layout), SLOTS), np.int64), np.empty((1, len(layout), SLOTS))
    features, sums = np.empty((p, m.FEATURES)), np.empty(5 * p + 2)
    gaps, chances, padded = np.empty((len(limits), EVIDENCE + 1)), np.empty(count), np.empty(count)
    for i in range(start, stop):
        encode(layout, covariates[i : i + 1], terms, amounts)
        lacking[i] = sum_terms(layout, shared, unknown, terms[0], amounts[0], sums)
        write_features(targets, history, i, features)
        for j in range(p):
            cells[j].reported = targets[i, j] if items[j, m.SERVED] else math.nan
            cells[j].trusted = trusted[i, j]
        expect(cells, items, own, features, sums)
        for j in range(p if len(history) else 0):
            allow_for_history(cells[j], own[j, m.MEAN, m.ANCHOR], features[j, m.ANCHOR], history, i)
        scale = math.sqrt(bounded_scale(sums[4 * p]) ** 2 + sums[5 * p + 1])
        blur = sums[5 * p + 1] / scale**2
        studied, nodes, chosen = -1, 0, 0
        for turn in range(count + 2):
            u = turn if turn < count else 0 if turn == count else chosen
            if turn == count + 1 and chosen == 0:
                break
            if 0 < turn < count and chances[u] < 0:
                continue
            unit = m.UNITS[u]
            if u != studied:
                for cell in cells:
                    cell.value = math.nan
                    if not math.isnan(cell.reported):
                        list_explanations(cell, unit, rates, rounding, scale)
                nodes = place_nodes(cells, scale, grid)
                evidence = integrate(cells, shapes, scale, blur, grid, nodes)
                evidence += measure(balances, cells, values[i], unit, gaps) * math.log(
                    _FAILED_BALANCE
                )
                studied = u
            if turn == 0:
                base = evidence
                for v in range(count):
                    chances[v] = 0.0 if v and _is_conceivable(cells, m.UNITS[v], scale) else -1.0
            if turn < count:
                padded[u] = units[u, m.UNIT_PADDED] * _padding(cells, unit, rounding)
                ending = padded[u] + 1 - units[u, m.UNIT_PADDED]
                padded[u] /= ending
                chances[u] = units[u, m.UNIT_RATE] * ending * math.exp(min(evidence - base, 600.0))
                continue
            if turn == count:
                total, chosen = 0.0, 1
                for v in range(count):
                    chances[v] = max(chances[v], 0.0)
                    total += chances[v]
                    chosen = v if v and chances[v] > chances[chosen] else chosen
                for v in range(count):
                    chances[v] /= total
                    unit_tally[v, m.UNIT_RATE] += chances[v]
                    unit_tally[v, m.UNIT_PADDED] += chances[v] * padded[v] if chances[v] else 0.0
                bar = threshold
                for cell in cells:
                    error = cell.reported * (1 - 10.0 ** -m.UNITS[chosen])
                    bar = min(bar, _threshold(cell, error, weights[i], items, policy))
                chosen = chosen if 1 - chances[0] > bar else 0
                if len(draws):
                    chosen = _draw(chances, count, draws[i, 0])
                    if chosen:
                        continue
            for cell in cells:
                leave_out(cell, grid, nodes)
                cell.odds = 0.0
                if not math.isnan(cell.reported):
                    weigh_explanations(cell, shapes, grid, nodes)
            weigh_balances(balances, cells, rates, shapes, grid, nodes, gaps, balance_tally)
            node = _draw(grid[m.POSTERIOR], nodes, draws[i, 1]) if len(draws) else 0
            for j in range(p):
                cell = cells[j]
                distance = write_expectation(cell, items, out, i)
                if len(out) >= m.FULL:
                    out[m.SPREAD, i, j], out[m.DOUBT, i, j] = (
                        math.hypot(cell.scale, cell.spread),
                        0.0,
                    )
                if len(draws):
                    out[m.DRAWN_UNIT, i, j], out[m.DRAWN_FACTOR, i, j] = unit, grid[m.NODE, node]
                if math.isnan(cell.reported):
                    out[m.CONCLUSION, i, j] = m.UNJUDGED
                    if not math.isnan(cell.meant):
                        out[m.EXPECTED, i, j] = cell.meant
                    continue
                if len(draws):
                    out[m.DRAWN_TRUST, i, j] = _learn(cell, shapes, grid, node, kind_tally)
                    continue
                converted = cell.reported != 0 and not cell.trusted
                if u == 0:
                    in_unit = 1 - rates[j, m.EXEMPT] if converted else cell.wrong
                    out[m.PROBABILITY, i, j] = chances[0] * cell.wrong + (1 - chances[0]) * in_unit
                    out[m.WEIGHT, i, j] = cell.wrong
                    if chosen:
                        continue
                    error = cell.reported - out[m.EXPECTED, i, j]
                    flagged = out[m.PROBABILITY, i, j] > _threshold(
                        cell, error, weights[i], items, policy
                    )
                    far = (
                        abs(cell.offset[m.TRUE])
                        / (4 * math.hypot(cell.width[m.TRUE], cell.loading * scale))
                        if converted
                        else 0.0
                    )
                    distance = max(distance, far)
                else:
                    in_unit = (
                        1 - cell.share[m.EXEMPT] * (1 - cell.wrong) if converted else cell.wrong
                    )
                    out[m.PROBABILITY, i, j] = (
                        chances[0] * out[m.WEIGHT, i, j] + (1 - chances[0]) * in_unit
                    )
                    flagged = in_unit > 0.5
                    distance = distance if flagged else 0.0
                conclude(cell, unit, flagged, distance, out, i)
