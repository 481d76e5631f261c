"""Predict a record's answers from its covariates and its previous values."""

import math

from emendo.methods.arrays import Floats, Ints
from emendo.methods.automatic import model as m
from emendo.methods.automatic.digits import digits_and_zeros
from emendo.methods.automatic.ranges import RECURRING
from emendo.methods.automatic.scratch import Case, Cell, Cells
from emendo.methods.automatic.trend import FIRST, FORM, REPEATED, SLOTS
from emendo.methods.compiled import kernel
from emendo.methods.routines import routine

_RAREST = 1e-5


@routine
def write_features(targets: Floats, history: Floats, i: int, features: Floats) -> None:
    """Write record i's features, by item. `history` judges the previous values, if any."""
    answered, zeros = 0, 0
    for j in range(len(features)):
        answered += not math.isnan(targets[i, j])
        zeros += targets[i, j] == 0
    for j in range(len(features)):
        others = answered - (not math.isnan(targets[i, j]))
        features[j, m.OTHER_ZEROS] = (zeros - (targets[i, j] == 0)) / max(others, 1)
        features[j, m.ANCHOR :] = 0.0
        if len(history):
            last = history[m.READING, i, j]
            features[j, m.ANCHOR] = (
                math.log(abs(last)) if abs(last) > 0 else history[m.CENTRE, i, j]
            )
            features[j, m.WAS_ZERO], features[j, m.WAS_NEGATIVE] = last == 0, last < 0
            features[j, m.NO_ANCHOR] = math.isnan(last)


@routine
def allow_for_gaps(targets: Floats, items: Floats, i: int, features: Floats) -> float:
    """To predict a gap, count each other gap as a zero as often as its item is one.

    An interview that has barely begun would otherwise look like a record with no zeros at all.
    Return the variance that the gaps leave in the share of zeros.
    """
    zeros, variance, others = 0.0, 0.0, max(len(features) - 1, 1)
    for j in range(len(features)):
        if math.isnan(targets[i, j]):
            usual = min(items[j, m.LEAST_ZERO] / RECURRING, 1.0)
            zeros, variance = zeros + usual, variance + usual * (1 - usual)
            features[j, m.OTHER_ZEROS] = -usual / others
        else:
            zeros += targets[i, j] == 0
    for j in range(len(features)):
        if math.isnan(targets[i, j]):
            features[j, m.OTHER_ZEROS] += zeros / others
    return variance / others**2


@kernel
def write_all_features(targets: Floats, history: Floats, features: Floats) -> None:
    for i in range(len(targets)):
        write_features(targets, history, i, features[i])


@routine
def sum_terms(
    layout: Floats, shared: Floats, unknown: Floats, terms: Ints, amounts: Floats, sums: Floats
) -> bool:
    """Add up the additive models, then the added variances. Say whether a covariate is unknown."""
    models, lacking = shared.shape[1], False
    for k in range(len(sums)):
        sums[k] = shared[0, k] if k < models else 0.0
    for c in range(len(layout)):
        for slot in range(SLOTS):
            term, amount = terms[c, slot], amounts[c, slot]
            for k in range(models if amount else 0):
                sums[k] += amount * shared[term, k]
        if terms[c, 0] == layout[c, FIRST] and amounts[c, 0]:
            lacking |= layout[c, FORM] != REPEATED
            for k in range(unknown.shape[1]):
                sums[models + k] += unknown[c, k]
    return lacking


@routine
def _variance(log_scale: float) -> float:
    return min(max(math.exp(log_scale), m.LEAST_SCALE), m.MOST_SCALE) ** 2


@routine
def _chance(logit: float, least: float) -> float:
    return min(max(1 / (1 + math.exp(-logit)), least), 1 - _RAREST)


@routine
def describe_item(cell: Cell, j: int, item: Floats) -> None:
    """Copy what is the same for every record."""
    cell.item, cell.step, cell.abstains = j, item[m.STEP], item[m.ABSTAINS] != 0
    cell.ceiling, cell.correction_ceiling = item[m.CEILING], item[m.CORRECTION_CEILING]
    cell.thinning, cell.exception_rate = item[m.THINNING], item[m.EXCEPTION_RATE]
    cell.marginal_start, cell.marginal_step = item[m.MARGINAL_START], item[m.MARGINAL_STEP]
    for k in range(2 * m.TAIL_COUNT):
        cell.tails[k] = item[m.TAILS + k] * (1 << k % m.TAIL_COUNT) / m.LONGEST_TAIL
    for k in range(m.MARGINAL_POINTS):
        cell.marginal[k] = item[m.MARGINAL + k]


@routine
def expect(
    case: Case, cells: Cells, items: Floats, own: Floats, features: Floats, sums: Floats
) -> None:
    """Set what is expected of each answer before the others are seen."""
    p = len(cells)
    variance = _variance(sums[4 * p]) + sums[5 * p + 1]
    case.usual_scale, case.usual_blur = math.sqrt(variance), sums[5 * p + 1] / variance
    for j in range(p):
        for part in range(4):
            for feature in range(m.FEATURES):
                sums[part * p + j] += own[j, part, feature] * features[j, feature]
        cell = cells[j]
        added = sums[4 * p + 1 + j] + items[j, m.LEAST_SPREAD] ** 2
        cell.usual_mean = min(max(sums[m.MEAN * p + j], -200.0), 200.0)
        cell.usual_scale = math.sqrt(_variance(sums[m.LOG_SCALE * p + j]) + added)
        cell.zero = _chance(sums[m.ZERO_LOGIT * p + j], _RAREST + items[j, m.LEAST_ZERO])
        cell.negative = _chance(
            sums[m.NEGATIVE_LOGIT * p + j], _RAREST + items[j, m.LEAST_NEGATIVE]
        )
        cell.coefficient = 0.0
        cell.doubt, cell.rival_mean, cell.rival_scale = 0.0, cell.usual_mean, cell.usual_scale
        cell.log_size = math.log(abs(cell.reported)) if abs(cell.reported) > 0 else math.nan
        cell.digits, cell.zeros = digits_and_zeros(abs(cell.reported), cell.step)


@routine
def allow_for_history(cell: Cell, slope: float, anchor: float, history: Floats, i: int) -> None:
    """Widen the expectation where the previous value is unknown, or may have been misread."""
    j = cell.item
    vague = math.sqrt(cell.usual_scale**2 + (slope * history[m.SPREAD, i, j]) ** 2)
    if not abs(history[m.READING, i, j]) > 0:
        cell.usual_scale = vague
    rival = abs(history[m.RIVAL, i, j])
    cell.doubt = history[m.DOUBT, i, j]
    cell.rival_mean += slope * (
        (math.log(rival) if rival > 0 else history[m.CENTRE, i, j]) - anchor
    )
    cell.rival_scale = cell.usual_scale if rival > 0 else vague
