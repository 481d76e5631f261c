"""Items that follow exactly from a covariate, or never vary.

The model of logarithms only comes near such an item, and would impute 6.998 for a constant 7.
"""

import math

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.routines import routine

_CONSTANT = -1
_LEAST_FOR_A_RATIO = 3


def find_law(values: Floats, covariates: Floats, numbers: list[int]) -> tuple[int, float]:
    """Return the covariate of which all values are one multiple, and that multiple, or else NaN."""
    if len(values) and (values == values[0]).all():
        return _CONSTANT, float(values[0])
    for source in numbers:
        known = np.abs(covariates[:, source]) > 0
        ratios = values[known] / covariates[known, source]
        enough = len(ratios) >= max(_LEAST_FOR_A_RATIO, len(values) / 2)
        if enough and np.allclose(ratios, ratios[0], rtol=1e-12, atol=0):
            return source, float(np.median(ratios))
    return _CONSTANT, math.nan


@routine
def obey(item: Floats, covariates: Floats, out: Floats) -> None:
    """Expect what an item's law gives, and offer no correction that disagrees with it."""
    source = int(item[m.LAW_SOURCE])
    lawful = item[m.LAW_RATIO] * (1.0 if source == _CONSTANT else covariates[source])
    if not math.isnan(lawful):
        out[m.EXPECTED] = lawful
        if abs(out[m.CORRECTION] - lawful) > 1e-9 * abs(lawful):
            out[m.CONCLUSION], out[m.CORRECTION] = m.GROSS, math.nan
