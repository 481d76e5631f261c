"""Fill a record's gaps with best guesses, or with draws."""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Count, Floats, Ints, Keys
from emendo.methods.compiled import in_blocks
from emendo.methods.draws import uniform
from emendo.methods.joint.donors import Donors, choose_donor
from emendo.methods.joint.model import (
    CENTRE,
    GUESS,
    SPREAD,
    UNCERTAINTY,
    JointModel,
    Scratch,
    predict,
    scratch,
)
from emendo.methods.routines import lean_kernel, routine

BLOCK_ROWS = 512


class Salts(NamedTuple):
    """One for each target."""

    records: Ints  # of the records' own draws
    parameters: Ints  # of the draws that one of several imputations shares; 0 for a single one


def best_guess(model: JointModel, values: Floats, wanted: Bools) -> Floats:
    """Return the mean, or the likeliest level, of the wanted cells, records by targets."""
    filled = np.full(wanted.shape, np.nan)

    def work(start: int, stop: int) -> None:
        rows = slice(start, stop)
        _guess(model, values[rows], wanted[rows], False, scratch(model), filled[rows])

    in_blocks(work, len(values), BLOCK_ROWS)
    return filled


@lean_kernel
def _guess(
    model: JointModel,
    values: Floats,
    wanted: Bools,
    out_of_fold: bool,
    room: Scratch,
    filled: Floats,
) -> None:
    for i in range(len(values)):
        for item in range(wanted.shape[1]):
            if wanted[i, item] and model.counts[item] > 0:
                levels = predict(model, item, values[i], np.uint64(0), out_of_fold, room)
                likeliest = 0
                for k in range(levels):
                    likeliest = k if room.result[k] > room.result[likeliest] else likeliest
                filled[i, item] = likeliest if levels else room.result[GUESS]


def draw(
    model: JointModel, donors: Donors, values: Floats, wanted: Bools, keys: Keys, salts: Salts
) -> tuple[Floats, Ints]:
    """Draw the wanted cells in turn, each given those before. Also return the donors' rows."""
    filled, sources = np.full(wanted.shape, np.nan), np.full(wanted.shape, -1)
    precisions = model.normals.precisions
    roots_shape = precisions.shape if salts.parameters.any() else (0, 0, 0)

    def work(start: int, stop: int) -> None:
        rows = slice(start, stop)
        given = (values[rows].copy(), wanted[rows], keys[rows], salts, False)
        _draw(
            model,
            donors,
            *given,
            scratch(model),
            np.zeros(roots_shape),
            filled[rows],
            sources[rows],
        )

    in_blocks(work, len(values), BLOCK_ROWS)
    return filled, sources


@lean_kernel
def _draw(
    model: JointModel,
    donors: Donors,
    values: Floats,
    wanted: Bools,
    keys: Keys,
    salts: Salts,
    out_of_fold: bool,
    room: Scratch,
    roots: Floats,
    filled: Floats,
    sources: Ints,
) -> None:
    """`roots` are those of the precision matrices, worked out when first needed."""
    result, normals, whitened, varies = room.result, model.normals, room.work[0], len(roots) > 0
    for i in range(len(values)):
        for item in range(wanted.shape[1]):
            if not wanted[i, item] or model.counts[item] == 0:
                continue
            levels = predict(model, item, values[i], keys[i], out_of_fold, room)
            purpose, variant, normal = (
                salts.records[item],
                salts.parameters[item],
                normals.used[item],
            )
            size = normals.sizes[normal]
            if varies:
                precision, means = normals.precisions[normal], normals.means[normal]
                _whiten(precision, roots[normal], size, means, room.columns, whitened)
            if levels:
                first, total = model.encoding.first_level[item], 0.0
                for k in range(levels):
                    if varies:
                        error = _noise(variant, -1 - k) + _slope_error(whitened, size, variant, k)
                        result[k] *= math.exp(model.levels[first + k, UNCERTAINTY] * error)
                    total += result[k]
                left = total * uniform(keys[i], purpose)
                for k in range(levels):
                    if left > 0 and result[k] > 0:
                        filled[i, item], left = k, left - result[k]
            else:
                centre, spread = result[CENTRE], result[SPREAD]
                if varies:
                    error = _slope_error(whitened, size, variant, levels)
                    centre += spread * error / math.sqrt(model.counts[item])
                scales = model.encoding.scales
                donor = choose_donor(
                    donors, scales, item, centre, spread, keys[i], purpose, variant
                )
                if donor >= 0:
                    filled[i, item], sources[i, item] = donors.values[donor], donors.rows[donor]
            values[i, item] = filled[i, item]


@routine
def _whiten(
    precision: Floats, root: Floats, size: Count, means: Floats, columns: Floats, whitened: Floats
) -> None:
    """Multiply the centred columns by the precision's Cholesky root, which is filled in if zero."""
    for a in range(size if root[0, 0] == 0 else 0):
        for b in range(a + 1):
            rest = precision[a, b]
            for c in range(b):
                rest -= root[a, c] * root[b, c]
            root[a, b] = math.sqrt(rest) if a == b else rest / root[b, b]
    for b in range(size):
        whitened[b] = 0.0
        for a in range(b, size):
            whitened[b] += root[a, b] * (columns[a] - means[a])


@routine
def _slope_error(whitened: Floats, size: Count, variant: int, level: Count) -> float:
    """Return what one draw of a regression's slopes adds to a prediction, in units of s / root(n).

    Its variance is the record's squared Mahalanobis distance, as under the slopes' posterior.
    """
    error = 0.0
    for c in range(size):
        error += whitened[c] * _noise(variant, level * size + c)
    return error


@routine
def _noise(variant: int, number: Count) -> float:
    """Return a draw with mean 0 and variance 1."""
    return math.sqrt(12.0) * (uniform(np.uint64(variant), int(number)) - 0.5)
