"""Vary the predictions between imputations, as they would vary between samples.

One imputation draws one error of the normal's covariance matrix, from the normal approximation to
its Wishart posterior. Every item's slopes follow from that. With a draw for each item, the slope of
y on x would move apart from that of x on y, and the intervals of relations would be too narrow.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emendo.methods.arrays import Count, Floats, Ints
from emendo.methods.draws import uniforms
from emendo.methods.joint.model import SHARE, UNCERTAINTY, JointModel, Scratch
from emendo.methods.routines import routine


class Errors(NamedTuple):
    """One imputation's draws, and room to apply them. A single imputation has none."""

    covariance: Floats  # of whitened columns, times the root of the count of records
    levels: Floats  # one standard normal for each level
    roots: Floats  # of the precision matrices, worked out when first needed
    work: Floats


def draw_errors(model: JointModel, variant: int) -> Errors:
    if not variant:
        return Errors(np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0, 0)), np.zeros((0, 0)))
    shape = model.normals.precisions.shape
    size = shape[1]
    draws = ndtri(uniforms(np.arange(size * size + len(model.levels), dtype=np.uint64), variant))
    square = draws[: size * size].reshape(size, size)
    symmetric = (square + square.T) / math.sqrt(2)
    return Errors(symmetric, draws[size * size :], np.zeros(shape), np.empty((2, size)))


@routine
def number_error(model: JointModel, item: Count, room: Scratch, errors: Errors) -> float:
    """Return what the draw adds to a number's prediction, in its spreads. Call `predict` first."""
    own = _move_hidden(model, item, room, errors)
    return float(errors.work[1, own] / math.sqrt(room.work[own, own] * model.counts[item]))


@routine
def vary_levels(model: JointModel, item: Count, room: Scratch, errors: Errors) -> None:
    """Multiply the probabilities that `predict` has just left. They no longer add up to 1."""
    own, encoding = _move_hidden(model, item, room, errors), model.encoding
    first = encoding.first_level[item]
    for level in range(first, encoding.first_level[item + 1]):
        share, scores = model.levels[level, SHARE], encoding.scores[level]
        move, variance = 0.0, 1e-12
        for a in range(encoding.widths[item] if share > 0 else 0):
            move += scores[a] * errors.work[1, own + a]
            for b in range(encoding.widths[item]):
                variance += scores[a] * room.work[own + a, own + b] * scores[b]
        # These moves are against the other levels, which makes them smaller than independent ones.
        error = errors.levels[level] + move * math.sqrt(max(1 - share, 0.0) / variance)
        room.result[level - first] *= math.exp(model.levels[level, UNCERTAINTY] * error)


@routine
def _move_hidden(model: JointModel, item: Count, room: Scratch, errors: Errors) -> int:
    """Write the moves of the hidden columns into `errors.work[1]`. Return the item's place there.

    With the precision LL', the error E and the completed record x, they are inv(K_hh) L_h E L' x.
    """
    normals, first, second = model.normals, errors.work[0], errors.work[1]
    normal = normals.used[item]
    size, root = normals.sizes[normal], errors.roots[normal]
    if root[0, 0] == 0:
        _cholesky(normals.precisions[normal], size, root)
    for b in range(size):
        first[b] = 0.0
        for a in range(b, size):
            first[b] += root[a, b] * (room.columns[a] - normals.means[normal, a])
    for a in range(size):
        second[a] = 0.0
        for b in range(size):
            second[a] += errors.covariance[a, b] * first[b]
    count, own = _places(room.hidden, normals.own[item])
    for h in range(count):
        first[h] = 0.0
        for b in range(room.hidden[h] + 1):
            first[h] += root[room.hidden[h], b] * second[b]
    for a in range(count):
        second[a] = 0.0
        for h in range(count):
            second[a] += room.work[a, h] * first[h]
    return own


@routine
def _places(hidden: Ints, column: Count) -> tuple[int, int]:
    """Return the count of hidden columns, and the place of one among them."""
    count = own = 0
    while hidden[count] >= 0:
        own = count if hidden[count] == column else own
        count += 1
    return count, own


@routine
def _cholesky(matrix: Floats, size: Count, root: Floats) -> None:
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= root[a, c] * root[b, c]
            root[a, b] = math.sqrt(rest) if a == b else rest / root[b, b]
