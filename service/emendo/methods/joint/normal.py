"""A multivariate normal for each set of predictors, fitted by EM (Dempster, Laird and Rubin, 1977).

It completes any pattern of gaps in closed form. With the precision matrix K, the hidden columns h
have the covariance inv(K_hh), and the mean -inv(K_hh) K_ho x_o given the centred others.
"""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Count, Floats, Ints
from emendo.methods.compiled import in_parallel
from emendo.methods.joint.encoding import Encoding, encode, encoded
from emendo.methods.joint.predictors import predictor_sets
from emendo.methods.routines import lean_kernel, routine

MOST_RECORDS = 20_000
# The ridge is worth this many records in which the columns are unrelated.
RIDGE = 0.5
# A record that alone decides its prediction cannot be left out by formula.
MOST_LEVERAGE = 0.8
_MOST_ITERATIONS, _TOLERANCE = 40, 1e-3


class Normals(NamedTuple):
    """Matrices are padded to the size of the largest."""

    used: Ints  # for each target, the number of its normal
    own: Ints  # for each target, where its columns begin in that normal
    sizes: Ints  # each normal's count of columns
    first_member: Ints  # normals + 1: each one's part of `members`
    members: Ints  # items
    means: Floats  # normals x columns
    precisions: Floats  # normals x columns x columns

    def members_for(self, target: int) -> Ints:
        first, last = self.first_member[self.used[target] :][:2]
        return self.members[first:last]


def fit_normals(
    encoding: Encoding, values: Floats, weights: Floats, targets: int, wanted: Bools | None = None
) -> Normals:
    """Fit to the first records, which must be in random order. Only `wanted` targets are fitted."""
    known, widths = ~np.isnan(values), encoding.widths
    counts = known[:MOST_RECORDS].sum(axis=0)
    columns = encoded(encoding, np.arange(len(widths)), values[:MOST_RECORDS])
    sets = predictor_sets(columns, widths, counts, targets)
    # EM would take long over an item that is mostly missing, so it is fitted on its own records.
    keys = [(tuple(sets[j]), j if 2 * counts[j] < len(columns) else -1) for j in range(targets)]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    needed = {key for j, key in enumerate(keys) if wanted is None or wanted[j]}

    def fit(key: tuple[tuple[int, ...], int]) -> tuple[Floats, Floats]:
        members, sparse = np.array(key[0]), key[1]
        rows = np.arange(len(values)) if sparse < 0 else np.flatnonzero(known[:, sparse])
        rows = rows[: MOST_RECORDS if key in needed else 0]
        part = values[: len(rows)] if sparse < 0 else values[rows]
        return fit_normal(encoded(encoding, members, part), weights[rows])

    fits = in_parallel(fit, numbers)
    sizes = np.array([len(mean) for mean, _ in fits])
    means, precisions = np.zeros((len(fits), max(sizes))), np.zeros((len(fits), *[max(sizes)] * 2))
    for k, (size, (mean, precision)) in enumerate(zip(sizes, fits, strict=True)):
        means[k, :size], precisions[k, :size, :size] = mean, precision
    return Normals(
        np.array([numbers[key] for key in keys]),
        np.array([widths[members[members < j]].sum() for j, members in enumerate(sets)]),
        sizes,
        np.cumsum([0, *(len(members) for members, _ in numbers)]),
        np.concatenate([members for members, _ in numbers]),
        means,
        precisions,
    )


def fit_normal(columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the precision matrix of standardised columns with gaps."""
    count, size = columns.shape
    mean, covariance = np.zeros(size), np.eye(size)
    if not count:
        return mean, covariance
    # Skips give many records the same gaps, and those share one inverse.
    packed = np.packbits(np.isnan(columns), axis=1)
    order = np.lexsort(packed.T) if size else np.arange(count)
    changes = (packed[order[1:]] != packed[order[:-1]]).any(axis=1)
    starts = np.flatnonzero(np.concatenate([[True], changes, [True]]))
    columns, shares = columns[order], weights[order] / weights.sum()
    ridge = RIDGE * (shares @ shares) * np.eye(size)
    for _ in range(_MOST_ITERATIONS):
        centred, unexplained = columns - mean, np.zeros((size, size))
        precision: Floats = np.asarray(np.linalg.inv(covariance), np.float64)
        _expect(precision, starts, shares, centred, unexplained, *workspace(size))
        shift, before = shares @ centred, covariance
        mean = mean + shift
        covariance = (centred.T * shares) @ centred - np.outer(shift, shift) + unexplained + ridge
        if np.abs(covariance - before).max() < _TOLERANCE:
            break
    inverse = np.linalg.inv(covariance)
    return mean, (inverse + inverse.T) / 2


def workspace(size: int) -> tuple[Ints, Floats]:
    """Return the `hidden` and `work` arrays that completing a record needs."""
    return np.empty(size + 1, np.int64), np.empty((size + 1, size))


@lean_kernel
def _expect(
    precision: Floats,
    starts: Ints,
    shares: Floats,
    centred: Floats,
    unexplained: Floats,
    hidden: Ints,
    work: Floats,
) -> None:
    size = len(precision)
    for pattern in range(len(starts) - 1):
        count, share = _invert(precision, size, centred[starts[pattern]], hidden, work), 0.0
        for i in range(starts[pattern], starts[pattern + 1]):
            _fill(precision, size, centred[i], hidden, count, work)
            share += shares[i]
        for a in range(count):
            for b in range(count):
                unexplained[hidden[a], hidden[b]] += share * work[a, b]


@routine
def _invert(precision: Floats, size: Count, centred: Floats, hidden: Ints, work: Floats) -> int:
    """Leave the columns that are NaN in `hidden`, which ends with -1, and return their count.

    Their covariance is left in `work`.
    """
    count = 0
    for c in range(size):
        if math.isnan(centred[c]):
            hidden[count] = c
            count += 1
    hidden[count] = -1
    for a in range(count):
        for b in range(count):
            work[a, b] = precision[hidden[a], hidden[b]]
    # Gauss-Jordan inversion in place. The matrix is positive definite, so it needs no pivoting.
    for a in range(count):
        inverse, work[a, a] = 1.0 / work[a, a], 1.0
        for c in range(count):
            work[a, c] *= inverse
        for b in range(count):
            if b != a:
                factor, work[b, a] = work[b, a], 0.0
                for c in range(count):
                    work[b, c] -= factor * work[a, c]
    return count


@routine
def _fill(
    precision: Floats, size: Count, centred: Floats, hidden: Ints, count: Count, work: Floats
) -> None:
    """Replace NaN by its conditional mean, after `_invert`. `work` has a row to spare."""
    spare = len(work) - 1
    for a in range(count):
        centred[hidden[a]] = 0.0
    for a in range(count):
        pull = 0.0
        for c in range(size):
            pull -= precision[hidden[a], c] * centred[c]
        work[spare, a] = pull
    for a in range(count):
        for b in range(count):
            centred[hidden[a]] += work[a, b] * work[spare, b]


@routine
def condition(
    encoding: Encoding,
    normals: Normals,
    item: Count,
    record: Floats,
    columns: Floats,
    hidden: Ints,
    work: Floats,
) -> float:
    """Hide an item, and write the completed columns of its normal.

    Return the standard deviation of the item's first column, given what the record has.
    """
    normal, own = normals.used[item], normals.own[item]
    size, means = normals.sizes[normal], normals.means[normal]
    first, last = normals.first_member[normal], normals.first_member[normal + 1]
    encode(encoding, normals.members[first:last], record, columns)
    for c in range(size):
        is_own = own <= c < own + encoding.widths[item]
        columns[c] = math.nan if is_own else columns[c] - means[c]
    precision = normals.precisions[normal]
    _fill(precision, size, columns, hidden, _invert(precision, size, columns, hidden, work), work)
    for c in range(size):
        columns[c] += means[c]
    position = 0
    while hidden[position] != own:
        position += 1
    return math.sqrt(work[position, position])


def conditioned(
    encoding: Encoding, normals: Normals, item: int, values: Floats, rows: Ints
) -> tuple[Floats, Floats]:
    """Return `condition` for some records: their columns, and the standard deviations."""
    columns = np.empty((len(rows), normals.sizes[normals.used[item]]))
    deviations = np.empty(len(rows))
    _condition_all(
        encoding, normals, item, values, rows, columns, deviations, *workspace(columns.shape[1])
    )
    return columns, deviations


@lean_kernel
def _condition_all(
    encoding: Encoding,
    normals: Normals,
    item: Count,
    values: Floats,
    rows: Ints,
    columns: Floats,
    deviations: Floats,
    hidden: Ints,
    work: Floats,
) -> None:
    for i in range(len(rows)):
        deviations[i] = condition(
            encoding, normals, item, values[rows[i]], columns[i], hidden, work
        )


def leverages(normals: Normals, item: int, columns: Floats, weights: Floats) -> Floats:
    """Return each record's share in its own linear prediction, from its completed columns."""
    normal, size = normals.used[item], columns.shape[1]
    centred = columns - normals.means[normal, :size]
    distances = ((centred @ normals.precisions[normal, :size, :size]) * centred).sum(axis=1)
    return np.asarray(np.minimum(weights / weights.sum() * (1 + distances), MOST_LEVERAGE))
