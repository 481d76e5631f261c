"""Reduce each covariate to a few bins, so that a node's splits can be read off a histogram."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Floats, Ints
from emendo.methods.compiled import in_blocks, in_parallel, kernel

MOST_BINS = 65_000
_BATCH = 256
NO_BIN = 0  # a missing value or an unseen code; the true bins count from 1


class Covariate(NamedTuple):
    """How to read a column. One with levels holds their positions, or -1 for an unseen code."""

    levels: int = 0
    ordered: bool = True


@dataclass(frozen=True)
class Bins:
    ordered: bool
    count: int
    edges: Floats  # if ordered: bin b holds the values above edges[b - 2], up to edges[b - 1]
    of_level: Ints  # if not: each level's bin


@dataclass(frozen=True)
class Binned:
    codes: NDArray[np.uint16]  # records x covariates
    bins: tuple[Bins, ...]


def bin_covariates(
    values: Floats, covariates: Sequence[Covariate], percentiles: int, min_level_size: int
) -> Binned:
    """Bin numbers by percentile. Levels with fewer than `min_level_size` records share one bin.

    Without that pooling, a tree would fit a covariate such as an id to the noise.
    """

    def choose(column: int) -> Bins:
        levels, ordered = covariates[column]
        held = values[:, column]
        if not ordered:
            return _level_bins(held[held >= 0].astype(np.int64), levels, min_level_size)
        if levels:
            return _percentile_bins(held[held >= 0], min(levels, MOST_BINS))
        return _percentile_bins(held, percentiles)

    bins = tuple(in_parallel(choose, range(len(covariates))))
    codes = np.zeros(values.shape, np.uint16)

    def assign(start: int, stop: int) -> None:
        for column, (covariate, own) in enumerate(zip(covariates, bins, strict=True)):
            least = 0.0 if covariate.levels else -math.inf
            _assign(values[start:stop], column, least, own.edges, own.of_level, codes[start:stop])

    in_blocks(assign, len(values))
    return Binned(codes, bins)


def _percentile_bins(values: Floats, most: int) -> Bins:
    ordered = np.sort(values)
    ordered = ordered[: np.searchsorted(ordered, np.nan)]
    rises = ordered[1:] > ordered[:-1]
    if np.count_nonzero(rises) < most:
        firsts = np.flatnonzero(rises) + 1
    else:
        # Cutting on both sides of a percentile's ties gives a very common value a bin of its own.
        marks = ordered[(np.arange(1, most) * len(ordered) - 1) // most]
        heaped = marks[1:][marks[1:] == marks[:-1]]
        firsts = np.union1d(ordered.searchsorted(marks, "right"), ordered.searchsorted(heaped))
        firsts = firsts[(firsts > 0) & (firsts < len(ordered))]
    below, above = ordered[firsts - 1], ordered[firsts]
    middles = below / 2 + above / 2
    edges = np.where(middles < above, middles, below)
    return Bins(True, len(edges) + 1, edges, np.empty(0, np.int64))


def _level_bins(codes: Ints, levels: int, min_level_size: int) -> Bins:
    sizes = np.bincount(codes, minlength=max(levels, 1))
    common = sizes >= max(min_level_size, len(codes) // MOST_BINS + 1)
    of_level = np.where(common, np.cumsum(common), NO_BIN)
    of_level[~common & (sizes > 0)] = common.sum() + 1
    return Bins(False, int(of_level.max()), np.empty(0), of_level)


@kernel
def _assign(
    values: Floats,
    column: int,
    least: float,
    edges: Floats,
    of_level: Ints,
    codes: NDArray[np.uint16],
) -> None:
    # A binary search, one halving at a time for a batch, so that no step waits for the last.
    batch, passed = np.empty(_BATCH), np.empty(_BATCH, np.uint32)
    for start in range(0, len(values), _BATCH):
        size, width = min(_BATCH, len(values) - start), len(edges) + 1
        for i in range(size):
            batch[i], passed[i] = values[start + i, column], 0
        while width > 1:
            half = width >> 1
            ahead = edges[half - 1 :]
            for i in range(size):
                passed[i] += half * (ahead[passed[i]] < batch[i])
            width -= half
        for i in range(size):
            if batch[i] >= least:
                codes[start + i, column] = (
                    of_level[int(batch[i])] if len(of_level) else passed[i] + 1
                )
