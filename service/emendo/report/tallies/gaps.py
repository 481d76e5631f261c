"""Which items are missing together, and how imputed values compare with the answers."""

from collections import Counter

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.report.tallies.scores import PointSample

MOST_PATTERNS = 20_000


class GapPatterns:
    """Counts the records with each set of missing items."""

    def __init__(self, items: int) -> None:
        self.complete = self.incomplete = 0
        self.is_exact = True
        """False once the rarest patterns have been dropped to save memory."""
        self._items = items
        self._counts: Counter[bytes] = Counter()

    def add(self, gaps: Bools) -> None:
        """Take a matrix of records by items."""
        some = gaps[gaps.any(axis=1)]
        self.incomplete += len(some)
        self.complete += len(gaps) - len(some)
        self._counts.update(map(bytes, np.packbits(some, axis=1)))
        if len(self._counts) > MOST_PATTERNS:
            self._counts = Counter(dict(self._counts.most_common(MOST_PATTERNS // 2)))
            self.is_exact = False

    def __len__(self) -> int:
        return len(self._counts)

    def commonest(self, most: int | None = None) -> tuple[Bools, Ints]:
        """Return patterns by items, and the records that have each."""
        ranked = self._counts.most_common(most)
        packed = np.frombuffer(b"".join(pattern for pattern, _ in ranked), np.uint8)
        bits = np.unpackbits(packed.reshape(len(ranked), (self._items + 7) // 8), axis=1)
        return bits[:, : self._items] > 0, np.array([count for _, count in ranked], np.int64)


class Distribution:
    """The exact mean and standard deviation of some values, and a random sample of them."""

    def __init__(self) -> None:
        self.count, self.mean, self._squares = 0, 0.0, 0.0
        self._sample = PointSample(3000, 0)

    def add(self, values: Floats) -> None:
        """Merge the batch's own mean and sum of squares into those so far."""
        if not len(values):
            return
        shift, share = float(values.mean()) - self.mean, len(values) / (self.count + len(values))
        self._squares += float(values.var()) * len(values) + shift * shift * self.count * share
        self.mean += shift * share
        self.count += len(values)
        self._sample.add(values, values)

    @property
    def deviation(self) -> float | None:
        return float(np.sqrt(self._squares / (self.count - 1))) if self.count > 1 else None

    @property
    def sample(self) -> Floats:
        return np.asarray(self._sample.points[0])
