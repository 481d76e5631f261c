"""The scales on which methods fit, as scalar kernels and on arrays."""

import math
from enum import IntEnum

import numpy as np

from emendo.methods.arrays import Floats
from emendo.methods.compiled import kernel


class Transform(IntEnum):
    NONE = 0
    LOG = 1
    LOG1P = 2
    SQRT = 3
    SIGNED_LOG = 4  # sign(y) log(1 + |y|), which `auto` picks for skewed values of both signs


@kernel
def forward(value: float, transform: int) -> float:
    """Return the value on the transform's scale, or NaN if it lies outside the domain."""
    if transform == Transform.LOG.value:
        return math.log(value) if value > 0 else math.nan
    if transform == Transform.LOG1P.value:
        return math.log1p(value) if value > -1 else math.nan
    if transform == Transform.SQRT.value:
        return math.sqrt(value) if value >= 0 else math.nan
    if transform == Transform.SIGNED_LOG.value:
        return math.copysign(math.log1p(abs(value)), value)
    return value


@kernel
def inverse(value: float, transform: int) -> float:
    """Return a value to the original scale. The result never overflows to infinity."""
    if math.isnan(value):
        return value
    if transform == Transform.LOG.value:
        return math.exp(min(value, 700.0))
    if transform == Transform.LOG1P.value:
        return math.expm1(min(value, 700.0))
    if transform == Transform.SQRT.value:
        return min(max(value, 0.0), 1e150) ** 2
    if transform == Transform.SIGNED_LOG.value:
        return math.copysign(math.expm1(min(abs(value), 700.0)), value)
    return value


@kernel
def _forward_each(values: Floats, transform: int, out: Floats) -> None:
    for i in range(len(values)):
        out[i] = forward(values[i], transform)


def transformed(values: Floats, transform: int) -> Floats:
    """Apply `forward` to every value."""
    out = np.empty(values.shape)
    _forward_each(np.ascontiguousarray(values).ravel(), int(transform), out.reshape(-1))
    return out


def transforms_from(least: float) -> list[Transform]:
    """List the transforms that take every value from `least` up: none, a logarithm, the root."""
    log = Transform.LOG if least > 0 else Transform.LOG1P if least == 0 else Transform.SIGNED_LOG
    return [Transform.NONE, log] if least < 0 else [Transform.NONE, log, Transform.SQRT]


def choose_transform(name: str, values: Floats) -> Transform:
    """Return the transform that a spec names. For `auto`, choose one from the values.

    Among the transforms that take every value, it is the one that leaves the bulk most nearly
    symmetric. Skewness is judged by quantiles, so that gross errors have no influence.
    """
    if name != "auto":
        return Transform[name.upper()]
    values = values[~np.isnan(values)]
    if len(values) == 0:
        return Transform.NONE
    quantiles = np.quantile(values, [0.1, 0.5, 0.9])

    def skewness(transform: Transform) -> float:
        low, middle, high = transformed(quantiles, transform)
        return float(abs(high + low - 2 * middle) / (high - low)) if high > low else 0.0

    return min(transforms_from(values.min()), key=skewness)
