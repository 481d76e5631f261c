"""The course of a search, thinned for forward plots."""

from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Floats, Ints
from emendo.methods.forward_search.steps import Step

_MOST_STEPS = 60
_FOLLOWED = 24


@dataclass(frozen=True)
class Trace:
    """One entry for each step that is kept. Distances are not squared."""

    sizes: Ints
    next_distances: Floats  # the (m + 1)-th smallest; at the last step, the largest
    cutoffs: Floats
    scales: Floats  # the determinant of the covariance, as one target's standard deviation
    coefficients: Floats  # steps x parameters x targets
    paths: Floats  # steps x some records, which are spread over the upper ranks of distance


class Recorder:
    def __init__(self, first: Step) -> None:
        count = len(first.distances)
        ranks = np.unique(count - np.rint(np.geomspace(1, count, _FOLLOWED)).astype(np.int64))
        self._followed = np.argsort(first.distances)[ranks]
        self._steps: dict[int, tuple[float, float, float, Floats, Floats]] = {}

    def add(self, step: Step, cutoff: float) -> None:
        rank = min(step.size, len(step.distances) - 1)
        self._steps[step.size] = (
            np.sqrt(np.partition(step.distances, rank)[rank]),
            np.sqrt(cutoff),
            np.exp(step.fit.log_determinant / (2 * len(step.fit.covariance))),
            step.fit.coefficients,
            np.sqrt(step.distances[self._followed]),
        )

    def trace(self, stop: int) -> Trace:
        """Keep steps from all over the search, and the one at which it stopped."""
        sizes = np.array(sorted(self._steps))
        kept = np.isin(sizes, (stop - 1, stop, stop + 1))
        kept[np.rint(np.linspace(0, len(sizes) - 1, _MOST_STEPS)).astype(np.int64)] = True
        columns = zip(*(self._steps[size] for size in sizes[kept]), strict=True)
        return Trace(sizes[kept], *map(np.array, columns))
