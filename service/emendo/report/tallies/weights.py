"""The weights after each stage."""

from collections.abc import Sequence

import numpy as np

from emendo.methods.arrays import Floats
from emendo.report.tallies.scores import PointSample
from emendo_client.columns import (
    FINAL_WEIGHT,
    NONRESPONSE_WEIGHT,
    OUTLIER_WEIGHT,
    WINSORISED_WEIGHT,
)

STAGES = {
    NONRESPONSE_WEIGHT: "After non-response",
    OUTLIER_WEIGHT: "After outliers",
    WINSORISED_WEIGHT: "After winsorisation",
    FINAL_WEIGHT: "Final",
}
"""The columns that `CalibrateWeights` can write, in order, with their titles."""


class WeightTally:
    """Each array has an entry for the design weights and then one for each stage.

    As in a weight set's own summary, records of weight 0 are left out.
    """

    def __init__(self, columns: Sequence[str]) -> None:
        self.titles = ["Design", *(STAGES[column] for column in columns)]
        self.records, self.sums, self._squares = np.zeros((3, len(self.titles)))
        self.least = np.full(len(self.titles), np.inf)
        self.greatest = -self.least
        self.sample = PointSample(3000, 200)

    @property
    def adjusted(self) -> bool:
        return len(self.titles) > 1

    def add(self, weights: Floats) -> None:
        counted = weights != 0
        self.records += counted.sum(axis=1)
        self.sums += weights.sum(axis=1)
        self._squares += (weights**2).sum(axis=1)
        self.least = np.minimum(self.least, weights.min(axis=1, where=counted, initial=np.inf))
        most = weights.max(axis=1, where=counted, initial=-np.inf)
        self.greatest = np.maximum(self.greatest, most)
        self.sample.add(weights[0], weights[-1])

    @property
    def design_effects(self) -> Floats:
        """Kish's n sum(w^2) / sum(w)^2."""
        effects: Floats = self.records * self._squares / np.where(self.sums, self.sums, np.nan) ** 2
        return effects
