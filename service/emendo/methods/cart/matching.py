"""Find the donors with the fewest mismatching covariates, and draw one of them."""

from typing import NamedTuple

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints, Keys, Marks
from emendo.methods.cart.binning import MISSING, Bins, distinct_rows
from emendo.methods.cart.tree import ranges
from emendo.methods.routines import lean_kernel, routine


class Profiles(NamedTuple):
    """Donors sorted by node, then by each covariate, then by class, so that they form a trie."""

    parents: Ints  # of the nodes
    starts: Ints  # each node's first donor
    stops: Ints  # the donor that follows its whole branch
    bins: Bins  # donors x covariates
    classes: Ints
    # For each covariate and last the class: the next donor that differs there, or before there.
    skips: Bins


class Donors(NamedTuple):
    profiles: Profiles
    running: Floats  # the weight before each donor, and last the total
    rows: Ints
    keys: Keys
    by_key: Ints  # the donors in the order of their keys

    @classmethod
    def fit(
        cls,
        parents: Ints,
        nodes: Ints,
        bins: Bins,
        classes: Ints,
        weights: Floats,
        rows: Ints,
        keys: Keys,
    ) -> "Donors":
        table = np.column_stack([nodes, bins, classes])
        order = np.lexsort((keys, distinct_rows(table)[1]))
        table, count = table[order], len(order)
        differs = np.logical_or.accumulate(table[1:] != table[:-1], axis=1)[:, 1:]
        skips = np.full((count, bins.shape[1] + 1), count, np.int32)
        skips[:-1] = np.where(differs, np.arange(1, count)[:, None], count)
        skips = np.ascontiguousarray(np.minimum.accumulate(skips[::-1])[::-1])
        profiles = Profiles(
            parents, *ranges(parents, nodes[order]), bins[order], classes[order], skips
        )
        running = np.append(0.0, weights[order].cumsum())
        return cls(profiles, running, rows[order], keys[order], np.argsort(keys[order]))

    def find(self, keys: Keys) -> Ints:
        """Return the donor that has each key, or `MISSING`."""
        if not len(self.keys):
            return np.full(len(keys), MISSING)
        places = np.searchsorted(self.keys, keys, sorter=self.by_key)
        found = self.by_key[np.minimum(places, len(self.keys) - 1)]
        return np.where(self.keys[found] == keys, found, MISSING)

    def reweighted(self, factors: Floats) -> "Donors":
        return self._replace(running=np.append(0.0, (np.diff(self.running) * factors).cumsum()))

    def nearest(
        self, nodes: Ints, bins: Bins, allowed: Bools, keys: Keys, draws: Floats
    ) -> tuple[Ints, Marks]:
        """Draw each record's donor by weight among the nearest of an allowed class, never itself.

        A node without one is widened, which is marked with 1. A covariate that the record lacks
        is ignored; one that only the donor lacks is a mismatch.
        """
        points, widened = draws.copy(), np.zeros(len(nodes), np.uint8)
        _search(self.profiles, self.running, nodes, bins, allowed, self.find(keys), points, widened)
        donors = np.searchsorted(self.running, points, side="right") - 1
        return np.minimum(donors, len(self.keys) - 1), widened


@lean_kernel
def _search(
    profiles: Profiles,
    running: Floats,
    nodes: Ints,
    bins: Bins,
    allowed: Bools,
    selves: Ints,
    points: Floats,
    widened: Marks,
) -> None:
    """Turn each record's draw in `points` into the point of `running` at its donor, or -1."""
    for i in range(len(nodes)):
        draw = min(points[i], 1 - 1e-12)
        node, limit, goal, points[i] = nodes[i], 0, np.inf, -1.0
        while node >= 0:
            total, point = _scan(
                profiles, running, node, bins[i], allowed[i], selves[i], limit, goal
            )
            if point >= 0:
                points[i], widened[i] = point, node != nodes[i]
                break
            if total > 0:
                goal = total * draw
            elif limit < bins.shape[1]:
                limit += 1
            else:
                node, limit = profiles.parents[node], 0


@routine
def _scan(
    profiles: Profiles,
    running: Floats,
    node: int,
    record: Bins,
    allowed: Bools,
    own: int,
    limit: int,
    goal: float,
) -> tuple[float, float]:
    """Add up the donors within `limit` mismatches. Return the sum, and where it passed `goal`."""
    donor, total = profiles.starts[node], 0.0
    while donor < profiles.stops[node]:
        column, mismatches = 0, 0
        while column < len(record):
            if record[column] != MISSING and record[column] != profiles.bins[donor, column]:
                mismatches += 1
                if mismatches > limit:
                    break
            column += 1
        following = profiles.skips[donor, column]
        if column == len(record) and allowed[profiles.classes[donor]]:
            gap = running[own + 1] - running[own] if donor <= own < following else 0.0
            weight = running[following] - running[donor] - gap
            if total + weight > goal:
                point = running[donor] + (goal - total)
                return total, point + gap if gap > 0 and point >= running[own] else point
            total += weight
        donor = following
    return total, -1.0
