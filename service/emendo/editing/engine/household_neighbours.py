"""Compare a household's members with similar people in households that pass the rules.

These neighbours tell how plausible an answer is, and which value should replace it.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Keys
from emendo.methods.draws import uniforms

NEIGHBOURS = 20
# An answer is ordinary from this share of the neighbours on.
ORDINARY_SHARE = 0.1
# Added to each share, since so few neighbours cannot tell a rare answer from an impossible one.
LEAST_SHARE = 0.01
# A code counts as this much less plausible than a number with the same shares. Step-parents and
# in-laws break rules on age with true ages, and a wrong new code does less harm than a made-up age.
CODE_DISCOUNT = 0.25
# The neighbours' numbers are blurred by a logistic curve of this share of the interquartile range,
# so that a number just beyond them is more plausible than one far beyond.
BLUR = 0.1
_MOST_PREDICTORS = 6
_BINS = 8


@dataclass(frozen=True)
class Members:
    """The people of the donor households, each household's adjacent."""

    values: Floats  # people x variables; NaN where there is no usable value
    scales: Floats  # a number's distance is its difference over this; 0 for a category
    keys: Keys
    households: Ints  # each person's, counted from 0
    _weights: dict[int, Floats] = field(default_factory=dict)  # a cache; entries never change

    @cached_property
    def housemates(self) -> tuple[Ints, Ints]:
        """Each person's housemates, as one joined list, and where each person's part starts.

        The person's own entry is replaced by the number of people, which stands for nobody.
        """
        first = np.searchsorted(self.households, self.households)
        sizes = np.bincount(self.households)[self.households]
        starts = np.cumsum(sizes) - sizes
        mates = np.repeat(first - starts, sizes) + np.arange(sizes.sum())
        mates[mates == np.repeat(np.arange(len(sizes)), sizes)] = len(sizes)
        return mates, starts

    def weights(self, target: int) -> Floats:
        """Return how much each variable says about the target, from 0 to 1 for the best one."""
        if target not in self._weights:
            information = np.array([_information(self._codes[target], own) for own in self._codes])
            information[target] = 0.0
            information[np.argsort(-information, kind="stable")[_MOST_PREDICTORS:]] = 0.0
            self._weights[target] = information / (information.max() or 1.0)
        return self._weights[target]

    @cached_property
    def _codes(self) -> list[Ints]:
        """Each variable as a few classes. Having no value is one of them."""
        columns = []
        for values, scale in zip(self.values.T, self.scales, strict=True):
            known = values[~np.isnan(values)]
            if scale and len(known):
                cuts = [*np.quantile(known, np.arange(1, _BINS) / _BINS), np.inf]
                values = np.searchsorted(cuts, values).astype(np.float64)
            columns.append(np.unique(values, return_inverse=True)[1])
        return columns


class Neighbours:
    """The donors for one household, which is never its own donor."""

    def __init__(self, members: Members, keys: Keys, together: Bools) -> None:
        """`together` marks, variables by variables, those that share a rule on households."""
        self._members, self._keys, self._together = members, keys, together

    @cached_property
    def _outside(self) -> Bools:
        homes = self._members.households
        return ~np.isin(homes, homes[np.isin(self._members.keys, self._keys)])

    def plausibility(self, household: Floats, person: int, variable: int) -> float:
        """Return the logarithm of how usual an answer is, for the person and in the household.

        It is usual in the household if it suits any of the others, so the shares beside each of
        them are averaged. One wrong answer then does not make the rest look wrong.
        """
        value, blur = household[person, variable], BLUR * self._members.scales[variable]
        theirs = self._members.values[:, variable]
        usable = self._outside & ~np.isnan(theirs)
        theirs = theirs[usable]

        def share(distances: Floats) -> float:
            if not len(theirs):
                return 1.0
            distances = distances[usable]
            last = min(NEIGHBOURS, len(theirs)) - 1
            near = theirs[distances <= np.partition(distances, last)[last] + 1e-9]
            if not blur:
                return float(np.mean(near == value))
            return 1 - abs(float(np.tanh((value - near) / (2 * blur)).mean()))

        own, beside = self._distances(household, person, variable)
        alone = share(own)
        among = float(np.mean([share(own + other) for other in beside])) if beside else alone
        shares = np.minimum([alone, among], ORDINARY_SHARE) + LEAST_SHARE
        return math.log(shares.prod() * (1.0 if blur else CODE_DISCOUNT))

    def ranked(
        self, household: Floats, person: int, variable: int, values: Floats
    ) -> list[tuple[float, int]]:
        """Return those of the values that a donor has, each with its nearest donor, best first."""
        theirs = self._members.values[:, variable]
        donors = np.flatnonzero(self._outside & np.isin(theirs, values))
        own, beside = self._distances(household, person, variable)
        distances = own + np.mean(beside, axis=0) if beside else own
        draws = uniforms(self._members.keys[donors] ^ self._keys[person], variable)
        donors = donors[np.lexsort((draws, distances[donors].round(9)))]
        donors = donors[np.sort(np.unique(theirs[donors], return_index=True)[1])]
        return list(zip(theirs[donors].tolist(), donors.tolist(), strict=True))

    def _distances(
        self, household: Floats, person: int, variable: int
    ) -> tuple[Floats, list[Floats]]:
        """Return how far each donor is from the person, leaving the variable out.

        Also return, for each other member, how far from them each donor's nearest housemate is.
        """
        ruled = self._together[variable].astype(np.float64)
        weights = np.maximum(self._members.weights(variable), ruled)
        weights[variable] = 0.0
        mates, starts = self._members.housemates
        beside = []
        for other, record in enumerate(household):
            if other != person and (furthest := ruled[~np.isnan(record)].sum()):
                apart = np.append(self._apart(record, ruled), furthest)
                beside.append(np.minimum.reduceat(apart[mates], starts))
        return self._apart(household[person], weights), beside

    def _apart(self, record: Floats, weights: Floats) -> Floats:
        total = np.zeros(len(self._members.keys))
        for k in np.flatnonzero((weights > 0) & ~np.isnan(record)):
            theirs, scale = self._members.values[:, k], self._members.scales[k]
            apart = np.fmin(np.abs(theirs - record[k]) / scale, 1) if scale else theirs != record[k]
            total += weights[k] * apart
        return total


def _information(first: Ints, second: Ints) -> float:
    """Return the mutual information, less what chance alone gives (Miller, 1955)."""

    def entropy(codes: Ints) -> float:
        shares = np.unique(codes, return_counts=True)[1] / len(codes)
        return float((len(shares) - 1) / (2 * len(codes)) - (shares * np.log(shares)).sum())

    if 10 * second.max() > len(second):  # nearly an id, which would seem to explain anything
        return 0.0
    return max(entropy(first) + entropy(second) - entropy(first * len(second) + second), 0.0)
