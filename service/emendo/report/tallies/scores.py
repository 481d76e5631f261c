"""What the plots need of a file's values and scores, in a size that does not grow with it."""

import numpy as np

from emendo.methods.arrays import Bools, Floats


class PointSample:
    """A simple random sample of points, with a few of the furthest from the diagonal besides."""

    def __init__(self, size: int, furthest: int) -> None:
        self.seen = 0
        self._size, self._furthest = size, furthest
        self._random = np.random.default_rng(0)
        self._held = np.empty((3, 0))

    def add(self, x: Floats, y: Floats) -> None:
        self.seen += len(x)
        held = np.hstack([self._held, [x, y, self._random.random(len(x))]])
        if held.shape[1] > self._size + self._furthest:
            drawn = np.argpartition(held[2], self._size)[: self._size]
            far = np.argpartition(-np.abs(held[1] - held[0]), self._furthest)[: self._furthest]
            held = held[:, np.union1d(drawn, far)]
        self._held = held

    @property
    def points(self) -> Floats:
        """A row of x and a row of y."""
        return self._held[:2]


class ScatterTally:
    """Reported values, by expected ones."""

    def __init__(self) -> None:
        self.ordinary, self.flagged = PointSample(3000, 200), PointSample(800, 200)

    def add(self, expected: Floats, reported: Floats, flagged: Bools) -> None:
        known = np.isfinite(expected) & np.isfinite(reported)
        for sample, cells in ((self.ordinary, known & ~flagged), (self.flagged, known & flagged)):
            sample.add(expected[cells], reported[cells])


class ScoreBins:
    """The number and the sum of the scores above each threshold from 0 to 0.99."""

    THRESHOLDS = np.arange(100) / 100

    def __init__(self) -> None:
        self.count, self.sum = np.zeros((2, len(self.THRESHOLDS)))

    def add(self, scores: Floats) -> None:
        scores = scores[scores > 0]
        bins = np.searchsorted(self.THRESHOLDS, scores) - 1
        for sums, weights in ((self.count, None), (self.sum, scores)):
            sums += np.bincount(bins, weights, len(sums))[::-1].cumsum()[::-1]
