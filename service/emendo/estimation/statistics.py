"""Totals, ratios and quantiles in domains, with their standard errors. Arrays in, arrays out.

A mean is a ratio to 1, and a share is the mean of an indicator.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emendo.estimation.linearised import Linearised
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.pooling import t_quantile
from emendo.weighting.design import Design
from emendo.weighting.linearisation import Adjustment

_LARGEST_GRID = 50_000_000


@dataclass(frozen=True)
class Domains:
    index: Ints  # each record's domain, counted from 0, or `count` if it is in none
    count: int

    @cached_property
    def inside(self) -> Bools:
        return self.index < self.count

    def only(self, kept: Bools) -> "Domains":
        return Domains(np.where(kept, self.index, self.count), self.count)

    def sum(self, values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(self.index, values, self.count + 1)[:-1], np.float64)

    def largest(self, values: Floats) -> Floats:
        found = np.zeros(self.count + 1)
        np.maximum.at(found, self.index, values)
        return found[:-1]

    def spread(self, figures: Floats) -> Floats:
        """Give each record its domain's figure, and 0 where there is none."""
        return np.append(np.nan_to_num(figures), 0)[self.index]

    def distinct(self, codes: Ints) -> Floats:
        """Count the different codes in each domain, without -1."""
        size, counted = int(codes.max()) + 1, self.inside & (codes >= 0)
        keys = self.index[counted] * size + codes[counted]
        if size * self.count > min(_LARGEST_GRID, 50 * len(codes)):
            keys.sort()
            keys = keys[np.diff(keys, prepend=-1) > 0]
            return np.bincount(keys // size, minlength=self.count).astype(np.float64)
        seen = np.zeros(self.count * size, bool)
        seen[keys] = True
        return np.asarray(seen.reshape(self.count, size).sum(axis=1), np.float64)


class Replicates(NamedTuple):
    weights: Sequence[Floats]
    scales: Floats
    degrees_of_freedom: float


class Cells(NamedTuple):
    """One figure for each domain, which is NaN where it does not exist."""

    estimate: Floats
    standard_error: Floats
    design_effect: Floats


class Quantiles(NamedTuple):
    estimate: Floats
    standard_error: Floats
    design_effect: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Estimator:
    """Final weights, with what their variance needs. Without `replicates`, it is linearised."""

    weights: Floats
    design: Design
    adjustments: Sequence[Adjustment] = ()
    replicates: Replicates | None = None

    @classmethod
    def of_weights(cls, weights: Floats) -> "Estimator":
        """With no design, take one stage without strata, drawn with probabilities 1 / weight."""
        return cls(weights, Design.of_records(1 / np.maximum(weights, 1)))

    @cached_property
    def _linearised(self) -> Linearised:
        return Linearised(self.design, self.adjustments)

    def cells(self, domains: Domains, values: Floats, denominators: Floats | None = None) -> Cells:
        """Estimate each domain's total of `values`, or its ratio to that of `denominators`."""
        weights, values = self.weights, np.where(domains.inside, values, 0)
        totals = domains.sum(weights * values)
        if denominators is None:
            estimates, divisors, residuals = totals, np.ones(domains.count), values
        else:
            denominators = np.where(domains.inside, denominators, 0)
            divisors = domains.sum(weights * denominators)
            estimates = divided(totals, divisors)
            residuals = values - domains.spread(estimates) * denominators
            residuals[np.abs(residuals) <= 1e-12 * np.abs(values)] = 0
        if self.replicates is None:
            linear = weights * residuals * domains.spread(divided(1, divisors))
            variances = self._linearised.variances(linear, domains.index, domains.count + 1)[:-1]
        else:
            variances = _replicated(self.replicates, domains, values, denominators, estimates)
        variances[np.isnan(estimates)] = np.nan
        simple = divided(self._simple_variances(domains, residuals), divisors**2)
        return Cells(estimates, np.sqrt(variances), divided(variances, simple))

    def _simple_variances(self, domains: Domains, values: Floats) -> Floats:
        """Return the variance of each total under a simple random sample of the domain's size."""
        weights = self.weights
        n, size = domains.sum(weights != 0), domains.sum(weights)
        centred = values - domains.spread(divided(domains.sum(weights * values), size))
        centred[np.abs(centred) <= 1e-12 * np.abs(values)] = 0
        variances = divided(size * domains.sum(weights * centred**2), n - 1)
        # Without a finite population, the weights may have been scaled, and tell nothing of it.
        if self.design.stages[0].probability.all():
            variances *= 1 - divided(n, size)
        return np.where(variances > 0, variances, np.nan)

    def quantiles(
        self, domains: Domains, values: Floats, shares: Sequence[float], confidence: float
    ) -> list[Quantiles]:
        """Estimate the least value with each share of the weight at or below it.

        The interval is Woodruff's (1952): that of the share at or below the estimate, read back
        through the distribution function. The standard error is its width over 2 t.
        """
        distribution = _Distribution(domains.only(self.weights != 0), values, self.weights)
        t = t_quantile(self.degrees_of_freedom(domains), confidence)
        found = []
        for share in shares:
            estimates = distribution.inverse(np.full(domains.count, share))
            below = (values <= domains.spread(estimates)).astype(np.float64)
            cells = self.cells(domains, below, np.ones(len(values)))
            reach = t * cells.standard_error
            low, high = (distribution.inverse(cells.estimate + side * reach) for side in (-1, 1))
            # A small domain's largest value has all the weight at or below it, with no variance.
            last = (cells.estimate > 1 - 1e-12) & (domains.sum(self._top_units[0] >= 0) > 0)
            last &= domains.sum((values == domains.spread(estimates)) & (self.weights != 0)) < 2
            low[last] = high[last] = np.nan
            found.append(Quantiles(estimates, (high - low) / 2 / t, cells.design_effect, low, high))
        return found

    def degrees_of_freedom(self, domains: Domains) -> Floats:
        """Count a domain's sampled clusters less its strata (Korn and Graubard, 1999)."""
        domains, (units, strata) = domains.only(self.weights != 0), self._top_units
        clusters = domains.distinct(units)
        freedom = np.where(
            clusters > 0, clusters - domains.distinct(strata), domains.sum(domains.inside) - 1
        )
        most = np.inf if self.replicates is None else self.replicates.degrees_of_freedom
        return np.maximum(np.minimum(freedom, most), 1)

    def in_one_cluster(self, domains: Domains) -> Bools:
        """Mark the domains that lie within one sampled unit, which shows nothing of the others."""
        domains, units = domains.only(self.weights != 0), self._top_units[0]
        return np.asarray((domains.distinct(units) == 1) & (domains.sum(units < 0) == 0))

    @cached_property
    def _top_units(self) -> tuple[Ints, Ints]:
        """Each record's unit and stratum at the first stage that left it to chance, or -1."""
        units, strata = np.full((2, len(self.weights)), -1)
        for stage in self.design.stages:
            first = (units < 0) & stage.sampled[stage.unit]
            units[first] = units.max() + 1 + stage.unit[first]
            strata[first] = strata.max() + 1 + stage.stratum[stage.unit[first]]
        return units, strata


def divided(above: Floats | float, below: Floats) -> Floats:
    """Divide, with NaN for a division by 0."""
    return np.asarray(above / np.where(below == 0, np.nan, below))


def _replicated(
    replicates: Replicates,
    domains: Domains,
    values: Floats,
    denominators: Floats | None,
    estimates: Floats,
) -> Floats:
    """Centre on the full sample. A replicate in which a ratio does not exist adds nothing."""
    variances, sizes = np.zeros((2, domains.count))
    for weights, scale in zip(replicates.weights, replicates.scales, strict=True):
        again = domains.sum(weights * values)
        if denominators is not None:
            again = divided(again, domains.sum(weights * denominators))
        variances += scale * np.nan_to_num(again - estimates) ** 2
        sizes += scale * estimates**2
    return np.where(variances > 1e-26 * sizes, variances, 0.0)


class _Distribution:
    """Each domain's weighted distribution function."""

    def __init__(self, domains: Domains, values: Floats, weights: Floats) -> None:
        rows = np.flatnonzero(domains.inside)
        rows = rows[np.lexsort((values[rows], domains.index[rows]))]
        edges = np.searchsorted(domains.index[rows], np.arange(domains.count + 1))
        self._steps: dict[int, tuple[Floats, Floats]] = {}
        for domain, (start, stop) in enumerate(pairwise(edges.tolist())):
            own, sums = values[rows[start:stop]], np.cumsum(weights[rows[start:stop]])
            if len(own) and sums[-1] > 0:
                ends = np.append(own[1:] != own[:-1], True)
                # Negative weights can make the function fall again.
                self._steps[domain] = own[ends], np.maximum.accumulate(sums[ends] / sums[-1])

    def inverse(self, shares: Floats) -> Floats:
        """Return the least value at which each function reaches a share, or NaN outside 0 to 1."""
        found = np.full(len(shares), np.nan)
        for domain, (values, reached) in self._steps.items():
            if 0 <= (share := shares[domain]) <= 1 + 1e-12:
                found[domain] = values[min(reached.searchsorted(share - 1e-12), len(values) - 1)]
        return found
