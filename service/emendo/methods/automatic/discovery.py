"""Find the sums that most records satisfy, though no rule declares them."""

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic.digits import resolution

_MOST_ITEMS, _MOST_RECORDS, _LEAST_RECORDS = 40, 1000, 30
_LEAST_SHARE = 0.6  # of the records that could fail a sum, those that must satisfy it


def find_balances(targets: Floats, declared: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients, all 0 or ±1, and the tolerances of new balances among the items.

    Each item is regressed on the smaller ones that are not themselves sums.
    """
    p = targets.shape[1]
    usable = np.flatnonzero(np.isnan(targets).sum(axis=0) < 0.3 * len(targets))
    complete = targets[~np.isnan(targets[:, usable]).any(axis=1)][:_MOST_RECORDS]
    found, tolerances = np.empty((0, p)), []
    parts: list[int] = []
    if len(usable) > _MOST_ITEMS or len(complete) < _LEAST_RECORDS:
        return found, np.empty(0)
    complete = np.nan_to_num(complete)
    steps = np.array([resolution(column) for column in complete.T])
    shares = np.abs(complete) / (np.abs(complete).sum(axis=1, keepdims=True) + 1e-300)
    for j in usable[np.argsort(shares.mean(axis=0)[usable], kind="stable")]:
        row = np.zeros(p)
        if len(parts) >= 2:
            row[parts], row[j] = -np.rint(_exact_fit(complete[:, parts], complete[:, j])), 1
        tolerance = _tolerance(complete, row, steps)
        if tolerance is None:
            parts.append(j)
            continue
        known = np.vstack([declared, found])
        if np.linalg.matrix_rank(np.vstack([known, row])) > (
            len(known) and np.linalg.matrix_rank(known)
        ):
            found = np.vstack([found, row])
            tolerances.append(tolerance)
    return found, np.array(tolerances)


def _exact_fit(parts: Floats, total: Floats) -> Floats:
    """Return the coefficients that fit most records exactly, by reweighted least squares."""
    sizes = np.abs(parts).sum(axis=1) + np.abs(total) + 1e-300
    parts, total, weights = parts / sizes[:, None], total / sizes, np.ones(len(total))
    for turn in range(16):
        weighted = parts.T * weights
        coefficients = np.linalg.lstsq(weighted @ parts, weighted @ total)[0]
        misses = np.abs(total - parts @ coefficients)
        weights = 1 / (misses + 0.3 * np.median(misses) + 1e-7) ** (1 if turn < 6 else 2)
    return np.asarray(coefficients)


def _tolerance(targets: Floats, row: Floats, steps: Floats) -> float | None:
    """Return the rounding within which a sum holds, or None if too few records satisfy it."""
    if np.count_nonzero(row) < 3 or np.abs(row).max() > 1:
        return None
    terms, rounding = (targets * row)[:, row != 0], np.abs(row) @ steps / 2
    material = np.abs(terms) > 5 * rounding
    gaps = np.maximum(np.abs(terms.sum(axis=1)) - 1e-12 * np.abs(terms).sum(axis=1), 0)
    holds, tested = gaps <= rounding, material.sum(axis=1) >= 3
    # Every term must matter: a part that is always tiny would pass whether it belongs or not.
    support = (material & holds[:, None]).sum(axis=0)
    if (
        tested.sum() < _LEAST_RECORDS / 2
        or holds[tested].mean() < _LEAST_SHARE
        or support.min() < 3
    ):
        return None
    return float(rounding) if (gaps[holds] > 0).mean() > 0.02 else 0.0
