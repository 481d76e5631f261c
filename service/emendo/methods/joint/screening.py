"""Find the gross errors of a file, so that the fit can treat them as gaps.

A value is set aside only if it is far from the item's other values and also far from what the rest
of its record predicts, so a unit that is large in everything stays. Zeros and heaps always stay.
"""

from collections.abc import Sequence

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.compiled import in_parallel
from emendo.methods.joint.encoding import BEND, DEVIATION, MEAN, Item, fit_encoding
from emendo.methods.joint.normal import conditioned, fit_normals

_FEWEST_VALUES = 20
# In robust standard deviations on the working scale: of the values, and of their residuals.
_UNUSUAL, _UNEXPLAINED = 2.5, 6.0
_NINETY = 1.645  # the standard normal's 95% point


def gross_errors(items: Sequence[Item], values: Floats, weights: Floats) -> Bools:
    """Mark the cells to set aside. The records must be in random order."""
    numbers = [j for j, item in enumerate(items) if not item.levels]
    bends = fit_encoding([Item()] * len(numbers), values[:, numbers], weights).scales[:, BEND]
    working, tamed = values.copy(), values.copy()
    judged, unusual = np.zeros((2, *values.shape), np.bool_)
    spreads = np.zeros(len(items))
    for j, bend in zip(numbers, bends, strict=True):
        working[:, j] = tamed[:, j] = np.arcsinh(values[:, j] / bend) if bend else values[:, j]
        judged[:, j] = off_heaps(values[:, j])
        if judged[:, j].sum() >= _FEWEST_VALUES:
            low, middle, high = np.quantile(working[judged[:, j], j], [0.1, 0.5, 0.9])
            spreads[j] = (high - low) / 2.563
            # Each side has its own spread, since a working scale can still be skewed.
            reach = _UNUSUAL * np.maximum(
                np.array([middle - low, high - middle]) / 1.282, spreads[j]
            )
            beyond = (working[:, j] < middle - reach[0]) | (working[:, j] > middle + reach[1])
            unusual[:, j] = judged[:, j] & beyond & (spreads[j] > 0)
            limits = middle - 1.5 * reach[0], middle + 1.5 * reach[1]
            tamed[unusual[:, j], j] = np.clip(working[unusual[:, j], j], *limits)
    errors = np.zeros(values.shape, np.bool_)
    if not unusual.any():
        return errors
    encoding = fit_encoding(items, tamed, weights, may_bend=False)
    normals = fit_normals(encoding, tamed, weights, len(items), unusual.any(axis=0))

    def judge(j: int) -> None:
        sample, suspects = np.flatnonzero(judged[:, j])[:2000], np.flatnonzero(unusual[:, j])
        rows = np.concatenate([sample, suspects])
        columns, deviations = conditioned(encoding, normals, j, tamed, rows)
        mean, deviation = encoding.scales[j, [MEAN, DEVIATION]]
        misses = np.abs(working[rows, j] - mean - deviation * columns[:, normals.own[j]])
        usual = deviations * np.quantile((misses / deviations)[: len(sample)], 0.9) / _NINETY
        far = (misses > _UNEXPLAINED * usual) & (misses > _UNUSUAL * spreads[j])
        errors[suspects, j] = far[len(sample) :]

    in_parallel(judge, np.flatnonzero(unusual.any(axis=0)).tolist())
    return errors


def off_heaps(values: Floats) -> Bools:
    """Mark the values that are not zero, nor given by a quarter of the others."""
    known = ~np.isnan(values) & (values != 0)
    distinct, counts = np.unique(values[known], return_counts=True)
    return np.asarray(known & ~np.isin(values, distinct[counts > 0.25 * known.sum()]))
