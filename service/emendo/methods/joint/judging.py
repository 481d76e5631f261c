"""Weigh each answer against the rest of its record, by Bayes' rule.

An answer is as predicted, or a true exception that follows only its item's overall distribution, or
a slip. One wrong answer spoils the predictions of the others. So the most surprising is hidden, and
the others are judged again. If hiding another would explain the record as well, they share the
blame, and neither may be flagged.
"""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Count, Floats, Keys
from emendo.methods.compiled import in_blocks
from emendo.methods.draws import mix
from emendo.methods.joint.encoding import BEND, from_working
from emendo.methods.joint.imputing import BLOCK_ROWS
from emendo.methods.joint.model import CENTRE, SHARE, SPREAD, JointModel, Scratch, predict, scratch
from emendo.methods.joint.typing_slips import (
    Shapes,
    law_of,
    overall_density,
    slip_density,
    true_density,
)
from emendo.methods.routines import lean_kernel, routine

# What is found for a cell. `_ODDS` are those that it is a slip or an exception.
PROBABILITY, MEANT, EXPECTED, LOW, HIGH, _ODDS = range(6)
SLIPS, EXCEPTIONS = range(2)
# A record with more surprises than this, and one more for so many items, is unlike the others.
_MOST_HIDDEN, _ITEMS_PER_HIDDEN = 4, 8
_LEAST_ODDS_TO_HIDE, _LEAST_ODDS_TO_REJUDGE = 0.3, 0.02
_RANGE = 3.0  # scales on either side of the prediction
# An answer is ordinary if its density, times the width of that range, is above this.
_ORDINARY = 0.3
# A skewed amount is often a token one, which its log-like scale does not expect.
_TOKEN_AMOUNTS = 0.02
# A file cannot show that a code is rarer, for some kind of record, than this many of its records.
_UNSEEN_RECORDS = 0.3


class Judge(NamedTuple):
    model: JointModel
    shapes: Shapes
    rates: Floats  # targets x (`SLIPS`, `EXCEPTIONS`)


def record_keys(answers: Floats) -> Keys:
    """Hash each record's answers. That chooses the trees that leave it out, whatever its id."""
    keys = np.zeros(len(answers), np.uint64)
    _hash(np.where(np.isnan(answers), np.inf, answers + 0.0).view(np.uint64), keys)
    return keys


def without_repeats(keys: Keys) -> Keys:
    """Change all but the first of equal keys, so that equal records are not left out together."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty(len(keys), np.uint64)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return keys + repeats


@lean_kernel
def _hash(bits: Keys, keys: Keys) -> None:
    for i in range(len(bits)):
        for j in range(bits.shape[1]):
            keys[i] = mix(keys[i] ^ bits[i, j])


def judged(judge: Judge, values: Floats, keys: Keys, evidence: Floats) -> Floats:
    """Return records x targets x what is found, from `PROBABILITY` to `HIGH`.

    `evidence` multiplies each cell's odds of a slip. A cell with 0 is not judged, and gets NaN.
    """
    found = np.full((*evidence.shape, _ODDS + 1), np.nan)

    def work(start: int, stop: int) -> None:
        rows = slice(start, stop)
        given = (values[rows].copy(), keys[rows], evidence[rows].copy(), True)
        _judge(judge, *given, scratch(judge.model), np.empty(evidence.shape[1]), found[rows])

    in_blocks(work, len(values), BLOCK_ROWS)
    return found[:, :, :_ODDS]


@lean_kernel
def _judge(
    judge: Judge,
    values: Floats,
    keys: Keys,
    evidence: Floats,
    out_of_fold: bool,
    room: Scratch,
    before: Floats,
    found: Floats,
) -> None:
    most_hidden = _MOST_HIDDEN + evidence.shape[1] // _ITEMS_PER_HIDDEN
    for i in range(len(values)):
        record, cells, factors, suspect = values[i], found[i], evidence[i], -1
        for turn in range(most_hidden + 1):
            for j in range(len(factors)):
                before[j] = cells[j, _ODDS]
                if factors[j] > 0 and (turn == 0 or before[j] > _LEAST_ODDS_TO_REJUDGE):
                    predict(judge.model, j, record, keys[i], out_of_fold, room)
                    _weigh(judge, j, record[j], factors[j], room.result, cells[j])
            if suspect >= 0:
                _share_blame(suspect, factors, before, cells)
            suspect, most = -1, _LEAST_ODDS_TO_HIDE
            for j in range(len(factors)):
                if factors[j] > 0 and cells[j, _ODDS] > most:
                    suspect, most = j, cells[j, _ODDS]
            if suspect < 0:
                break
            record[suspect], factors[suspect] = math.nan, 0.0
        for j in range(len(factors) if suspect >= 0 else 0):
            cells[j, PROBABILITY] *= 0.0


@routine
def _share_blame(suspect: Count, factors: Floats, before: Floats, cells: Floats) -> None:
    """Lower a hidden answer's probability by the odds of the answers that now look ordinary."""
    own, rivals = 1 + cells[suspect, _ODDS], 0.0
    for j in range(len(factors)):
        if factors[j] > 0:
            rivals += max((1 + before[j]) / (1 + cells[j, _ODDS]) - 1, 0.0)
    cells[suspect, PROBABILITY] *= own / (own + rivals)


@routine
def _weigh(
    judge: Judge, item: Count, value: float, evidence: float, predicted: Floats, cell: Floats
) -> None:
    model, shapes, scales = judge.model, judge.shapes, judge.model.encoding.scales
    slips, exceptions = judge.rates[item, SLIPS], judge.rates[item, EXCEPTIONS]
    first = model.encoding.first_level[item]
    overall = slipped = 0.0
    if model.encoding.first_level[item + 1] > first:
        usual, slipped = predicted[int(value)], model.levels[first + int(value), SHARE]
        usual += _UNSEEN_RECORDS / model.counts[item]
    else:
        law = law_of(shapes, scales, item, predicted[CENTRE], predicted[SPREAD])
        usual, cell[MEANT] = true_density(shapes, scales, law, value), math.nan
        cell[EXPECTED] = from_working(scales, item, law.centre)
        cell[LOW] = from_working(scales, item, law.centre - _RANGE * law.scale)
        cell[HIGH] = from_working(scales, item, law.centre + _RANGE * law.scale)
        if usual * (cell[HIGH] - cell[LOW]) < _ORDINARY:
            overall = overall_density(shapes, scales, item, value)
            slipped, cell[MEANT] = slip_density(shapes, scales, law, value)
            if scales[item, BEND] > 0 and 0 < value < cell[EXPECTED]:
                exceptions = max(exceptions, _TOKEN_AMOUNTS)
    usual = (1 - slips - exceptions) * usual + 1e-200
    slipped, exceptional = evidence * slips * slipped, exceptions * overall
    cell[_ODDS] = (slipped + exceptional) / usual
    cell[PROBABILITY] = slipped / (usual + slipped + exceptional)
