"""Choose the items that predict each item, so that the cost of an item is bounded.

In a questionnaire of ordinary length all items predict each other, and share one set. In a long
one, or for an item with few values, a set is chosen by forward selection.
"""

import math

import numpy as np

from emendo.methods.arrays import Floats, Ints

MOST_SHARED_COLUMNS, MOST_CHOSEN_COLUMNS = 96, 48
_VALUES_PER_COLUMN = 3
_CANDIDATES = 200


def predictor_sets(columns: Floats, widths: Ints, counts: Ints, targets: int) -> list[Ints]:
    """Return each target's set, which holds the target too.

    `columns` are those of all items for a sample of records, and `counts` are the items' values.
    """
    # Leaving out the sparsest items may leave few enough columns for the others to share.
    by_count = np.argsort(-counts, kind="stable")
    shared = by_count[counts[by_count] >= _VALUES_PER_COLUMN * np.cumsum(widths[by_count])]
    if len(shared) < np.count_nonzero(counts >= counts.max() / 2) or (
        widths[shared].sum() > MOST_SHARED_COLUMNS
    ):
        shared = shared[:0]
    if np.isin(np.arange(targets), shared).all():
        return [np.sort(shared)] * targets
    filled = np.nan_to_num(columns)
    products = filled.T @ filled
    sizes = np.sqrt(np.maximum(products.diagonal(), 1e-12))
    correlations = products / sizes / sizes[:, None]
    return [
        np.sort(shared) if j in shared else _selected(correlations, widths, j, counts, len(filled))
        for j in range(targets)
    ]


def _selected(correlations: Floats, widths: Ints, item: int, counts: Ints, records: int) -> Ints:
    """Add the item that explains most of what is left, while that is more than chance would.

    Gaps stand at the mean in the correlations, so a second item that says the same as one that is
    often missing is still worth adding.
    """
    owners = np.repeat(np.arange(len(widths)), widths)
    own = np.flatnonzero(owners == item)
    strengths = np.where(owners == item, -1.0, (correlations[own] ** 2).max(axis=0))
    strongest = owners[np.argsort(-strengths, kind="stable")[:_CANDIDATES]]
    kept = np.flatnonzero(np.isin(owners, [item, *strongest]))
    owners, cross = owners[kept], correlations[np.ix_(own, kept)]
    left = correlations[kept, kept]
    own, factors = np.flatnonzero(owners == item), np.zeros((0, len(kept)))
    room = min(MOST_CHOSEN_COLUMNS, counts[item] // _VALUES_PER_COLUMN + len(own)) - len(own)
    by_chance = 2 * math.log(len(correlations) * len(own) + 1)
    chosen, is_open = [item], (owners != item) & (counts[owners] >= 2 * _VALUES_PER_COLUMN)
    while (is_open := is_open & (widths[owners] <= room) & (left > 1e-6)).any():
        shares = cross**2 / np.maximum(left, 1e-6) / np.maximum(left[own, None], 1e-6)
        gains = np.where(is_open, shares.max(axis=0), 0.0)
        best = int(gains.argmax())
        if -records * math.log1p(-min(gains[best], 1 - 1e-12)) < by_chance:
            break
        chosen.append(int(owners[best]))
        room -= widths[owners[best]]
        is_open &= owners != owners[best]
        for c in np.flatnonzero(owners == owners[best]):
            if left[c] > 1e-6:
                factor = correlations[kept[c], kept] - factors[:, c] @ factors
                factor /= math.sqrt(left[c])
                factors = np.vstack([factors, factor])
                cross, left = cross - np.outer(factor[own], factor), left - factor**2
    return np.sort(chosen)
