"""Weighted least squares on a matrix that holds one entry for each covariate of each record.

A category then costs the same however many levels it has.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import in_blocks, kernel

ROUNDING = 1e-9
"""A residual below this share of the values is rounding error."""

_SINGULAR = 1e-12
_BLOCK_ROWS = 65_536


class Matrix(NamedTuple):
    """Row i has `values[i, s]` in column `columns[i, s]`. Entries in the same column add up."""

    columns: NDArray[np.int32]
    values: Floats
    width: int

    def take(self, rows: Ints | Bools | slice) -> "Matrix":
        return Matrix(self.columns[rows], self.values[rows], self.width)


def residuals(matrix: Matrix, responses: Floats, coefficients: Floats) -> Floats:
    """Return Y - XB, for n x p responses and width x p coefficients."""
    out = np.empty(responses.shape)
    coefficients = np.ascontiguousarray(coefficients)
    in_blocks(partial(_subtract, matrix, responses, coefficients, out), len(out), _BLOCK_ROWS)
    return out


def cross_products(matrix: Matrix, responses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return X'WX and X'WY."""

    def block(start: int, stop: int) -> Floats:
        sums = np.zeros((matrix.width, matrix.width + responses.shape[1]))
        _accumulate(matrix, responses, weights, start, stop, sums)
        return sums

    first, *others = in_blocks(block, len(weights), _BLOCK_ROWS)
    sums = sum(others, first)
    half = sums[:, : matrix.width]
    return half + half.T, sums[:, matrix.width :]


def solve(matrix: Matrix, responses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the inverse of X'WX.

    Where the weighted records do not determine it, a coefficient is zero and its variance is huge.
    So a caller that solves for residuals, and adds the result, keeps its earlier estimate there.
    """
    gram, moments = cross_products(matrix, responses, weights)
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes == 0] = 1.0
    roots, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    vectors /= sizes[:, None]
    known = roots > _SINGULAR
    scaled = vectors / np.maximum(roots, _SINGULAR)
    return (scaled * known) @ (vectors.T @ moments), scaled @ vectors.T


def leverages(matrix: Matrix, inverse: Floats) -> Floats:
    """Return x' inverse x for each record."""
    out = np.empty(len(matrix.values))
    in_blocks(partial(_leverages, matrix, inverse, out), len(out), _BLOCK_ROWS)
    return out


def independent_columns(gram: Floats) -> Bools:
    """Return which columns of X are no combination of earlier ones, given X'X."""
    left = gram.copy()
    kept = np.zeros(len(gram), np.bool_)
    for c in range(len(gram)):
        kept[c] = left[c, c] > 1e-10 * gram[c, c]
        if kept[c]:
            left[c:, c:] -= np.outer(left[c:, c], left[c, c:] / left[c, c])
    return kept


def least_scale(response: Floats) -> float:
    """Return the scale of a fit that is exact but for rounding error."""
    sizes = np.abs(response[:: 1 + len(response) // 2000])
    return ROUNDING * (float(np.median(sizes)) or 1.0)


@kernel
def _subtract(
    matrix: Matrix, responses: Floats, coefficients: Floats, out: Floats, start: int, stop: int
) -> None:
    columns, values, _ = matrix
    for i in range(start, stop):
        for j in range(responses.shape[1]):
            fitted = 0.0
            for s in range(values.shape[1]):
                fitted += values[i, s] * coefficients[columns[i, s], j]
            out[i, j] = responses[i, j] - fitted


@kernel
def _accumulate(
    matrix: Matrix, responses: Floats, weights: Floats, start: int, stop: int, sums: Floats
) -> None:
    """Add X'WY, and a half of X'WX that gives the whole when it is added to its transpose."""
    columns, values, width = matrix
    for i in range(start, stop):
        if weights[i] == 0.0:
            continue
        for s in range(values.shape[1]):
            column, weighted = columns[i, s], weights[i] * values[i, s]
            for t in range(s):
                sums[column, columns[i, t]] += weighted * values[i, t]
            sums[column, column] += 0.5 * weighted * values[i, s]
            for j in range(responses.shape[1]):
                sums[column, width + j] += weighted * responses[i, j]


@kernel
def _leverages(matrix: Matrix, inverse: Floats, out: Floats, start: int, stop: int) -> None:
    columns, values, _ = matrix
    for i in range(start, stop):
        total = 0.0
        for s in range(values.shape[1]):
            for t in range(values.shape[1]):
                total += values[i, s] * inverse[columns[i, s], columns[i, t]] * values[i, t]
        out[i] = total
