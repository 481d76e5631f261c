"""Calibration of weights to known totals (Deville and Sarndal, 1992).

Unit i gets the weight d_i g_i, where g_i = F(x_i' lambda) is clipped to the unit's bounds. The
multipliers lambda minimise a convex function whose gradient is the miss of each total, so Newton
steps with a line search reach the totals whenever the bounds allow it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from emendo.methods.arrays import Bools, Floats
from emendo.methods.compiled import in_blocks, kernel

DISTANCES = ("linear", "raking", "logit")
MAX_STEPS = 500
LARGEST_RATIO = 1e9  # totals that need a ratio past this are out of reach
DENSE_TOTALS = 500  # with more totals than this, the Newton system is kept sparse


@dataclass(frozen=True)
class Distance:
    """The function F. Only `logit` has limits of its own, with `lower` < 1 < `upper`."""

    name: str
    lower: float = -np.inf
    upper: float = np.inf

    def ratios(self, u: Floats) -> tuple[Floats, Floats]:
        """Return F(u) and its slope. Both are 1 at u = 0."""
        if self.name == "linear":
            return 1 + u, np.ones_like(u)
        if self.name == "raking":
            ratios = np.exp(np.minimum(u, 100))
            return ratios, ratios
        below, above = 1 - self.lower, self.upper - 1
        rate = (below + above) / (below * above)
        growth = np.exp(np.minimum(rate * u, 100))
        divisor = above + below * growth
        slopes = growth * ((below + above) / divisor) ** 2
        return 1 + below * above * (growth - 1) / divisor, slopes


@dataclass(frozen=True)
class Problem:
    """Find ratios g from `low` to `high` such that design' (weights g) = totals."""

    design: Any  # a sparse.csr_array, units x totals
    weights: Floats
    totals: Floats
    low: Floats
    high: Floats
    distance: Distance

    @cached_property
    def sizes(self) -> Floats:
        """What a miss is measured against: the total, unless that is near 0 beside its terms."""
        sizes = np.maximum(np.abs(self.totals), 0.01 * (abs(self.weights) @ abs(self.design)))
        return np.where(sizes > 0, sizes, 1.0)

    def reach(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest value that the bounds allow each total alone."""
        above, below = self.design.maximum(0), self.design.minimum(0)
        live = self.weights > 0
        least, most = (self.weights * np.where(live, end, 0) for end in (self.low, self.high))
        return least @ above + most @ below, most @ above + least @ below


class Solution(NamedTuple):
    ratios: Floats
    misses: Floats  # each total less its estimate, relative to its size
    steps: int
    converged: bool


class _Point(NamedTuple):
    multipliers: Floats
    u: Floats
    ratios: Floats
    slopes: Floats  # 0 for a unit that is clipped
    gaps: Floats  # the negative gradient


def calibrate(problem: Problem, tolerance: float) -> Solution:
    """Meet every total within `tolerance`, or say that this failed."""
    return _Search(_with_empty_margins_pinned(problem), ridge=0.0).run(tolerance, MAX_STEPS)


def least_misses(problem: Problem) -> Floats:
    """Return the relative misses of the weights that come nearest to totals out of reach.

    A small penalty on the multipliers makes every problem solvable, and leaves the misses on the
    totals that are in conflict.
    """
    return _Search(problem, ridge=1e-7).run(1e-8, max_steps=40).misses


def _with_empty_margins_pinned(problem: Problem) -> Problem:
    """Give weight 0 directly to the units of a total of 0, which raking would only approach."""
    if problem.totals.all() or (problem.low < 0).any():
        return problem
    one_sign = problem.design.min(axis=0).toarray() * problem.design.max(axis=0).toarray() == 0
    empty = ((problem.totals == 0) & one_sign).astype(float)
    pinned = (abs(problem.design) @ empty > 0) & (problem.low == 0)
    return replace(problem, high=np.where(pinned, 0.0, problem.high))


class _Search:
    def __init__(self, problem: Problem, ridge: float) -> None:
        self.problem = problem
        self.free: Bools = problem.low < problem.high
        curvature = (problem.weights * self.free) @ problem.design.power(2)
        self.movable: Bools = curvature > 0
        self.curvature: Floats = np.where(self.movable, curvature, 1.0)
        self.penalty: Floats = ridge * self.curvature

    def run(self, tolerance: float, max_steps: int) -> Solution:
        problem = self.problem
        point = self._at(np.zeros(len(problem.totals)), np.zeros(len(problem.weights)))
        best, steps = self._worst(point), 0
        while best > tolerance and steps < max_steps:
            direction = self._direction(point)
            change = problem.design @ direction
            trial = self._at(point.multipliers + direction, point.u + change)
            if self._worst(trial) > 0.5 * best:
                if self._is_infeasible(point, direction, change, tolerance):
                    break
                trial = self._search_along(point, direction, change)
            if trial is point:
                break
            point, best, steps = trial, min(best, self._worst(trial)), steps + 1
        misses = (point.gaps + self.penalty * point.multipliers) / problem.sizes
        return Solution(point.ratios, misses, steps, self._worst(point) <= tolerance)

    def _at(self, multipliers: Floats, u: Floats) -> _Point:
        problem = self.problem
        unclipped, slopes = problem.distance.ratios(u)
        ratios = np.minimum(np.maximum(unclipped, problem.low), problem.high)
        gaps = problem.totals - (problem.weights * ratios) @ problem.design
        gaps -= self.penalty * multipliers
        return _Point(multipliers, u, ratios, slopes * (ratios == unclipped), gaps)

    def _worst(self, point: _Point) -> float:
        return float(np.abs(point.gaps / self.problem.sizes).max())

    def _is_infeasible(
        self, point: _Point, direction: Floats, change: Floats, tolerance: float
    ) -> bool:
        """Whether the step or the multipliers give a combination of totals that cannot be met."""
        if self.penalty.any():
            return False
        problem = self.problem
        if (problem.weights * self.free) @ change**2 < 1e-12 * (self.curvature @ direction**2):
            # A long step that moves no weight: redundant totals disagree.
            return bool(direction @ point.gaps > tolerance * (np.abs(direction) @ problem.sizes))
        low, high = np.maximum(problem.low, -LARGEST_RATIO), np.minimum(problem.high, LARGEST_RATIO)
        for combination, u in ((direction, change), (point.multipliers, point.u)):
            gain = problem.weights @ (u * (np.where(u > 0, high, low) - point.ratios))
            if combination @ point.gaps > gain + tolerance * (np.abs(combination) @ problem.sizes):
                return True
        return False

    def _search_along(self, point: _Point, direction: Floats, change: Floats) -> _Point:
        """Return a point where the objective is still falling, but no longer steeply."""
        descent = point.gaps @ direction
        short, long, length = 0.0, np.inf, 1.0
        found = point
        for _ in range(40):
            trial = self._at(point.multipliers + length * direction, point.u + length * change)
            left = trial.gaps @ direction
            if left >= 0:
                short, found = length, trial
                if left <= 0.7 * descent or short > 1e3:
                    break
            else:
                long = length
            length = 4 * length if long == np.inf else short + (long - short) / (2 if short else 4)
        return found

    def _direction(self, point: _Point) -> Floats:
        problem = self.problem
        # Units at a bound keep a little slope while the miss is large, so that they can return.
        floor = min(1e-2 * self._worst(point), 1e-3)
        slopes = np.maximum(point.slopes, floor) * (problem.weights * self.free)
        scale = self.curvature**-0.5
        gaps = scale * point.gaps * self.movable
        damping = self.penalty / self.curvature + 1e-11  # redundant totals make it singular
        if len(scale) <= DENSE_TOTALS:
            system = dense_gram(problem.design, slopes) * np.outer(scale, scale)
            system[np.diag_indices_from(system)] += damping * np.maximum(system.diagonal(), 1)
            return np.asarray(scale * np.linalg.solve(system, gaps), np.float64)
        from scipy.sparse.linalg import cg

        scaled = problem.design @ sparse.diags_array(scale)
        gram = scaled.T @ sparse.diags_array(slopes) @ scaled
        gram += sparse.diags_array(damping * np.maximum(gram.diagonal(), 1))
        # Factoring fills in when margins cross. Conjugate gradients always lead downhill.
        jacobi = sparse.diags_array(1 / gram.diagonal())
        step, _ = cg(gram.tocsr(), gaps, rtol=1e-6, maxiter=2000, M=jacobi)
        return np.asarray(scale * step, np.float64)


def dense_gram(design: "sparse.csr_array[np.float64]", weights: Floats) -> Floats:
    """Return design' diag(weights) design."""
    units, totals = design.shape
    # Unsigned positions spare the kernel its tests for negative indices.
    starts, columns = design.indptr.astype(np.uint64), design.indices.astype(np.uint16)

    def of_block(start: int, stop: int) -> Floats:
        half = np.zeros((totals, totals))
        _add_products(starts[start : stop + 1], columns, design.data, weights[start:stop], half)
        return half

    half = np.sum(in_blocks(of_block, units, size=131_072), axis=0)
    return np.asarray(half + half.T - np.diag(half.diagonal()))


@kernel
def _add_products(
    starts: NDArray[np.uint64],
    columns: NDArray[np.uint16],
    values: Floats,
    weights: Floats,
    half: Floats,
) -> None:
    for i in range(len(weights)):
        stop = starts[i + 1]
        for a in range(starts[i], stop):
            term, row = weights[i] * values[a], columns[a]
            for b in range(a, stop):
                half[row, columns[b]] += term * values[b]
