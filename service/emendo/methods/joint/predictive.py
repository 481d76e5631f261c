"""Each item's distribution given the rest of its record, for judging reported values.

Given keys, only the trees that a record's key kept it out of are used. So a record of the fit is
judged out of fold, and a new one in the same way. The linear part does hold a fitted record, with a
share of about columns / records, unless its value was set aside as a gross error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from emendo.methods.arrays import Count, Floats, Keys
from emendo.methods.compiled import in_blocks
from emendo.methods.joint.encoding import BEND, WORKING_DEVIATION, WORKING_MEAN
from emendo.methods.joint.imputing import BLOCK_ROWS
from emendo.methods.joint.model import CENTRE, GUESS, SPREAD, JointModel, Scratch, predict, scratch
from emendo.methods.joint.spread import student_log_density
from emendo.methods.routines import lean_kernel


class NumberLaw(NamedTuple):
    """For each record, Student's t for asinh(value / bend), or for the value if `bend` is 0."""

    means: Floats  # on the original scale
    centres: Floats
    scales: Floats
    freedom: float
    bend: float

    def log_density(self, values: Floats) -> Floats:
        """Return the log density on the original scale."""
        stretch = np.log(np.hypot(values, self.bend)) if self.bend else 0.0
        freedom = np.array(self.freedom)
        return student_log_density(self._residuals(values), freedom, self.scales) - stretch

    def tail(self, values: Floats) -> Floats:
        """Return the probability of a value at least as far from the centre, on either side."""
        return np.asarray(2 * stdtr(self.freedom, -np.abs(self._residuals(values) / self.scales)))

    def _residuals(self, values: Floats) -> Floats:
        return (np.arcsinh(values / self.bend) if self.bend else values) - self.centres


def number_law(model: JointModel, item: int, values: Floats, keys: Keys | None = None) -> NumberLaw:
    results, scales = _results(model, item, values, keys, 3), model.encoding.scales[item]
    freedom, scale = model.spreads.laws[item]
    centres = scales[WORKING_MEAN] + scales[WORKING_DEVIATION] * results[:, CENTRE]
    spreads = scale * scales[WORKING_DEVIATION] * results[:, SPREAD]
    return NumberLaw(results[:, GUESS], centres, spreads, freedom, scales[BEND])


def level_probabilities(
    model: JointModel, item: int, values: Floats, keys: Keys | None = None
) -> Floats:
    """Return each record's probability of each level of a category."""
    first, last = model.encoding.first_level[item : item + 2]
    return _results(model, item, values, keys, last - first)


def _results(model: JointModel, item: int, values: Floats, keys: Keys | None, width: int) -> Floats:
    results = np.full((len(values), width), np.nan)
    folds = np.zeros(len(values), np.uint64) if keys is None else keys

    def work(start: int, stop: int) -> None:
        rows = slice(start, stop)
        _predict_all(
            model, item, values[rows], folds[rows], keys is not None, scratch(model), results[rows]
        )

    if model.counts[item] > 0:
        in_blocks(work, len(values), BLOCK_ROWS)
    return results


@lean_kernel
def _predict_all(
    model: JointModel,
    item: Count,
    values: Floats,
    keys: Keys,
    out_of_fold: bool,
    room: Scratch,
    results: Floats,
) -> None:
    for i in range(len(values)):
        predict(model, item, values[i], keys[i], out_of_fold, room)
        for k in range(results.shape[1]):
            results[i, k] = room.result[k]
