"""A k-d tree of donors, searched on whichever coordinates a recipient has.

A library's tree would need rebuilding for each pattern of missing coordinates, and could neither
pass over donors who may not donate nor draw among thousands of ties.
"""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import in_blocks
from emendo.methods.donors import NO_DONOR, Donors, Recipients, any_left, may_donate, race, use
from emendo.methods.routines import lean_kernel, routine

# Two random values with unit variance differ by this much in square, on average.
MISMATCH = 2.0

_LEAF_SIZE, _FAVOUR = 16, 100.0
_BLOCK_QUERIES = 512


class Index(NamedTuple):
    """Node k holds a run of the points, which its children 2k + 1 and 2k + 2 halve."""

    points: Floats
    coded: Bools  # coordinates that either match or add MISMATCH to the squared distance
    bounds: Ints  # nodes x 2: the start and stop of the run
    lowest: Floats  # nodes x coordinates
    highest: Floats


def build_index(points: Floats, coded: Bools, usual: int = 0) -> tuple[Index, Ints]:
    """Return an index of one or more points without NaN, and the order in which it holds them.

    Many queries have only the first `usual` coordinates, so those are cut more finely.
    """
    favour = np.where(np.arange(len(coded)) < usual, _FAVOUR, 1.0)
    order, edges = np.arange(len(points)), np.array([0, len(points)])
    levels = []
    while True:
        starts, sizes = edges[:-1], np.diff(edges)
        lowest, highest = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
        levels.append((np.column_stack([starts, edges[1:]]), lowest, highest))
        if sizes.max() <= _LEAF_SIZE or not len(coded):
            break
        spreads = (highest - lowest) * favour
        widest = np.where(coded & (spreads > 0), np.inf, spreads).argmax(axis=1)
        moves = _halve(points[np.arange(len(points)), widest.repeat(sizes)], starts, sizes)
        points, order = points.take(moves, axis=0), order[moves]
        edges = np.sort(np.concatenate([edges, starts + sizes // 2]))
    bounds, lowest, highest = (np.concatenate(part) for part in zip(*levels, strict=True))
    return Index(np.ascontiguousarray(points), coded, bounds, lowest, highest), order


def _halve(values: Floats, starts: Ints, sizes: Ints) -> Ints:
    """Return the moves that put each run's smaller half first. Runs have two sizes at most."""
    moves = np.empty(len(values), np.int64)
    for size in np.unique(sizes):
        firsts = starts[sizes == size, None]
        runs = firsts + np.arange(size)
        moves[runs] = firsts + np.argpartition(values[runs], size // 2, axis=1)
    return moves


@routine
def _distance(lowest: Floats, highest: Floats, box: int, coded: Bools, query: Floats) -> float:
    """Return the squared distance to a box, or to a point if both corners are the same."""
    squares = 0.0
    for axis in range(len(query)):
        gap = max(lowest[box, axis] - query[axis], query[axis] - highest[box, axis])
        if gap > 0:  # false for a coordinate that the query lacks
            squares += MISMATCH if coded[axis] else gap * gap
    return squares


@routine
def _is_point(index: Index, node: int, query: Floats) -> bool:
    for axis in range(len(query)):
        if index.lowest[node, axis] < index.highest[node, axis] and not math.isnan(query[axis]):
            return False
    return True


@routine
def _admit(nearest: Floats, distance: float) -> None:
    """Insert a distance into the sorted least ones, dropping the greatest."""
    place = len(nearest) - 1
    while place > 0 and nearest[place - 1] > distance:
        nearest[place] = nearest[place - 1]
        place -= 1
    nearest[place] = distance


class _Search(NamedTuple):
    nearest: Floats  # the least distances so far
    stack: Ints
    runs: Ints  # the start and stop of each run of equally distant donors that may be among them
    distances: Floats  # of those runs


@routine
def _gather(
    index: Index, donors: Donors, recipients: Recipients, i: int, query: Floats, search: _Search
) -> int:
    """Find the least distances, and the runs that were within them when met; count the runs."""
    nearest, stack, runs, distances = search
    points, coded, lowest, highest = index.points, index.coded, index.lowest, index.highest
    found, height, stack[0] = 0, 1, 0
    while height:
        height -= 1
        node = stack[height]
        if _distance(lowest, highest, node, coded, query) > nearest[-1]:
            continue
        tied, left = _is_point(index, node, query), 2 * node + 1
        if left < len(lowest) and not tied:
            to_left = _distance(lowest, highest, left, coded, query)
            right_first = _distance(lowest, highest, left + 1, coded, query) < to_left
            stack[height], stack[height + 1] = left + 1 - right_first, left + right_first
            height += 2
            continue
        first, last = index.bounds[node, 0], index.bounds[node, 1]
        step = last - first if tied else 1
        for start in range(first, last, step):
            distance = _distance(points, points, start, coded, query)
            if distance <= nearest[-1]:
                runs[found, 0], runs[found, 1], distances[found] = start, start + step, distance
                found += 1
                for donor in range(start, start + step):
                    if distance >= nearest[-1]:
                        break
                    if may_donate(donors, donor, recipients, i):
                        _admit(nearest, distance)
    return found


@lean_kernel
def _draw_each(
    index: Index,
    donors: Donors,
    recipients: Recipients,
    queries: Floats,
    search: _Search,
    chosen: Ints,
    start: int,
    stop: int,
) -> None:
    for i in range(start, stop):
        chosen[i], least = NO_DONOR, math.inf
        if not any_left(recipients, i):
            continue
        search.nearest[:] = math.inf
        for run in range(_gather(index, donors, recipients, i, queries[i], search)):
            if search.distances[run] <= search.nearest[-1]:
                donor, time = race(donors, search.runs[run, 0], search.runs[run, 1], recipients, i)
                if time < least:
                    chosen[i], least = donor, time
        if chosen[i] != NO_DONOR:
            use(chosen[i], recipients, i)


def draw_nearest(
    index: Index, donors: Donors, recipients: Recipients, queries: Floats, neighbours: int
) -> Ints:
    """Draw one of each recipient's nearest donors, or of those tied with them, by weight."""
    size, chosen = len(index.points), np.empty(len(queries), np.int64)
    queries = np.ascontiguousarray(queries)

    def draw(start: int, stop: int) -> None:
        stack, runs = np.empty(128, np.int64), np.empty((size, 2), np.int64)
        search = _Search(np.empty(neighbours), stack, runs, np.empty(size))
        _draw_each(index, donors, recipients, queries, search, chosen, start, stop)

    # If reuse is limited, donors are used up in the recipients' order.
    in_blocks(draw, len(queries), len(queries) if len(recipients.stock) else _BLOCK_QUERIES)
    return chosen
