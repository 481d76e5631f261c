"""Each item's distribution given the rest of its record, for judging reported values.

Given keys, only the trees that a record's key kept it out of are used. So a record of the fit is
judged out of fold, and a new one in the same way. The linear part does hold a fitted record, with a
share of about columns / records, unless its value was set aside as a gross error.
"""

import numpy as np

from emendo.methods.arrays import Count, Floats, Keys
from emendo.methods.compiled import in_blocks
from emendo.methods.joint.imputing import BLOCK_ROWS
from emendo.methods.joint.model import SPREAD, JointModel, Scratch, predict, scratch
from emendo.methods.routines import lean_kernel


def predictions(model: JointModel, item: int, values: Floats, keys: Keys | None = None) -> Floats:
    """Return each record's probability of each level, or its `GUESS`, `CENTRE` and `SPREAD`."""
    first, last = model.encoding.first_level[item : item + 2]
    results = np.full((len(values), last - first or SPREAD + 1), np.nan)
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
