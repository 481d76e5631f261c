"""High-breakdown fits, which resist errors in up to half of the records.

Least trimmed squares (Rousseeuw and Van Driessen, 2006) and the minimum covariance determinant
(1999) both start from many tiny subsets, and refit each to the half of the records nearest to it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Keys
from emendo.methods.design_matrix import BASE, Layout
from emendo.methods.least_squares import Matrix, residuals, solve

_SAMPLE = 1000
_FINALISTS = 10


@dataclass(frozen=True)
class Sampler:
    """Random choices that follow the records' keys, so that the order of rows has no effect."""

    keys: Keys
    seed: int

    def sample(self, size: int) -> Ints:
        """Return up to `size` rows, in random order."""
        rows = np.arange(len(self.keys))
        if size < len(rows):
            rows = np.argpartition(self.keys, size)[:size]
        return rows[np.argsort(self.keys[rows], kind="stable")]

    def subsets(self, count: int, records: int, size: int) -> Ints:
        """Return `count` rows of `size` different positions among `records`."""
        draws = np.random.default_rng(self.seed).random((count, records))
        return np.argpartition(draws, size - 1, axis=1)[:, :size]

    def take(self, rows: Ints) -> "Sampler":
        return Sampler(self.keys[rows], self.seed)


def smallest(values: Floats, count: int) -> Bools:
    """Mark the `count` smallest values. Of equal ones, the first are taken."""
    edge = np.partition(values, count - 1)[count - 1]
    marked: Bools = values <= edge
    extra = np.count_nonzero(marked) - count
    if extra > 0:
        marked[np.flatnonzero(values == edge)[-extra:]] = False
    return marked


def least_trimmed_squares(layout: Layout, response: Floats, sampler: Sampler) -> Floats:
    """Return the coefficients that fit the best half of the records.

    Tiny subsets cannot span a category's levels, and trimming could discard a whole level. So the
    slopes are found within levels, and each level's effect is its median (after Maronna and
    Yohai, 2000). The result is a start for an efficient method, so a sample is enough.
    """
    terms = layout.design.form.terms
    numbers = [0, *(t + 1 for t, term in enumerate(terms) if not term.levels)]
    categories = [t + 1 for t, term in enumerate(terms) if term.levels]
    rows = sampler.sample(_SAMPLE if not categories else 20 * _SAMPLE)
    some = layout.matrix.take(rows)
    table = np.column_stack([some.values[:, numbers], response[rows]])
    for slot in categories:
        for column in table.T[1:]:
            column -= _medians(some.columns[:, slot], column, some.width)[some.columns[:, slot]]
    coefficients = np.zeros(some.width)
    coefficients[some.columns[0, numbers]] = _trimmed_slopes(table[:_SAMPLE], sampler)
    if categories:
        coefficients = _with_effects(some, response[rows], coefficients, categories)
        rare = np.bincount(some.columns.ravel(), minlength=some.width).min() < 20
        if rare and len(rows) < len(response):
            coefficients = _polished(layout.matrix, response, coefficients, categories)
    for slot in numbers[1:]:
        # A number that is mostly one value, such as a 0/1 item, could be trimmed away like a level.
        if np.mean(some.values[:, slot] == 0) > 0.75:
            others = layout.matrix.values[:, slot] != 0
            rest = layout.matrix.take(others)
            errors = residuals(rest, response[others, None], coefficients[:, None])[:, 0]
            coefficients[some.columns[0, slot]] += np.median(errors / rest.values[:, slot])
    return coefficients


def minimum_covariance_determinant(points: Floats, sampler: Sampler) -> Floats:
    """Return each point's squared distance from the tightest half of the points."""
    some = points[sampler.sample(_SAMPLE)]
    centre = np.median(some, axis=0)
    spread = np.median(np.abs(some - centre), axis=0)
    spread[spread == 0] = 1.0
    some = (some - centre) / spread
    count, dimensions = some.shape

    def measure(subsets: Ints, among: Floats = some) -> tuple[Floats, Floats]:
        chosen = some[subsets]
        means = chosen.mean(axis=1, keepdims=True)
        roots, vectors = np.linalg.eigh((chosen - means).mT @ (chosen - means))
        roots = np.maximum(roots, 1e-12 * (1 + roots[:, -1:]))
        scores = (among - means) @ (vectors / np.sqrt(roots)[:, None, :])
        return np.einsum("sij,sij->si", scores, scores), np.log(roots).sum(axis=1)

    half = (count + dimensions + 1) // 2
    starts = sampler.subsets(min(_starts_needed(dimensions + 1), 100), count, dimensions + 1)
    distances = np.vstack([np.square(some).sum(axis=1), measure(starts)[0]])
    distances, _ = measure(_concentrate(measure, distances, half), (points - centre) / spread)
    return np.asarray(distances[0])


def _trimmed_slopes(table: Floats, sampler: Sampler) -> Floats:
    """Regress the table's last column on the others."""
    x, y = table[:, :-1], table[:, -1]
    count, parameters = x.shape
    half = (count + parameters + 1) // 2

    def fits(subsets: Ints) -> Floats:
        chosen = table[subsets]
        sums = chosen.mT @ chosen
        gram = sums[:, :-1, :-1] * (1 + 1e-12 * np.eye(parameters)) + 1e-12 * np.eye(parameters)
        return np.asarray(np.linalg.solve(gram, sums[:, :-1, -1:])[:, :, 0], float)

    def measure(subsets: Ints) -> tuple[Floats, Floats]:
        squares = np.square(y - fits(subsets) @ x.T)
        return squares, np.take_along_axis(squares, subsets, axis=1).sum(axis=1)

    starts = sampler.subsets(_starts_needed(parameters), count, parameters)
    slopes: Floats = fits(_concentrate(measure, measure(starts)[0], half))[0]
    return slopes


def _starts_needed(size: int) -> int:
    """Return enough subsets that one is almost surely clean though half of the records are not."""
    return min(500, math.ceil(12 * 2.0 ** min(size, 10)))


def _concentrate(
    measure: Callable[[Ints], tuple[Floats, Floats]], distances: Floats, half: int
) -> Ints:
    """Improve each start's nearest half, and return the best as a batch of one.

    `measure` gives each subset's distances to all records, and its loss.
    """
    best = np.inf
    for step in range(30):
        subsets = np.argpartition(distances, half - 1, axis=1)[:, :half]
        distances, losses = measure(subsets)
        if step > 2 and losses.min() >= best - 1e-9 * abs(best):
            break
        best = losses.min()
        if step:
            distances = distances[np.argsort(losses, kind="stable")[:_FINALISTS]]
    return subsets[[np.argmin(losses)]]


def _with_effects(
    matrix: Matrix, response: Floats, coefficients: Floats, categories: list[int]
) -> Floats:
    half = (len(response) + matrix.width + 1) // 2
    for _ in range(3):
        coefficients = _polished(matrix, response, coefficients, categories)
        errors = residuals(matrix, response[:, None], coefficients[:, None])
        nearest = smallest(np.abs(errors[:, 0]), half).astype(np.float64)
        coefficients = coefficients + solve(matrix, errors, nearest)[0][:, 0]
    return _polished(matrix, response, coefficients, categories)


def _polished(
    matrix: Matrix, response: Floats, coefficients: Floats, categories: list[int]
) -> Floats:
    """Move each level's effect to the median of its residuals."""
    coefficients = coefficients.copy()
    for slot in categories:
        errors = residuals(matrix, response[:, None], coefficients[:, None])[:, 0]
        columns = matrix.columns[:, slot]
        medians = _medians(columns, errors, matrix.width)
        own = np.unique(columns[columns != BASE])
        coefficients[own] += medians[own] - medians[BASE]
        coefficients[BASE] += medians[BASE]
    return coefficients


def _medians(groups: np.typing.NDArray[np.int32], values: Floats, count: int) -> Floats:
    """Return each group's lower median, or 0 if it is empty."""
    sizes = np.bincount(groups, minlength=count)
    order = np.argsort(values)
    order = order[np.argsort(groups[order].astype(np.uint16), kind="stable")]
    middles = np.maximum(np.cumsum(sizes) - sizes // 2 - 1, 0)
    return np.where(sizes > 0, values[order[middles]], 0.0)
