"""No model judges the values: only types and rules flag them, as in a Fellegi-Holt system."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.steps.interface import Block, Detector, FitContext


@dataclass(frozen=True)
class RulesOnly(Detector):
    default_imputation = "nearest_neighbour"
    step_options = frozenset()
    judges = False

    means: Floats  # weighted, over the values that are in no failed hard rule

    @classmethod
    def fit(cls, context: FitContext, block: Block) -> Self:
        weights = (~np.isnan(block.targets) & block.passing) * block.weights[:, None]
        sums, counts = (weights * np.nan_to_num(block.targets)).sum(axis=0), weights.sum(axis=0)
        return cls(sums / np.where(counts > 0, counts, np.nan))

    @property
    def has_fit(self) -> Bools:
        return ~np.isnan(self.means)

    def predict(self, block: Block) -> Floats:
        return np.tile(self.means, (len(block.targets), 1))

    def describe(self, context: FitContext) -> dict[str, Any]:
        means = zip(context.names, self.means.tolist(), self.has_fit, strict=True)
        return {"means": {name: mean for name, mean, has_fit in means if has_fit}}
