"""Choose the average weight below which a value is an outlier."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Floats

FIXED_THRESHOLD = 0.1

# In a file with hardly any errors, the score peaks where good values are flagged by the hundred.
_LEAST_PRECISION = 1 / 3


class Curve(NamedTuple):
    """How well each threshold finds the errors. It holds expectations if they are uncertain."""

    thresholds: Floats
    flagged: Floats
    found: Floats  # R1, the share of errors that are flagged
    precision: Floats  # 1 - R2, the share of flags that are errors

    @property
    def score(self) -> Floats:
        return self.found * self.precision


def curve_at(thresholds: Floats, weights: Floats, errors: Floats) -> Curve:
    """`errors` holds 1 for an error and 0 for none, or a probability. Some must be positive."""
    order = np.argsort(weights, kind="stable")
    flagged = weights[order].searchsorted(thresholds)
    hits = np.append(0.0, np.cumsum(errors[order]))[flagged]
    return Curve(
        thresholds, flagged.astype(float), hits / errors.sum(), hits / np.maximum(flagged, 1)
    )


def best_threshold(weights: Floats, errors: Floats, certain: bool) -> float | None:
    """Maximise R1 (1 - R2), halfway between two weights. Return None if there is no good choice."""
    distinct = np.unique(np.append(np.minimum(weights, 1.0), 1.0))
    if len(distinct) < 2 or not errors.sum() > 0:
        return None
    curve = curve_at(distinct[:-1] / 2 + distinct[1:] / 2, weights, errors)
    scores = curve.score if certain else curve.score * (curve.precision >= _LEAST_PRECISION)
    return float(curve.thresholds[scores.argmax()]) if scores.max() > 0 else None
