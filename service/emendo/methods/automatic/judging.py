"""Judge records: choose the unit, weigh the answers and the balances, and conclude."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.automatic import balances as rules
from emendo.methods.automatic import model as m
from emendo.methods.automatic.answers import list_explanations, weigh_explanations
from emendo.methods.automatic.conclusions import Policy, accepts_unit, conclude
from emendo.methods.automatic.exact_ratios import apply_ratio
from emendo.methods.automatic.exceptions import tail_density
from emendo.methods.automatic.expectations import (
    allow_for_gaps,
    allow_for_history,
    describe_item,
    expect,
    sum_terms,
    write_features,
)
from emendo.methods.automatic.factor import integrate, place_nodes
from emendo.methods.automatic.model import Model, Tallies
from emendo.methods.automatic.partners import weigh_partners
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
    assume_unit,
    compare_units,
    is_candidate,
    limit_evidence,
    mark_exempt,
    share_out_padding,
    weigh_unit,
)
from emendo.methods.compiled import Stage, in_blocks, kernel, over_blocks
from emendo.methods.routines import routine

NO_HISTORY = np.empty((0, 0, 0))
_NO_DRAWS = np.empty((0, 2))


class Responses(NamedTuple):
    targets: Floats
    covariates: Floats
    trusted: Bools  # known to be right
    weights: Floats
    values: Floats  # every variable, for the balances; it may have no columns

    def take(self, rows: Ints) -> "Responses":
        return Responses._make(array[rows] for array in self)


class Judgement(NamedTuple):
    planes: Floats  # planes x records x items
    lacking: Bools  # records with an unknown covariate
    tallies: Tallies


class _Task(NamedTuple):
    """What is asked about some records, and where the answers go."""

    history: Floats  # the planes of a judgement of the previous values, or `NO_HISTORY`
    draws: Floats
    planes: Floats
    lacking: Bools


class _Scratch(NamedTuple):
    cells: Cells
    gaps: Gaps
    blames: Blame
    terms: Ints
    amounts: Floats
    features: Floats
    sums: Floats


def judge(
    model: Model,
    records: Responses,
    history: Floats,
    policy: Policy,
    planes: int = m.BRIEF,
    draws: Floats = _NO_DRAWS,
) -> Judgement:
    """Judge each record. A fit passes two uniform draws for each, to draw its unit and factor."""
    work, task = _bound(model, records, history, policy, planes, draws)

    def tallied(start: int, stop: int) -> Tallies:
        tallies = Tallies.blank(len(model.items), len(model.balances.limits))
        work(tuple(tallies), start, stop)
        return tallies

    parts = in_blocks(tallied, len(task.lacking), _block_rows(model))
    return Judgement(task.planes, task.lacking, Tallies._make(map(sum, zip(*parts, strict=True))))


def judging(model: Model, records: Responses, policy: Policy) -> tuple[Stage, Floats, Bools]:
    """Bind `judge` to records with no history. Also return the planes and marks that it fills."""
    work, task = _bound(model, records, NO_HISTORY, policy, m.BRIEF, _NO_DRAWS)
    unread = tuple(Tallies.blank(len(model.items), len(model.balances.limits)))
    stage = over_blocks(partial(work, unread), len(task.lacking), _block_rows(model))
    return stage, task.planes, task.lacking


def _bound(
    model: Model, records: Responses, history: Floats, policy: Policy, planes: int, draws: Floats
) -> tuple[Callable[..., None], _Task]:
    n, p = records.targets.shape
    task = _Task(history, draws, np.empty((planes, n, p)), np.empty(n, np.bool_))
    # numba takes far longer to recognise a named tuple than a plain one.
    fitted = (model[:-2], tuple(model.balances), tuple(model.priors))
    return partial(_judge_rows, fitted, tuple(records), tuple(task), tuple(policy)), task


def _block_rows(model: Model) -> int:
    return max(8192 // len(model.items), 16)


@kernel
def _judge_rows(
    fitted: Any, given: Any, asked: Any, thresholds: Any, counts: Any, start: int, stop: int
) -> None:
    """The first five are plain tuples of `Model`, `Responses`, `_Task`, `Policy` and `Tallies`."""
    model = Model(*(fitted[0] + (m.Balances(*fitted[1]), m.Priors(*fitted[2]))))
    records, task, tallies = Responses(*given), _Task(*asked), Tallies(*counts)
    policy, p, covariates = Policy(*thresholds), len(model.items), len(model.layout)
    cases, cells = np.empty(1, CASE), np.empty(p, CELL)
    scratch = _Scratch(
        cells,
        np.empty(len(model.balances.limits), GAP),
        np.empty(len(model.balances.columns), BLAME),
        np.empty((covariates, SLOTS), np.int64),
        np.empty((covariates, SLOTS)),
        np.empty((p, m.FEATURES)),
        np.empty(5 * p + 2),
    )
    cases[0].size_tail, cases[0].negligible = model.priors.size_tail, model.priors.negligible
    for j in range(p):
        describe_item(cells[j], j, model.items[j])
    for i in range(start, stop):
        _read_record(cases[0], scratch, model, records, task, i)
        _judge_record(cases[0], scratch, model, records, task, i, policy, tallies)


@routine
def _read_record(
    case: Case, scratch: _Scratch, model: Model, records: Responses, task: _Task, i: int
) -> None:
    """Fill the cells with record i's answers, and with what is expected of them."""
    cells, features, layout = scratch.cells, scratch.features, model.layout
    for j in range(len(cells)):
        cells[j].reported = records.targets[i, j] if model.items[j, m.FITTED] else math.nan
        cells[j].trusted = records.trusted[i, j]
        for plane in range(len(task.planes)):
            task.planes[plane, i, j] = math.nan
    encode(layout, model.repeats, records.covariates[i], scratch.terms, scratch.amounts)
    task.lacking[i] = sum_terms(
        layout, model.shared, model.unknown, scratch.terms, scratch.amounts, scratch.sums
    )
    write_features(records.targets, task.history, i, features)
    unsure = allow_for_gaps(records.targets, model.items, i, features)
    expect(case, cells, model.items, model.own, features, scratch.sums)
    for j in range(len(cells) if unsure else 0):
        if math.isnan(cells[j].reported):
            added = unsure * model.own[j, m.MEAN, m.OTHER_ZEROS] ** 2
            cells[j].usual_scale = math.sqrt(cells[j].usual_scale ** 2 + added)
    share_out_padding(case, cells)
    for j in range(len(cells) if len(task.history) else 0):
        slope = model.own[j, m.MEAN, m.ANCHOR]
        allow_for_history(cells[j], slope, features[j, m.ANCHOR], task.history, i)
    for j in range(len(cells)):
        shared = model.items[j, m.LOADING] * case.usual_scale
        cells[j].usual_spread = math.sqrt(cells[j].usual_scale ** 2 + shared**2)


@routine
def _judge_record(
    case: Case, scratch: _Scratch, model: Model, records: Responses, task: _Task, i: int,
    policy: Policy, tallies: Tallies,
) -> None:  # fmt: skip
    """Choose record i's unit, weigh its answers in that unit, and write the conclusions."""
    cells, gaps, items, rates = scratch.cells, scratch.gaps, model.items, model.rates
    learning, weight, values = len(task.draws) > 0, records.weights[i], records.values[i]
    for u in range(len(m.UNITS) - 1, -1, -1):  # the usual case last, as it is needed again
        case.chance[u], case.padded[u] = -math.inf, 0.0
        occurs = model.units[u, m.UNIT_RATE] > 0
        if u == m.USUAL or (occurs and is_candidate(cells, u, rates)):
            _try_unit(case, cells, gaps, model, u, values)
            weigh_unit(case, cells, u, model.units, rates, model.rounding)
    wrong = compare_units(case, tallies.units)
    right = m.ATYPICAL if case.chance[m.ATYPICAL] > case.chance[m.USUAL] else m.USUAL
    converted = not learning and accepts_unit(case, cells, wrong, weight, items, policy)
    if learning:
        right = _draw(case.chance, task.draws[i, 0], len(m.UNITS))

    for turn in range(1 + converted):
        u = wrong if turn else right
        if u != m.USUAL:
            _try_unit(case, cells, gaps, model, u, values)
        _explain(case, cells, gaps, scratch.blames, model, tallies.balances)
        for j in range(0 if turn else len(cells)):
            cells[j].wrong_as_reported = cells[j].wrong

    node = _draw(case.posterior, task.draws[i, 1], case.nodes) if learning else 0
    for j in range(len(cells)):
        out = task.planes[:, i, j]
        if learning:
            _learn(case, cells[j], node, model.shapes[j], tallies.kinds[j], out)
        else:
            conclude(case, cells[j], rates[j, m.EXEMPT], weight, items[j], policy, out)
            apply_ratio(cells[j].reported, cells[j].trusted, items[j], records.covariates[i], out)


@routine
def _try_unit(case: Case, cells: Cells, gaps: Gaps, model: Model, u: int, values: Floats) -> None:
    """Find the likelihood of the record in one unit."""
    assume_unit(case, cells, u, model.items)
    pattern = 0.0
    for turn in range(2):  # once more if some answers turn out to be exempt
        for j in range(len(cells)):
            if not math.isnan(cells[j].reported):
                list_explanations(case, cells[j], model.rates[j], model.rounding[j])
        place_nodes(case, cells)
        integrate(case, cells, model.shapes)
        if not turn and case.unit and model.priors.mixed_units:
            pattern = mark_exempt(case, cells, model.rates, model.shapes, model.priors.mixed_units)
        if not case.sorted:
            break
    case.evidence += pattern if case.sorted else 0.0
    rules.measure(case, cells, model.balances, values, gaps)
    limit_evidence(case, cells, model.priors.witnesses)


@routine
def _explain(
    case: Case, cells: Cells, gaps: Gaps, blames: Blame, model: Model, tally: Floats
) -> None:
    """Find each answer's chances in the unit under study."""
    items, rates, shapes, balances = model.items, model.rates, model.shapes, model.balances
    for cell in cells:
        weigh_explanations(case, cell, shapes)
    for j in range(len(cells)):
        if items[j, m.PARTNER] > j:
            weigh_partners(case, cells[j], cells[int(items[j, m.PARTNER])], items[j, m.CORRELATION])
    rules.credit_holding(cells, balances, gaps, tally)
    for gap in gaps:
        if gap.state >= SUSPECT:
            rules.blame_each(case, cells, model, gap, blames)
    for e in range(len(gaps)):
        for f in range(len(gaps) if gaps[e].state == FAILS else 0):
            if f != e and gaps[f].state == FAILS:
                rules.favour_common_errors(balances, gaps[e], gaps[f], blames)
        if gaps[e].state >= SUSPECT:
            rules.apportion(
                cells, balances, gaps[e], balances.limits[e, m.BROKEN], blames, tally[e]
            )
    rules.set_other_chances(cells)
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
    """Count an answer's explanations, and write its chances of being right at the drawn factor.

    Those are the chance that it follows the model, and that it is a true exception.
    """
    out[m.DRAWN_UNIT], out[m.DRAWN_FACTOR] = 0.0 if cell.exempt else case.unit, case.node[node]
    if math.isnan(cell.reported):
        return
    for kind in range(m.KINDS):
        tally[kind] += cell.share[kind] * (1 - cell.wrong) if kind < m.SMALL else cell.chance[kind]
    tally[m.TRUE] += cell.exception * (1 - cell.wrong) - cell.exempt
    tally[m.EXEMPT] += cell.exempt
    usual, exception = 1 - cell.wrong, 0.0
    if cell.reported != 0:
        residual, width = cell.offset[m.TRUE] - cell.loading * case.node[node], cell.width[m.TRUE]
        usual = cell.weight[m.TRUE] * density(shape, residual / width) / width
        exception = cell.tail_weight * tail_density(cell, residual) + cell.unrelated
        right, scale = min((usual + exception) / cell.likelihood[node], 1.0), 1.0
        if cell.lone_odds > 0 and cell.share[m.TRUE] + cell.exception > 0.5:
            # The partner and the balances have turned `lone_odds` into wrong / (1 - wrong).
            scale = (1 - cell.wrong) * cell.lone_odds
            scale /= right * scale + (1 - right) * cell.wrong + 1e-300
        scale *= 0.0 if case.atypical else right / (usual + exception + 1e-300)
        usual, exception = usual * scale, exception * scale
    out[m.DRAWN_TRUST], out[m.DRAWN_EXCEPTION] = usual, exception
