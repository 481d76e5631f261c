"""The influence of single records on a total, and the weights that limit it.

A record's conditional bias is the error to expect in the total, given that the record was drawn
(Beaumont, Haziza and Ruiz-Gazen, 2013).
"""

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints


def conditional_bias(
    weights: Floats, floors: Floats, values: Floats, sizes: Floats, strata: Ints
) -> Floats:
    """Return (w - 1)(y - R x), where R is the ratio of y to x in the rest of the stratum.

    `floors` stands for the 1. With x = 1 this is the usual estimate for a stratified sample. A
    record that is alone in its stratum gets 0.
    """
    others = np.bincount(strata, weights != 0)[strata] > 1
    rest_y, rest_x = (
        np.bincount(strata, weights * v)[strata] - weights * v for v in (values, sizes)
    )
    known = others & (rest_x > 0) & (weights > floors) & (floors > 0)
    ratios = np.divide(rest_y, rest_x, out=np.zeros(len(values)), where=known)
    return np.where(known, (weights - floors) * (values - ratios * sizes), 0)


def excess_bias(bias: Floats, domains: Ints) -> Floats:
    """Return what to take off each bias, so that a domain's total falls by (least + greatest) / 2.

    That total has the smallest greatest conditional bias. The cut falls on the largest biases of
    one sign, and brings them to a common limit (Favre-Martinoz, Haziza and Beaumont, 2015).
    """
    least, most = np.zeros((2, domains.max() + 1))
    np.minimum.at(least, domains, bias)
    np.maximum.at(most, domains, bias)
    signs, cuts = np.sign(least + most)[domains], np.abs(least + most) / 2
    signed = bias * signs
    above = signed > 0
    while True:
        counts = np.maximum(np.bincount(domains, above), 1)
        limits = ((np.bincount(domains, signed * above) - cuts) / counts)[domains]
        if not (below := above & (signed <= limits)).any():
            return np.asarray(np.where(above, signed - limits, 0) * signs)
        above &= ~below


def weight_to_give_up(
    weights: Floats, excess: Floats, values: Floats, sizes: Floats, strata: Ints
) -> Floats:
    """Return the weight that takes `excess` off the total, when the rest of the stratum gets it."""
    rest = weights * (excess == 0)
    rest_y, rest_x = (np.bincount(strata, rest * v)[strata] for v in (values, sizes))
    gaps = values - np.divide(rest_y, rest_x, out=np.zeros(len(rest)), where=rest_x > 0) * sizes
    return np.divide(
        excess, gaps, out=np.zeros(len(rest)), where=(excess * gaps > 0) & (rest_x > 0)
    )


def moved_to_the_rest(weights: Floats, given: Floats, takers: Bools, strata: Ints) -> Floats:
    """Move weight to a stratum's `takers`. A stratum without any keeps its weights."""
    held = np.bincount(strata, weights * takers)[strata]
    gain = np.divide(np.bincount(strata, given)[strata], held, out=held * 0.0, where=held > 0)
    return np.asarray(np.where(held > 0, weights * (1 + gain * takers) - given, weights))


def outgrew_stratum(weights: Floats, values: Floats, strata: Ints, periods: Ints) -> Bools:
    """Mark values over twice the rest's mean, with a bias over 1% of their period's total."""
    ones = np.ones(len(values))
    bias = conditional_bias(weights, ones, np.abs(values), ones, strata)
    is_large = 2 * bias > (weights - 1) * np.abs(values)
    return np.asarray(
        is_large & (bias > 0.01 * np.bincount(periods, weights * np.abs(values))[periods])
    )
