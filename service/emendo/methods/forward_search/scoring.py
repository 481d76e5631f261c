"""Fitted searches, stacked into flat arrays, and the distances of one record from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.compiled import kernel
from emendo.methods.design_matrix import Layout
from emendo.methods.equations import Equation, Equations, error_variance, padded
from emendo.methods.forward_search.stopping import Ballot, Outcome, chi_square

_NO_BALLOT = Ballot((), np.zeros(0), 0.0)


@dataclass(frozen=True)
class Finished:
    """One search of some targets, each with its own transform."""

    targets: list[int]
    transforms: list[int]
    layout: Layout
    outcome: Outcome

    def equation(self, a: int, coefficients: Floats, variance: float = 0.0) -> Equation:
        """Return an equation for the search's a-th target."""
        design = self.layout.design
        own = replace(design, form=replace(design.form, transform=self.transforms[a]))
        kept = (~self.outcome.flagged).astype(np.float64)
        return Equation.of(self.layout._replace(design=own), coefficients, variance, kept)

    def cutoffs(self) -> Floats:
        """Return the cut-off for a record with none of the targets, with one, and so on."""
        counts = range(1, len(self.targets) + 1)
        points = np.array([0.0, *(chi_square(self.outcome.tail, count) for count in counts)])
        return np.asarray(self.outcome.cutoff * (points / points[-1]))

    def term_covariances(self) -> Floats:
        """Return how each term's effects on the targets vary together."""
        matrix = self.layout.matrix.take(~self.outcome.flagged)
        out = np.ones((matrix.values.shape[1] - 1, len(self.targets), len(self.targets)))
        for t in range(len(out) if len(self.targets) > 1 else 0):
            effects = self.outcome.fit.coefficients[matrix.columns[:, t + 1]]
            out[t] = np.cov(effects * matrix.values[:, t + 1, None], rowvar=False)
        return out


class Searches(NamedTuple):
    """Entry g of an array belongs to search g, unless it is said to belong to an equation.

    A chain is the searches of the same targets. A record uses the first that applies.
    """

    chain_starts: Ints
    equation_starts: Ints
    targets: Ints  # of each equation
    covariances: Floats
    term_covariances: Floats
    inverses: Floats  # of X'X; zero where leverage is ignored
    pivots: Floats
    cutoffs: Floats
    ballot_shares: Floats
    ballot_needed: Floats  # zero unless the rule is binomial
    ballot_covariances: Floats
    ballot_shifts: Floats  # each voting fit's coefficients, less those of the equations


def stack(chains: Sequence[Sequence[Finished]], optional_from: int) -> tuple[Equations, Searches]:
    searches = [search for chain in chains for search in chain]
    outcomes = [search.outcome for search in searches]
    ballots = [outcome.ballot or _NO_BALLOT for outcome in outcomes]
    equations = [
        search.equation(a, coefficients)
        for search in searches
        for a, coefficients in enumerate(search.outcome.fit.coefficients.T)
    ]
    inverses, covariances, shifts = [], [], []
    for outcome, ballot in zip(outcomes, ballots, strict=True):
        own = outcome.fit
        inverses.append(own.inverse * (len(own.covariance) == 1 and not ballot.fits))
        covariances.append(padded([fit.covariance for fit in ballot.fits], 2))
        shifts.append(padded([fit.coefficients - own.coefficients for fit in ballot.fits], 2))
    return Equations.stack(equations, optional_from), Searches(
        np.cumsum([0, *map(len, chains)]),
        np.cumsum([0, *(len(search.targets) for search in searches)]),
        np.array([j for search in searches for j in search.targets], np.int64),
        padded([outcome.fit.covariance for outcome in outcomes], 2),
        padded([search.term_covariances() for search in searches], 3),
        padded(inverses, 2),
        np.array([outcome.pivot for outcome in outcomes], np.float64),
        padded([search.cutoffs() for search in searches], 1),
        padded([ballot.shares for ballot in ballots], 1),
        np.array([ballot.needed for ballot in ballots], np.float64),
        padded(covariances, 3),
        padded(shifts, 3),
    )


class Standing(NamedTuple):
    """Scratch space for one record's p targets in one search."""

    centres: Floats
    added: Floats  # the variances that missing covariates add
    errors: Floats
    present: Bools  # the targets that have a residual and are not yet blamed
    extra: Floats  # the covariance that missing covariates add
    table: Floats  # (p + 1) x (p + 1); see `sweep`

    @classmethod
    def blank(cls, searches: Searches) -> "Standing":
        p = searches.covariances.shape[1]
        return cls(
            np.empty(p),
            np.empty(p),
            np.empty(p),
            np.empty(p, np.bool_),
            np.empty((p, p)),
            np.empty((p + 1, p + 1)),
        )


@kernel
def leverage_factor(
    inverse: Floats, pivot: float, columns: Ints, values: Floats, size: int
) -> float:
    """Return the factor on the variance of one target. A missing term counts as average."""
    leverage = inverse[0, 0]
    for t in range(size):
        if not math.isnan(values[t]):
            leverage += 2 * values[t] * inverse[0, columns[t]]
            for u in range(size):
                if not math.isnan(values[u]):
                    leverage += values[t] * inverse[columns[t], columns[u]] * values[u]
    return 1.0 if leverage == 0 else 1 - pivot + abs(leverage - pivot)


@kernel
def write_extra(covariances: Floats, values: Floats, size: int, p: int, standing: Standing) -> None:
    """Spread the added variances over the targets, correlated as the missing terms' effects are."""
    extra, added = standing.extra, standing.added
    for a in range(p):
        for b in range(p):
            both = first = second = 0.0
            for t in range(size):
                if math.isnan(values[t]):
                    both += covariances[t, a, b]
                    first += covariances[t, a, a]
                    second += covariances[t, b, b]
            extra[a, b] = both * math.sqrt(added[a] * added[b] / (first * second)) if both else 0.0
        extra[a, a] = error_variance(0.0, standing.centres[a], added[a])


@kernel
def sweep(covariance: Floats, factor: float, errors: Floats, p: int, standing: Standing) -> float:
    """Return the squared Mahalanobis distance over the targets that are present.

    It sweeps [[S, e], [e', 0]] on them (Goodnight, 1979). Row a of the table then holds, on the
    diagonal and in the last column, -1 / v and r / v for a target that is present, and v and r for
    any other. r and v are its residual and variance given the other present targets.
    """
    table = standing.table
    table[p, p] = 0.0
    for a in range(p):
        table[a, p] = table[p, a] = 0.0 if math.isnan(errors[a]) else errors[a]
        for b in range(p):
            table[a, b] = covariance[a, b] * factor + standing.extra[a, b]
    for k in range(p):
        if not standing.present[k]:
            continue
        pivot = max(table[k, k], 1e-12 * covariance[k, k])
        for a in range(p + 1):
            for b in range(p + 1):
                if a != k and b != k:
                    table[a, b] -= table[a, k] * table[k, b] / pivot
        for a in range(p + 1):
            table[a, k] = table[k, a] = table[a, k] / pivot
        table[k, k] = -1 / pivot
    return max(-table[p, p], 0.0)
