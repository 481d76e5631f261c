"""Judge records: choose the unit, weigh the answers and the balances, and conclude."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.automatic import balances as rules
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import list_explanations, weigh_explanations
from emendo.methods.automatic.conclusions import Policy, accepts_unit, conclude
from emendo.methods.automatic.expectations import (
    allow_for_history,
    expect,
    sum_terms,
    write_features,
)
from emendo.methods.automatic.factor import integrate, place_nodes
from emendo.methods.automatic.laws import obey
from emendo.methods.automatic.model import Model, Tallies
from emendo.methods.automatic.partners import hear_partners
from emendo.methods.automatic.scratch import (
    BLAME,
    CASE,
    CELL,
    FAILS,
    GAP,
    SUSPECT,
    Blame,
    Case,
    Cell,
    Cells,
    Gaps,
)
from emendo.methods.automatic.shapes import density
from emendo.methods.automatic.swaps import weigh_swaps
from emendo.methods.automatic.trend import SLOTS, encode
from emendo.methods.automatic.units import (
    compare_units,
    is_conceivable,
    share_out_padding,
    suppose,
    weigh_unit,
)
from emendo.methods.compiled import Stage, in_blocks, kernel, over_blocks
from emendo.methods.routines import routine

NO_HISTORY = np.empty((0, 0, 0))
_NO_DRAWS = np.empty((0, 2))


class Records(NamedTuple):
    targets: Floats
    covariates: Floats
    trusted: Bools  # known to be right
    weights: Floats
    values: Floats  # every variable, for the balances; it may have no columns

    def take(self, rows: Ints) -> "Records":
        return Records._make(array[rows] for array in self)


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
    work, out, lacking = _bound(model, records, history, policy, planes, draws)

    def tallied(start: int, stop: int) -> Tallies:
        tallies = Tallies.blank(len(model.items), len(model.balances.limits))
        work(*tallies, start, stop)
        return tallies

    parts = in_blocks(tallied, len(lacking), _block_rows(model))
    return Judgement(out, lacking, Tallies._make(map(sum, zip(*parts, strict=True))))


def judging(model: Model, records: Records, policy: Policy) -> tuple[Stage, Floats, Bools]:
    """Bind `judge` to records with no history. Also return the planes and marks that it fills."""
    work, out, lacking = _bound(model, records, NO_HISTORY, policy, m.BRIEF, _NO_DRAWS)
    unread = Tallies.blank(len(model.items), len(model.balances.limits))
    return over_blocks(partial(work, *unread), len(lacking), _block_rows(model)), out, lacking


def _bound(
    model: Model, records: Records, history: Floats, policy: Policy, planes: int, draws: Floats
) -> tuple[Callable[..., None], Floats, Bools]:
    n, p = records.targets.shape
    out, lacking = np.empty((planes, n, p)), np.empty(n, np.bool_)
    # numba takes far longer to recognise a named tuple than its members.
    arrays = (*model[:-1], *model.balances, *records, history, draws, *policy, out, lacking)
    return partial(_judge_rows, *arrays), out, lacking


def _block_rows(model: Model) -> int:
    return max(8192 // len(model.items), 16)


@kernel
def _judge_rows(
    layout: Floats, repeats: Floats, shared: Floats, own: Floats, unknown: Floats, items: Floats,
    rates: Floats, units: Floats, shapes: Floats, rounding: Floats,
    starts: Ints, columns: Ints, coefficients: Floats, limits: Floats,
    targets: Floats, covariates: Floats, trusted: Bools, weights: Floats, values: Floats,
    history: Floats, draws: Floats, threshold: float, influential: float, share: float,
    out: Floats, lacking: Bools, kind_tally: Floats, unit_tally: Floats, balance_tally: Floats,
    start: int, stop: int,
) -> None:  # fmt: skip
    balances = m.Balances(starts, columns, coefficients, limits)
    policy, p = Policy(threshold, influential, share), targets.shape[1]
    cases, cells = np.empty(1, CASE), np.empty(p, CELL)
    gaps, blames = np.empty(len(limits), GAP), np.empty(len(columns), BLAME)
    terms, amounts = np.empty((len(layout), SLOTS), np.int64), np.empty((len(layout), SLOTS))
    features, sums = np.empty((p, m.FEATURES)), np.empty(5 * p + 2)
    for i in range(start, stop):
        case = cases[0]
        for j in range(p):
            cells[j].reported = targets[i, j] if items[j, m.SERVED] else math.nan
            cells[j].trusted = trusted[i, j]
            for plane in range(len(out)):
                out[plane, i, j] = math.nan
        encode(layout, repeats, covariates[i], terms, amounts)
        lacking[i] = sum_terms(layout, shared, unknown, terms, amounts, sums)
        write_features(targets, history, i, features)
        expect(case, cells, items, own, features, sums)
        share_out_padding(case, cells)
        for j in range(p if len(history) else 0):
            allow_for_history(cells[j], own[j, m.MEAN, m.ANCHOR], features[j, m.ANCHOR], history, i)

        for u in range(len(m.UNITS) - 1, -1, -1):  # the usual case last, as it is needed again
            case.chance[u], case.padded[u] = -math.inf, 0.0
            if u == m.USUAL or is_conceivable(case, cells, u, items):
                suppose(case, cells, u, items)
                _study(case, cells, rates, rounding, shapes, balances, values[i], gaps)
                weigh_unit(case, cells, u, units, rates, rounding)
        wrong = compare_units(case, unit_tally)
        right = m.STRAY if case.chance[m.STRAY] > case.chance[m.USUAL] else m.USUAL
        converted = not len(draws) and accepts_unit(case, cells, wrong, weights[i], items, policy)
        if len(draws):
            right = _draw(case.chance, draws[i, 0], len(m.UNITS))

        for turn in range(1 + converted):
            u = wrong if turn else right
            if u != m.USUAL:
                suppose(case, cells, u, items)
                _study(case, cells, rates, rounding, shapes, balances, values[i], gaps)
            _explain(case, cells, items, rates, shapes, balances, gaps, blames, balance_tally)
            for j in range(0 if turn else p):
                cells[j].wrong_as_reported = cells[j].wrong
        node = _draw(case.posterior, draws[i, 1], case.nodes) if len(draws) else 0
        for j in range(p):
            if len(draws):
                _learn(case, cells[j], node, shapes[j], kind_tally[j], out[:, i, j])
            else:
                exempt = rates[j, m.EXEMPT]
                conclude(case, cells[j], exempt, weights[i], items[j], policy, out[:, i, j])
                obey(items[j], covariates[i], out[:, i, j])


@routine
def _study(
    case: Case, cells: Cells, rates: Floats, rounding: Floats, shapes: Floats,
    balances: m.Balances, values: Floats, gaps: Gaps,
) -> None:  # fmt: skip
    """Find the likelihood of the record in the unit under study."""
    for j in range(len(cells)):
        if not math.isnan(cells[j].reported):
            list_explanations(case, cells[j], rates[j], rounding[j])
    place_nodes(case, cells)
    integrate(case, cells, shapes)
    rules.measure(case, cells, balances, values, gaps)


@routine
def _explain(
    case: Case, cells: Cells, items: Floats, rates: Floats, shapes: Floats,
    balances: m.Balances, gaps: Gaps, blames: Blame, tally: Floats,
) -> None:  # fmt: skip
    """Find each answer's chances in the unit under study."""
    _, columns, coefficients, limits = balances
    for j in range(len(cells)):
        weigh_explanations(case, cells[j], shapes)
    for j in range(len(cells)):
        if items[j, m.PARTNER] > j:
            hear_partners(case, cells[j], cells[int(items[j, m.PARTNER])], items[j, m.CORRELATION])
    rules.clear(cells, balances, gaps, tally)
    for e in range(len(gaps)):
        if gaps[e].state >= SUSPECT:
            rules.blame_each(case, cells, columns, coefficients, gaps[e], rates, shapes, blames)
    for e in range(len(gaps)):
        for f in range(len(gaps) if gaps[e].state == FAILS else 0):
            if f != e and gaps[f].state == FAILS:
                rules.reward_common_causes(columns, coefficients, gaps[e], gaps[f], blames)
        if gaps[e].state >= SUSPECT:
            rules.settle(
                cells, columns, coefficients, gaps[e], limits[e, m.BROKEN], blames, tally[e]
            )
    rules.close(cells)
    if not case.unit:
        weigh_swaps(case, cells, rates, shapes, balances, gaps, tally)


@routine
def _draw(chances: Floats, uniform: float, count: int) -> int:
    for k in range(count - 1):
        uniform -= chances[k]
        if uniform < 0:
            return k
    return count - 1


@routine
def _learn(case: Case, cell: Cell, node: int, shape: Floats, tally: Floats, out: Floats) -> None:
    """Count an answer's explanations, and write the chance that it is right at the drawn factor."""
    out[m.DRAWN_UNIT], out[m.DRAWN_FACTOR] = case.unit, case.node[node]
    if math.isnan(cell.reported):
        return
    for kind in range(m.KINDS):
        tally[kind] += cell.share[kind] * (1 - cell.wrong) if kind < m.SMALL else cell.chance[kind]
    trust = 1 - cell.wrong
    if cell.reported != 0:
        residual = (cell.offset[m.TRUE] - cell.loading * case.node[node]) / cell.width[m.TRUE]
        trust = cell.weight[m.TRUE] * density(shape, residual) / cell.width[m.TRUE]
        trust = min(trust / cell.likelihood[node], 1.0)
        if cell.lone_odds > 0 and cell.share[m.TRUE] > 0.5:
            # The partner and the balances have turned `lone_odds` into wrong / (1 - wrong).
            right = trust * (1 - cell.wrong) * cell.lone_odds
            trust = right / (right + (1 - trust) * cell.wrong + 1e-300)
    out[m.DRAWN_TRUST] = 0.0 if case.stray and cell.reported != 0 else trust
