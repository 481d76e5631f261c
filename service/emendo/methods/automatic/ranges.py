"""Where an item's true answers can lie: how its upper tail goes on, and whether it reaches zero."""

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.automatic import model as m

_LEAST_IN_TAIL, _MOST_IN_TAIL = 8, 40
_USUAL_LENGTH, _PRIOR_ANSWERS = 0.6, 2.0  # of a tail, on the log scale
_SHORTEST, _STEEPEST = 0.05, 6.0
_FILES = 10  # the tail passes the ceiling in one file of so many
_LEAST_AT_BOUND, _SHARE_AT_BOUND = 5, 0.01
RECURRING = 0.125  # this share of an item's zeros or losses may be true in any kind of record
# Where an item has any zero or loss, its smallest values count as a few true zeros.
_NEAR_ZERO, _MOST_IMPLIED_ZEROS = 0.05, 6.0
# Values beyond an empty stretch this wide are no part of the item, unless they are this common.
_GAP, _SECOND_CLUSTER = np.log(4), 0.05


def write_ranges(item: Floats, values: Floats, trust: Floats, usual: Floats) -> None:
    """Enter the ceilings, the bound and the least chances of a zero and a loss into an item's row.

    `values` are the answers in their right unit, `trust` their chances of being true, and `usual`
    their chances of being true and as the model expects.
    """
    sized = (np.abs(values) > 0) & (trust > 0)
    if not sized.any():
        return
    logs = np.log(np.abs(values[sized]))
    sized[sized] = (logs <= _end_of_body(logs)) | (usual[sized] > 0.5)
    order = np.argsort(-np.abs(values[sized]), kind="stable")
    sizes, weights = np.abs(values[sized])[order], trust[sized][order]
    logs = np.log(_unrounded(sizes, item[m.STEP]))
    item[[m.CEILING, m.CORRECTION_CEILING, m.THINNING]] = _pareto_tail(logs, weights)
    item[m.BOUND] = _bound(values[sized & (trust > 0.5)])
    near_zero = sizes <= max(_NEAR_ZERO * np.median(sizes), item[m.STEP])
    implied = min(weights[near_zero].sum() / 2, _MOST_IMPLIED_ZEROS) if (values <= 0).any() else 0.0
    zeros = trust[values == 0].sum() + implied
    item[m.LEAST_ZERO] = RECURRING * zeros / trust[~np.isnan(values)].sum()
    item[m.LEAST_NEGATIVE] = RECURRING * trust[values < 0].sum() / weights.sum()


def in_main_body(logs: Floats) -> Bools:
    """Mark the log sizes that no wide gap cuts off from the others, as it does a code like 999."""
    return (logs <= _end_of_body(logs)) & (-logs <= _end_of_body(-logs))


def _end_of_body(logs: Floats) -> float:
    """Return where the first gap begins that the upper tail would hardly leave by chance.

    A gap may have a few isolated errors in it.
    """
    ordered = np.sort(logs)
    quartile, high = ordered[(np.array([0.75, 1 - _SECOND_CLUSTER]) * len(logs)).astype(int)]
    length = (high - quartile) / np.log(0.25 / _SECOND_CLUSTER)
    reach = 1 + min(len(logs) // 200, 5)
    wide = ordered[reach:] - ordered[:-reach] > max(_GAP, length * (np.log(reach) + 4))
    return float(ordered[:-reach][wide & (ordered[:-reach] >= high)].min(initial=np.inf))


def _unrounded(descending: Floats, step: float) -> Floats:
    """Spread equal sizes evenly over the values that round to them."""
    _, first, place, counts = np.unique(-descending, True, True, True)
    along = (np.arange(len(descending)) - first[place] + 0.5) / counts[place]
    return np.asarray(descending + np.minimum(step, descending) * (0.5 - along))


def _pareto_tail(descending: Floats, weights: Floats) -> tuple[float, float, float]:
    """Extend the largest log sizes by Hill's (1975) estimate, with the top tenth trimmed.

    Errors that were missed would otherwise lengthen the tail, and so make themselves plausible.
    Return the ceiling, where the largest of a file would usually lie, and the tail's exponent.
    """
    count = min(int(np.clip(len(weights) / 10, _LEAST_IN_TAIL, _MOST_IN_TAIL)), len(weights) - 1)
    last = min(int(np.searchsorted(np.cumsum(weights), count, "right")), len(weights) - 1)
    start, trimmed = descending[last], last // 10
    excesses = np.minimum(descending[:last], descending[trimmed]) - start
    total = weights[:last] @ excesses + _PRIOR_ANSWERS * _USUAL_LENGTH
    length = max(total / (weights[trimmed:last].sum() + _PRIOR_ANSWERS), _SHORTEST)
    largest = start + length * np.log(weights[:last].sum() + 2)
    return (
        largest + length * np.log(_FILES),
        largest + length,
        float(np.clip(1 / length, 1, _STEEPEST)),
    )


def _bound(values: Floats) -> float:
    """Return the largest value if many give it, as they give 100 per cent or 24 hours."""
    shared = (values == values.max(initial=0)).sum()
    if shared >= max(_LEAST_AT_BOUND, _SHARE_AT_BOUND * len(values)) and shared < len(values):
        return float(values.max())
    return np.inf


def is_amount(values: Floats) -> bool:
    """Guess whether an item has a unit that can be mistaken, unlike an age, a count or a score."""
    sizes = np.abs(values[np.abs(values) > 0])
    if not len(sizes):
        return False
    middle, high = np.quantile(sizes, [0.5, 0.9])
    return bool(high > 200 or (high > 3 * middle and (high > 100 or (sizes % 1).any())))
