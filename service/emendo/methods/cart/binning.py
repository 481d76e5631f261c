"""Turn covariates into small whole numbers, and find the records that are then identical."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emendo.methods.arrays import Floats, Ints

Bins: TypeAlias = NDArray[np.int32]

MISSING = -1


@dataclass(frozen=True)
class Bands:
    """Consecutive ranges of a variable, by the least and the greatest value seen in each."""

    lows: Floats
    highs: Floats

    @classmethod
    def fit(cls, values: Floats, most: int, exact: int = 0) -> Self:
        """Make `most` bands of about equal size, or one for each of up to `exact` values."""
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        if len(distinct) <= max(most, exact):
            return cls(distinct, distinct)
        middles = np.cumsum(counts) - counts / 2
        firsts = np.flatnonzero(np.diff(middles * most // counts.sum(), prepend=-1))
        return cls(distinct[firsts], distinct[np.append(firsts[1:], len(distinct)) - 1])

    @classmethod
    def of_levels(cls, levels: int) -> Self:
        """Give each level of a category a band, whether or not it was seen."""
        return cls(np.arange(float(levels)), np.arange(float(levels)))

    def __len__(self) -> int:
        return len(self.lows)

    def locate(self, values: Floats) -> Bins:
        """Return each value's nearest band, or `MISSING`."""
        bands = np.searchsorted(self.highs[:-1] / 2 + self.lows[1:] / 2, values, side="right")
        return np.where(np.isnan(values), MISSING, bands).astype(np.int32)


def locate_columns(bands: tuple[Bands, ...], features: Floats) -> Bins:
    """Return the bands of the first columns of `features`, records by columns."""
    bins = np.empty((len(features), len(bands)), np.int32)
    for column, scale in enumerate(bands):
        bins[:, column] = scale.locate(features[:, column])
    return bins


def distinct_rows(table: Ints | Bins) -> tuple[Ints, Ints]:
    """Return a record of each distinct row, in the rows' sorted order, and each record's row.

    The entries are `MISSING` or more.
    """
    packed, span = np.zeros(len(table), np.int64), 1
    for column in table.T:
        radix = int(column.max(initial=0)) + 2
        if span * radix >= 2**62:
            packed, span = np.unique(packed, return_inverse=True)[1], len(table)
        packed *= radix
        packed += column + 1
        span *= radix
    if span <= len(table):  # counting is then quicker than sorting
        inverse = (np.cumsum(np.bincount(packed) > 0) - 1)[packed]
    else:
        inverse = np.unique(packed, return_inverse=True)[1]
    examples = np.empty(inverse.max(initial=-1) + 1, np.int64)
    examples[inverse] = np.arange(len(table))
    return examples, inverse
