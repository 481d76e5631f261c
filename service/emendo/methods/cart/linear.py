"""Weighted sums of the numeric covariates, for splits that are not parallel to an axis."""

import numpy as np

from emendo.methods.arrays import Floats, Ints

_RIDGE = 1e-6
_NEGLIGIBLE = 0.05


def discriminant(values: Floats, classes: Ints, mass: Floats) -> Floats | None:
    """Return the coefficients of Fisher's first discriminant, if it takes two columns or more.

    Records that lack a value are left out, and so are columns that hardly count.
    """
    usable = (mass > 0) & ~np.isnan(values).any(axis=1)
    if np.count_nonzero(usable) <= values.shape[1]:
        return None
    values, classes, shares = values[usable], classes[usable], mass[usable] / mass[usable].sum()
    varies = np.ptp(values, axis=0) > 0
    centred = np.where(varies, values - shares @ values, 0.0)
    spreads = np.where(varies, np.sqrt(shares @ centred**2), 1.0)
    scaled = centred / spreads
    weighted = scaled * shares[:, None]
    class_shares = np.bincount(classes, shares)
    seen = class_shares > 0
    sums = np.stack([np.bincount(classes, column)[seen] for column in weighted.T])
    between = (sums / class_shares[seen]) @ sums.T
    whiten = np.linalg.inv(np.linalg.cholesky(weighted.T @ scaled + _RIDGE * np.eye(len(spreads))))
    direction = whiten.T @ np.linalg.eigh(whiten @ between @ whiten.T)[1][:, -1]
    direction /= direction[np.abs(direction).argmax()]
    direction[(np.abs(direction) < _NEGLIGIBLE) | ~varies] = 0
    return direction / spreads if np.count_nonzero(direction) > 1 else None


def combine(values: Floats, coefficients: Floats) -> Floats:
    """Return each record's sum. It is NaN if a value that counts is missing."""
    used = coefficients != 0
    return np.asarray((values[:, used] * coefficients[used]).sum(axis=1))
