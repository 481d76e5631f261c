"""Move weight between the records of a class, keeping the class's sum."""

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints


def outlier_weights(
    weights: Floats, robustness: Floats, strata: Ints, floors: Floats
) -> tuple[Floats, Bools]:
    """Return g* = max(floor, c g w), with c keeping each stratum's sum of g.

    With no floor, and equal g in each stratum, this is the weight of Wada and Abe. A stratum in
    which every w is 0 keeps its weights; the second result marks its records.
    """
    shares = weights * robustness
    untouched = (np.bincount(strata, shares)[strata] == 0) & (weights != 0)
    sums = np.bincount(strata, weights).astype(float)
    floors = np.where(np.abs(floors) < np.abs(weights), floors, weights)
    adjusted = _share_out(sums, shares, strata, floors, np.sign(weights))
    return np.where(untouched, weights, adjusted), untouched


def nonresponse_factors(
    weights: Floats, responded: Bools, odds: Floats, classes: Ints, caps: Floats
) -> Floats:
    """Return the factors that move each class's weight from its non-respondents to its respondents.

    A respondent's factor is min(cap, 1 + c odds), with one c for the class. A non-respondent's is
    0, or the share of its weight that the caps leave over.
    """
    held, owed = weights * responded, np.bincount(classes, weights * ~responded)
    room = np.multiply(held, caps - 1, out=np.zeros(len(held)), where=held != 0)
    capacity = np.bincount(classes, np.where(np.isinf(room), np.inf, room))
    fits = (capacity >= owed * (1 - 1e-12)) & (np.bincount(classes, held * odds) != 0)
    taken = np.where(fits, owed, np.where(np.isfinite(capacity), capacity, 0))
    gains = _share_out(taken, held * odds, classes, room, -np.sign(held))
    left = 1 - np.divide(taken, owed, out=np.ones(len(owed)), where=owed != 0)
    raised = 1 + np.divide(gains, held, out=np.zeros(len(held)), where=held != 0)
    return np.where(responded, np.minimum(raised, caps), left[classes])


def _share_out(
    sums: Floats, shares: Floats, classes: Ints, limits: Floats, sides: Floats
) -> Floats:
    """Return c share, held at its limit, where each class's c makes these add up to its sum.

    A limit is a floor where `sides` is 1, and a ceiling where it is -1.
    """
    at_limit = np.zeros(len(shares), bool)
    while True:
        rest = sums - np.bincount(classes, np.where(at_limit, limits, 0))
        claims = np.bincount(classes, np.where(at_limit, 0, shares))
        portions = np.divide(shares, claims[classes], out=shares * 0, where=claims[classes] != 0)
        result = np.where(at_limit, limits, rest[classes] * portions)
        beyond = (result - limits) * sides < 0
        if not beyond.any():
            return result
        at_limit |= beyond


def design_effect(weights: Floats) -> float:
    """Return Kish's design effect of unequal weights, or 0 if they sum to 0."""
    total = weights.sum()
    return float(len(weights) * (weights @ weights) / total**2) if total else 0.0
