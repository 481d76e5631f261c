"""Items that are an exact multiple of a covariate, or never vary.

The model of logarithms only comes near such an item, and would impute 6.998 for a constant 7.
"""

import math

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.automatic import model as m
from emendo.methods.routines import routine

_CONSTANT = -1
_LEAST_FOR_A_RATIO = 3
_LEAST_TO_JUDGE = 6  # answers with the ratio, for it to judge an item that has few
_FAR = 5.0  # times the exact value, or that much less


def find_exact_ratio(values: Floats, covariates: Floats, numbers: list[int]) -> tuple[int, float]:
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


def find_usual_ratio(values: Floats, covariates: Floats, numbers: list[int]) -> tuple[int, float]:
    """Return a ratio that enough of a few answers have, and from which at most one is far."""
    for odd in range(-1, len(values)):
        others = np.arange(len(values)) != odd
        source, ratio = find_exact_ratio(values[others], covariates[others], numbers)
        if others.sum() >= _LEAST_TO_JUDGE and abs(ratio) > 0:
            exact = ratio * (1.0 if source == _CONSTANT else covariates[odd, source])
            if odd < 0 or _is_far(values[odd], exact):
                return source, ratio
    return _CONSTANT, math.nan


@routine
def _is_far(value: float, exact: float) -> bool:
    return value != 0 and (abs(value) > _FAR * abs(exact) or _FAR * abs(value) < abs(exact))


@routine
def apply_ratio(
    reported: float, trusted: bool, item: Floats, covariates: Floats, out: Floats
) -> None:
    """Expect what an exact ratio gives, and offer no correction that disagrees with it."""
    source = int(item[m.EXACT_SOURCE])
    exact = item[m.EXACT_RATIO] * (1.0 if source == _CONSTANT else covariates[source])
    if math.isnan(exact):
        return
    out[m.EXPECTED] = exact
    if abs(out[m.CORRECTION] - exact) > 1e-9 * abs(exact):
        out[m.CONCLUSION], out[m.CORRECTION] = m.GROSS, math.nan
    if item[m.ABSTAINS] == m.RATIO_ONLY and not math.isnan(reported):
        out[m.CONCLUSION] = m.TRUE if out[m.CONCLUSION] == m.UNJUDGED else out[m.CONCLUSION]
        if out[m.CONCLUSION] == m.TRUE and not trusted and _is_far(reported, exact):
            # Laplace's rule of succession, for a ratio that has held this often.
            wrong = 1 - 1 / (_LEAST_TO_JUDGE + 2)
            out[m.CONCLUSION], out[m.PROBABILITY], out[m.WEIGHT] = m.GROSS, wrong, 0.0
