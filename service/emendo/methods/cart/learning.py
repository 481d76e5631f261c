"""The records that a tree learns from, binned and with identical ones merged."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.cart.binning import MISSING, Bands, Bins, distinct_rows
from emendo.methods.cart.growing import SUM_BINS
from emendo.methods.cart.histograms import MANY_LEVELS, CaseTable

# A numeric covariate with more distinct values is cut at quantiles.
MOST_BINS = 1024


class Covariates(NamedTuple):
    """The columns of a matrix of features that a tree may split on."""

    columns: Ints
    levels: Ints  # of each; 0 for a number
    ordered: Bools


class Cases(NamedTuple):
    features: Floats  # NaN where missing
    classes: Ints
    mass: Floats  # above 0: the weight, times the factor that gives the class its prior
    draws: Floats  # a random number of each record's own, which decides its fold

    def take(self, rows: Ints) -> "Cases":
        return Cases._make(array[rows] for array in self)


@dataclass(frozen=True)
class Learning:
    covariates: Covariates
    width: int  # of the matrix of features
    bands: tuple[Bands, ...]
    sample: CaseTable
    merged_into: Ints  # each case's record of the sample
    mass: Floats  # of each case, scaled to a mean of 1
    numbers: Floats | None  # the sample's numeric covariates, if weighted sums are tried

    @classmethod
    def of(cls, cases: Cases, covariates: Covariates, sums: bool, discount: bool) -> Self:
        values = (cases.features[:, column] for column in covariates.columns)
        bands, codes = zip(*map(_binned, values, covariates.levels.tolist()), strict=True)
        table = np.stack([*codes, cases.classes.astype(np.int32)])
        examples, merged_into = distinct_rows(table.T)
        bins, ordered = np.ascontiguousarray(table.T[examples, :-1]), covariates.ordered
        sizes, numbers = [max(len(scale), 1) for scale in bands], None
        numeric = np.flatnonzero(covariates.levels == 0)
        if sums and len(numeric) > 1:
            middles = [np.append(bands[c].lows / 2 + bands[c].highs / 2, np.nan) for c in numeric]
            numbers = np.stack(
                [m[bins[:, c]] for m, c in zip(middles, numeric, strict=True)], axis=1
            )
            bins = np.column_stack([bins, np.full(len(examples), MISSING, np.int32)])
            sizes, ordered = [*sizes, SUM_BINS], np.append(ordered, True)
        mass = cases.mass / cases.mass.mean()
        sample = CaseTable(
            bins,
            np.array(sizes),
            ordered,
            ~ordered & (np.array(sizes) > MANY_LEVELS) & discount,
            cases.classes[examples],
            np.bincount(merged_into, mass).astype(np.float64),
            np.bincount(merged_into).astype(np.float64),
        )
        return cls(covariates, cases.features.shape[1], bands, sample, merged_into, mass, numbers)

    def hold_out(self, held: Bools) -> tuple[CaseTable, Floats]:
        """Return the sample without these cases, and the mass that they have in each record."""
        size, cases = len(self.sample.classes), np.flatnonzero(held)
        mass = np.bincount(self.merged_into, self.mass * ~held, size).astype(np.float64)
        counts = self.sample.counts - np.bincount(self.merged_into[cases], minlength=size)
        held_mass = np.bincount(self.merged_into[cases], self.mass[cases], size).astype(np.float64)
        return self.sample._replace(mass=mass, counts=counts), held_mass


def _binned(values: Floats, levels: int) -> tuple[Bands, Bins]:
    if levels:
        return Bands.of_levels(levels), np.fmax(values, MISSING).astype(np.int32)
    values = np.ascontiguousarray(values)
    bands = Bands.fit(values, MOST_BINS)
    return bands, bands.locate(values)
