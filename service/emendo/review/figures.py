"""The figures to be published, kept as weighted sums, so that one record's change is cheap to add.

A figure is one estimate in one domain, and for a share in one code. It is a total Y, or a ratio
Y / X of two totals. A record's effect on a ratio R is the usual linearisation, w (y - R x) / X.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Floats, Ints
from emendo.records import options
from emendo.review.doubts import Counted, Doubts
from emendo.steps.plan import positions_of

# An error in a figure does not matter below this share of it, or in a share below this many points.
TOLERANCE = 0.005
# With a standard error, the limit is this part of it, but no less than the second share. A bias of
# 0.3 standard errors leaves a 95% interval with a coverage of 94%.
BIAS_RATIO, LEAST_TOLERANCE = 0.3, 0.001
NOWHERE = 0
"""The number of the figure that takes the records which count in no other."""

Domain = tuple[int, ...]
"""The position of a code for each `by` variable, or -1 where there is none."""


@dataclass(frozen=True)
class Estimate:
    """Its variables are positions among the model's, which the `Publication`'s own follow."""

    statistic: str  # total, mean, ratio, share or quantile
    variable: int
    denominator: int | None = None
    by: tuple[int, ...] = ()
    per_household: bool = False
    among: int | None = None  # a variable that is 1 for the records that count, and else NaN
    numbers: Floats | None = None  # what each code of the variable counts as
    name: str = ""
    probability: float = 0.5
    quantiles: Mapping[Domain, tuple[float, float, float]] = field(default_factory=dict)
    """In each domain: the quantile, its slope against the probability, and the share up to it."""

    @property
    def has_codes(self) -> bool:
        """Whether it has a figure for each code."""
        return self.statistic == "share" and self.numbers is None

    def values_in(self, values: Floats) -> Floats:
        """Return the variable, with NaN for the records that do not count."""
        y = values[:, self.variable]
        if self.numbers is not None:
            y = np.append(self.numbers, np.nan)[np.where(y >= 0, y, -1).astype(np.int64)]
        elif self.has_codes:
            y = np.where(y >= 0, y, np.nan)
        return y if self.among is None else y * values[:, self.among]

    @property
    def reads(self) -> list[int]:
        positions = (self.variable, self.denominator, *self.by)
        return list(dict.fromkeys(j for j in positions if j is not None))


class Key(NamedTuple):
    estimate: int
    domain: Domain
    code: int  # of a share, or -1


@dataclass(frozen=True)
class Publication:
    """What will be published. The arrays have a row for each record of the file."""

    estimates: Sequence[Estimate]
    labels: Sequence[str]
    levels: Sequence[Sequence[str]]
    further: Floats | None = None  # the variables that the model does not have
    weights: Floats | None = None  # the final ones, if they are not the design weights
    standard_errors: Mapping[Key, float] = field(default_factory=dict)

    @classmethod
    def usual(cls, schema: Schema, domains: Sequence[str] = ()) -> "Publication":
        """Each edited number's total, or its mean if it has a maximum, and each code's share."""
        by = tuple(positions_of(domains, schema.positions, "review", "domains"))
        for j in by:
            if not schema.types[j].has_levels:
                problem = f'"{schema.variables[j].name}" is not a category, as a domain must be.'
                raise options.invalid("review", "domains", problem)
        estimates = []
        for j in schema.edited:
            kind, bounded = schema.types[j], np.isfinite(schema.maximum[j])
            if kind.has_levels or kind.is_summable:
                statistic = "share" if kind.has_levels else "mean" if bounded else "total"
                others = tuple(k for k in by if k != j)
                estimates.append(Estimate(statistic, j, None, others, j in schema.shared))
        return cls(estimates, labels_of(schema), [each.levels for each in schema.variables])


def labels_of(schema: Schema) -> list[str]:
    declared = schema.spec.variables
    return [(n in declared and declared[n].label) or n for n in schema.positions]


class Terms(NamedTuple):
    """What each of some records adds to one estimate."""

    figures: Ints
    y: Floats
    x: Floats


class Figures:
    """Figures are numbered as records first fall in them."""

    def __init__(self, publication: Publication) -> None:
        self.publication = publication
        self.keys = [Key(-1, (), -1)]
        self._numbers: dict[Key, int] = {}
        # The shares of a domain have one denominator, which is kept with the first of them.
        self._firsts: dict[tuple[int, Domain], int] = {}
        self._bases = np.zeros(1, np.int64)
        self._kinds = np.array(["total"], "U8")
        self._errors = np.full(1, np.nan)
        self._edited = np.zeros((4, 1))  # Y, X, the sum of |y|, and the number of records

    def __len__(self) -> int:
        return len(self.keys)

    def add(self, doubts: Doubts) -> None:
        """Count records of the file."""
        values, weights = self.inputs(doubts.counted(edited=True))
        for k in range(len(self.publication.estimates)):
            figures, y, x = self.terms(k, values, weights)
            places = (figures, self._bases[figures], figures, figures)
            for sums, place, part in zip(self._edited, places, (y, x, abs(y), y != 0), strict=True):
                sums += np.bincount(place, part, len(self))

    def sums(self, records: Counted) -> Floats:
        """Return what some records add to the Y and the X of each figure."""
        values, weights = self.inputs(records)
        parts = [self.terms(k, values, weights) for k in range(len(self.publication.estimates))]
        sums = np.zeros((2, len(self)))
        for figures, y, x in parts:
            np.add.at(sums[0], figures, y)
            np.add.at(sums[1], self._bases[figures], x)
        return sums

    def widened(self, sums: Floats) -> Floats:
        """Add zeros for the figures that are new since some sums were made."""
        return np.pad(sums, ((0, 0), (0, len(self) - sums.shape[1])))

    def inputs(self, records: Counted) -> tuple[Floats, Floats]:
        """Return all the variables, and each record's weight as a person and as a household."""
        further, final = self.publication.further, self.publication.weights
        rows, firsts, weights, values = records
        weights = weights if final is None else final[rows]
        values = values if further is None else np.hstack([values, further[rows]])
        return values, np.column_stack([weights, weights * firsts])

    def terms(self, k: int, values: Floats, weights: Floats) -> Terms:
        estimate = self.publication.estimates[k]
        y, w = estimate.values_in(values), weights[:, int(estimate.per_household)]
        x = np.ones(len(y)) if estimate.denominator is None else values[:, estimate.denominator]
        share = estimate.has_codes
        codes = values[:, [*estimate.by, *[estimate.variable] * share]]
        counted = ~np.isnan(y) & ~np.isnan(x)
        keys, places = distinct_domains(codes[counted])
        found = [Key(k, key[:-1], key[-1]) if share else Key(k, key, -1) for key in keys]
        figures = np.zeros(len(y), np.int64)
        figures[counted] = np.array(list(map(self._number, found)), np.int64)[places]
        if estimate.statistic == "quantile":
            fitted = [estimate.quantiles.get(key, (0.0, 0.0, 0.0)) for key in keys]
            cut, slope, reached = np.array(fitted).reshape(-1, 3)[places].T
            below, y = y[counted] <= cut, np.zeros(len(y))
            y[counted] = cut - slope * (below - reached)
        y = np.ones(len(y)) if share else y
        return Terms(figures, np.where(counted, w * y, 0.0), np.where(counted, w * x, 0.0))

    def influence(self, terms: Terms) -> Floats:
        """Return how much each record adds to its figure."""
        figures = terms.figures
        kinds, total = self._kinds[figures], self._edited[1, self._bases[figures]]
        ratio = np.where(kinds == "share", 0.0, _over(self._edited[0, figures], total))
        return np.where(kinds == "total", terms.y, _over(terms.y - ratio * terms.x, total))

    def parts(self, terms: Terms) -> tuple[Floats, Floats]:
        """Return each record's part of its figure's total, and how many records that total has."""
        sizes, counts = self._edited[2:, terms.figures]
        return _over(np.abs(terms.y), sizes), counts

    def estimates(self, sums: Floats) -> Floats:
        y, x = self.widened(sums)
        x = x[self._bases]
        return np.where(self._kinds == "total", y, _over(y, x))

    def scales(self) -> Floats:
        """Return what a relative error is relative to. Signs do not count, as totals may be 0."""
        size, total = self._edited[2], np.abs(self._edited[1, self._bases])
        scales = np.where(self._kinds == "total", size, _over(size, total))
        scales = np.where(np.isin(self._kinds, ("share", "choice")), total > 0, scales)
        return np.where(scales > 0, scales, np.inf)

    def standard_errors(self) -> Floats:
        return self._errors

    def tolerances(self) -> Floats:
        """Return the error that does not matter in each figure."""
        scales = self.scales()
        by_error = np.fmax(BIAS_RATIO * self._errors, LEAST_TOLERANCE * scales)
        return np.where(self._errors > 0, by_error, TOLERANCE * scales)

    def occupied(self) -> Ints:
        """Return the figures whose domain has a record, in the order of the estimates."""
        found = np.flatnonzero(self._edited[1, self._bases]).tolist()
        return np.array(sorted(found, key=self.keys.__getitem__), np.int64)

    def is_share(self, figure: int) -> bool:
        return bool(self._kinds[figure] in ("share", "choice"))

    def name(self, figure: int) -> str:
        """Return a figure's name for people, such as `Total of wages, region North`."""
        k, domain, code = self.keys[figure]
        estimate, labels = self.publication.estimates[k], self.publication.labels
        levels, j = self.publication.levels, estimate.variable
        name = f"{estimate.statistic.title()} of {labels[j]}"
        if estimate.has_codes:
            name = f"{estimate.name or 'Share with ' + labels[j]} {levels[j][code]}"
        elif estimate.statistic == "quantile":
            name = f"{100 * estimate.probability:g}% quantile of {labels[j]}"
        elif estimate.name:
            name = estimate.name
        elif estimate.denominator is not None:
            name += f" to {labels[estimate.denominator]}"
        if estimate.among is not None and not estimate.name:
            name += f" where {labels[estimate.among]}"
        for by, level in zip(estimate.by, domain, strict=True):
            name += f", {labels[by]} {levels[by][level] if level >= 0 else 'not known'}"
        return name

    def _number(self, key: Key) -> int:
        if (number := self._numbers.get(key)) is None:
            number = self._numbers[key] = len(self.keys)
            self.keys.append(key)
            self._bases = np.append(self._bases, self._firsts.setdefault(key[:2], number))
            kind = self.publication.estimates[key.estimate].statistic
            # The share of one choice among several is a mean, which is shown as a share.
            kind = "choice" if kind == "share" and key.code < 0 else kind
            self._kinds = np.append(self._kinds, kind)
            error = self.publication.standard_errors.get(key, np.nan)
            self._errors = np.append(self._errors, error)
            self._edited = self.widened(self._edited)
        return number


def distinct_domains(values: Floats) -> tuple[list[Domain], Ints]:
    """Return the distinct rows of some codes, and each row's place among them."""
    codes = np.where(values >= 0, values, -1).astype(np.int64)
    places = np.zeros(len(codes), np.int64)
    firsts = places[:1]
    for column in codes.T:
        combined = places * (column.max(initial=0) + 2) + column + 1
        _, firsts, places = np.unique(combined, return_index=True, return_inverse=True)
    return list(map(tuple, codes[firsts].tolist())), places


def _over(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros(np.shape(above)), where=below != 0)
