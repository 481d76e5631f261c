"""Find replicate weights by their values, since every agency has its own names for them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from emendo.authoring.drafting import names
from emendo.authoring.drafting.profiles import Profile
from emendo.methods.arrays import Floats

LEAST_REPLICATES = 8
_SAME_TOTAL = 0.15  # the typical relative difference from the weight's total
_FOLLOWS = 0.7  # the correlation of the replicates' mean with the weight
_FAR, _MANY = 0.25, 0.4  # a relative change of a weight, and a share of the weights


def replicates_among(columns: Sequence[Profile]) -> dict[Profile, list[Profile]]:
    """Return each weight that has numbered replicates, with them."""
    complete = [c for c in columns if len(c.known) == len(c.cells) > 0]
    weights = [c for c in complete if c.is_called(names.ANY_WEIGHT) and c.known.min() >= 0]
    series = defaultdict(list)
    for column in complete:
        if any(map(str.isdigit, column.name)):
            series[names.words(column.name)].append(column)
    found: dict[Profile, list[Profile]] = defaultdict(list)
    for numbered in (each for each in series.values() if len(each) >= LEAST_REPLICATES):
        others = (weight for weight in weights if weight not in numbered)
        if weight := next((each for each in others if _replicate(numbered, each)), None):
            found[weight] += numbered
    return dict(found)


def _replicate(numbered: Sequence[Profile], weight: Profile) -> bool:
    """Repeated weighings also follow a `weight`, but they stay close to it."""
    full, values = weight.known, np.column_stack([column.known for column in numbered])
    means = values.mean(axis=1)
    if np.ptp(full) == 0 or np.ptp(means) == 0:
        return False
    return bool(
        np.median(np.abs(values.sum(axis=0) / full.sum() - 1)) < _SAME_TOTAL
        and np.corrcoef(means, full)[0, 1] > _FOLLOWS
        and _are_reweighted(values[full > 0] / full[full > 0, None])
    )


def _are_reweighted(factors: Floats) -> bool:
    """Each replicate of a jackknife drops some records. Other methods move many weights far."""
    return bool((factors == 0).any(axis=0).all() or np.mean(np.abs(factors - 1) > _FAR) > _MANY)
