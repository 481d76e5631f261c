"""Move weight between the records of a class, keeping the class's sum."""

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints


def outlier_weights(
    weights: Floats, robustness: Floats, strata: Ints, floors: Floats
) -> tuple[Floats, Bools]:
    """Return g* = max(floor, c g w), with c keeping each stratum's sum of g.

    With no floor this is the weight of Wada and Abe. A stratum in which every w is 0 keeps
    its weights; the second result marks its records.
    """
    shares = weights * robustness
    untouched = (np.bincount(strata, shares)[strata] == 0) & (weights > 0)
    sums = np.bincount(strata, weights).astype(float)
    adjusted = _share_out(sums, shares, strata, np.minimum(floors, weights))
    return np.where(untouched, weights, adjusted), untouched


def pass_to_respondents(
    carried: Floats, unplaced: Floats, classes: Ints, caps: Floats, min_respondents: int
) -> tuple[Floats, Floats]:
    """Spread the non-respondents' `unplaced` weights over the respondents' `carried` ones.

    Each is 0 for the other kind of record. No respondent goes past its cap, and a class with too
    few respondents takes nothing. Returns both arrays anew.
    """
    held, owed = (np.bincount(classes, part).astype(float) for part in (carried, unplaced))
    capacity = np.bincount(classes, np.where(carried > 0, caps - carried, 0))
    enough = np.bincount(classes, carried > 0) >= min_respondents
    taken = np.where(enough, np.where(capacity >= owed * (1 - 1e-12), owed, capacity), 0)
    # A cap on a weight is a floor on its negative.
    raised = -_share_out(-(held + taken), -carried, classes, -caps)
    left = 1 - np.divide(taken, owed, out=np.ones(len(owed)), where=owed > 0)
    return np.where(taken[classes] > 0, raised, carried), unplaced * left[classes]


def _share_out(sums: Floats, shares: Floats, classes: Ints, floors: Floats) -> Floats:
    """Return max(floor, c share), where each class's c makes these add up to its sum."""
    at_floor = np.zeros(len(shares), bool)
    while True:
        rest = sums - np.bincount(classes, np.where(at_floor, floors, 0))
        claims = np.bincount(classes, np.where(at_floor, 0, shares))
        portions = np.divide(shares, claims[classes], out=shares * 0, where=claims[classes] != 0)
        result = np.where(at_floor, floors, rest[classes] * portions)
        below = result < floors
        if not below.any():
            return result
        at_floor |= below


def design_effect(weights: Floats) -> float:
    """Return Kish's design effect of unequal weights, or 0 if they sum to 0."""
    total = weights.sum()
    return float(len(weights) * (weights @ weights) / total**2) if total else 0.0
