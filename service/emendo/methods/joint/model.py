"""The fitted joint model, and its prediction of one item from the rest of a record.

The normal completes the record with the item hidden. Trees read the completed columns, and a blend
of the two gives a number's mean or a category's probabilities. Nothing here is one respondent's.
"""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Count, Floats, Ints
from emendo.methods.joint.blending import FLOOR
from emendo.methods.joint.encoding import (
    BEND,
    DEVIATION,
    HIGH,
    LOW,
    MEAN,
    Encoding,
    from_working,
    to_working,
)
from emendo.methods.joint.forest import Forest, walk
from emendo.methods.joint.normal import Normals, condition, workspace
from emendo.methods.joint.spread import Spreads, factor_at
from emendo.methods.routines import routine

# Columns of `JointModel.levels`.
SHARE, INTERCEPT, UNCERTAINTY = range(3)
# Where `predict` leaves a number's results: its mean, and its centre and spread in working units.
GUESS, CENTRE, SPREAD = range(3)
BLENDS = 10


class JointModel(NamedTuple):
    """The targets are the first items. The others only predict."""

    encoding: Encoding
    normals: Normals
    forest: Forest
    # Targets + 1. Half of a number's trees predict it, and half what the normal leaves of it.
    first_tree: Ints
    blends: Floats  # targets x `BLENDS`: the weights of the candidates, or a category's two slopes
    slopes: Floats  # targets x (1 + columns): what `blending.unshrink` adds to a number's centre
    levels: Floats  # 3 for each row of `encoding.scores`
    spreads: Spreads
    counts: Floats  # each target's effective number of values (Kish); 0 if it has none


class Scratch(NamedTuple):
    columns: Floats
    hidden: Ints
    work: Floats
    result: Floats  # by `GUESS`, `CENTRE` and `SPREAD`, or by level


def scratch(model: JointModel) -> Scratch:
    size = model.normals.means.shape[1]
    return Scratch(np.empty(size), *workspace(size), np.empty(len(model.levels) + 4))


@routine
def predict(
    model: JointModel, item: Count, record: Floats, key: np.uint64, out_of_fold: bool, room: Scratch
) -> int:
    """Leave an item's prediction in `room.result`, and return its count of levels."""
    encoding, blends, (columns, hidden, work, result) = model.encoding, model.blends, room
    deviation = condition(encoding, model.normals, item, record, columns, hidden, work)
    own, first = model.normals.own[item], encoding.first_level[item]
    levels = encoding.first_level[item + 1] - first
    for slot in range(max(levels, 4)):
        result[slot] = 0.0
    trees = model.first_tree
    walk(model.forest, trees[item], trees[item + 1], columns, key, out_of_fold, result)
    if levels:
        top, total = -math.inf, 0.0
        for k in range(levels):
            logit, share = model.levels[first + k, INTERCEPT], model.levels[first + k, SHARE]
            if share > 0:
                logit += blends[item, 0] * math.log(result[k] + FLOOR * share)
                for c in range(encoding.widths[item]):
                    logit += blends[item, 1] * encoding.scores[first + k, c] * columns[own + c]
            result[k], top = logit, max(top, logit)
        for k in range(levels):
            result[k] = math.exp(result[k] - top)
            total += result[k]
        for k in range(levels):
            result[k] /= total
        return int(levels)
    # Each kind of tree is half of the forest, so its mean is twice its sum.
    scales, linear, direct = encoding.scales, columns[own], 2 * result[0]
    corrected = linear + 2 * result[2]
    centre = blends[item, 0] * linear + blends[item, 1] * direct + blends[item, 2] * corrected
    if scales[item, BEND] > 0:
        mean, unit = scales[item, MEAN], scales[item, DEVIATION]
        guess = (
            blends[item, 4] * (mean + unit * columns[own + 1])
            + blends[item, 5] * (mean + unit * 2 * result[1])
            + blends[item, 6] * (mean + unit * (columns[own + 1] + 2 * result[3]))
            + blends[item, 7] * from_working(scales, item, corrected)
            + blends[item, 8] * from_working(scales, item, direct)
            + blends[item, 9] * mean
        )
        guess = min(max(guess, scales[item, LOW]), scales[item, HIGH])
        centre += blends[item, 3] * to_working(scales, item, guess)
    else:
        guess = from_working(scales, item, centre)
    centre += model.slopes[item, 0]
    for c in range(model.normals.sizes[model.normals.used[item]]):
        centre += model.slopes[item, 1 + c] * columns[c]
    result[GUESS], result[CENTRE] = guess, centre
    result[SPREAD] = deviation * factor_at(model.spreads.knots, model.spreads.factors, item, centre)
    return 0
