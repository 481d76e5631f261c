"""Weighted draws among donors who are stored so that the candidates are consecutive: a run."""

import math
from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Keys
from emendo.methods.draws import mix, uniform
from emendo.methods.routines import lean_kernel, routine

NO_DONOR = -1

_SHORT_RUN = 16
_ATTEMPTS = 200
_LARGEST_MULTIPLIER = 8.0  # an exponential exceeds it once in 3,000 times


class Donors(NamedTuple):
    keys: Keys
    values: Floats  # donors x the targets that are filled together; NaN where they may not donate
    before: Floats  # the weight of the donors before each, and then of all

    @classmethod
    def of(cls, keys: Keys, values: Floats, weights: Floats) -> "Donors":
        return cls(keys, np.ascontiguousarray(values), np.append(0.0, np.cumsum(weights)))


class Recipients(NamedTuple):
    keys: Keys
    needs: Bools  # recipients x targets; one donor must have all that a recipient needs
    purpose: int  # the salt of the draws
    bootstrap: bool  # whether donors' weights are redrawn for this purpose
    # If reuse is limited, the copies left of each donor's values; the last row has their sums.
    stock: Ints


@routine
def may_donate(donors: Donors, donor: int, recipients: Recipients, recipient: int) -> bool:
    if donors.keys[donor] == recipients.keys[recipient]:
        return False
    for target in range(donors.values.shape[1]):
        if recipients.needs[recipient, target] and (
            math.isnan(donors.values[donor, target])
            or (len(recipients.stock) > 0 and recipients.stock[donor, target] == 0)
        ):
            return False
    return True


@routine
def any_left(recipients: Recipients, recipient: int) -> bool:
    """Return False once a needed target is used up, which spares a search of all donors."""
    for target in range(recipients.needs.shape[1] if len(recipients.stock) else 0):
        if recipients.needs[recipient, target] and recipients.stock[-1, target] == 0:
            return False
    return True


@routine
def use(donor: int, recipients: Recipients, recipient: int) -> None:
    for target in range(recipients.needs.shape[1] if len(recipients.stock) else 0):
        recipients.stock[donor, target] -= recipients.needs[recipient, target]
        recipients.stock[-1, target] -= recipients.needs[recipient, target]


@routine
def _multiplier(key: np.uint64, recipients: Recipients) -> float:
    """Return a donor's weight in the Bayesian bootstrap (Rubin, 1981), or 1 without it."""
    if not recipients.bootstrap:
        return 1.0
    return min(-math.log(uniform(mix(key), recipients.purpose)), _LARGEST_MULTIPLIER)


@routine
def race(
    donors: Donors, start: int, stop: int, recipients: Recipients, recipient: int
) -> tuple[int, float]:
    """Draw from a run of donors; return the donor and an exponential time at the run's weight.

    The least time of several runs is a weighted draw from them all: an exponential race.
    """
    key, purpose, before = recipients.keys[recipient], recipients.purpose, donors.before
    weight = before[stop] - before[start]
    largest = _LARGEST_MULTIPLIER if recipients.bootstrap else 1.0
    own, time = mix(key ^ mix(donors.keys[start])), 0.0
    for attempt in range(_ATTEMPTS if stop - start > _SHORT_RUN else 0):
        time -= math.log(uniform(own, purpose + 3 * attempt)) / (weight * largest)
        goal = before[start] + weight * uniform(own, purpose + 3 * attempt + 1)
        donor, beyond = start, stop
        while beyond - donor > 1:
            middle = (donor + beyond) >> 1
            donor, beyond = (middle, beyond) if before[middle] <= goal else (donor, middle)
        chance = _multiplier(donors.keys[donor], recipients) / largest
        if uniform(own, purpose + 3 * attempt + 2) < chance and may_donate(
            donors, donor, recipients, recipient
        ):
            return donor, time
    winner, least = NO_DONOR, math.inf
    for donor in range(start, stop):
        if may_donate(donors, donor, recipients, recipient):
            rate = (before[donor + 1] - before[donor]) * _multiplier(donors.keys[donor], recipients)
            wait = -math.log(uniform(key ^ mix(donors.keys[donor]), purpose)) / rate
            if wait < least:
                winner, least = donor, wait
    return winner, time + least


class Classes(NamedTuple):
    """Nested classes. The donors of a class and of all that it holds are one run."""

    parents: Ints
    starts: Ints
    stops: Ints


def nest(parents: Ints, classes: Ints) -> tuple[Classes, Ints]:
    """Return the runs of donors in these classes, and the order in which to store the donors."""
    own = np.bincount(classes, minlength=len(parents))
    sizes = own.copy()
    for node in range(len(parents) - 1, 0, -1):
        sizes[parents[node]] += sizes[node]
    starts, free = np.zeros_like(own), own.copy()
    for node in range(1, len(parents)):
        starts[node] = free[parents[node]]
        free[parents[node]] += sizes[node]
        free[node] += starts[node]
    return Classes(parents, starts, starts + sizes), np.argsort(starts[classes], kind="stable")


@lean_kernel
def draw_in_classes(
    donors: Donors, classes: Classes, recipients: Recipients, nodes: Ints, chosen: Ints
) -> None:
    """Draw a donor for each recipient. `nodes` becomes the class that it came from."""
    for i in range(len(nodes)):
        chosen[i] = NO_DONOR
        while nodes[i] >= 0 and any_left(recipients, i):
            start, stop = classes.starts[nodes[i]], classes.stops[nodes[i]]
            if stop > start:
                chosen[i] = race(donors, start, stop, recipients, i)[0]
            if chosen[i] != NO_DONOR:
                use(chosen[i], recipients, i)
                break
            nodes[i] = classes.parents[nodes[i]]
