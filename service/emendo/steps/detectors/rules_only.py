"""No model judges the values: only types and rules flag them, as in a Fellegi-Holt system."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.steps.findings import Findings
from emendo.steps.interface import Block, Detector, Setting


@dataclass(frozen=True)
class RulesOnly(Detector):
    default_imputation = "nearest_neighbour"
    step_options = frozenset()
    judges = False

    means: Floats  # weighted, over the values that are in no failed hard rule

    @classmethod
    def fit(cls, setting: Setting, block: Block) -> Self:
        weights = (~np.isnan(block.targets) & block.passing) * block.weights[:, None]
        sums, counts = (weights * np.nan_to_num(block.targets)).sum(axis=0), weights.sum(axis=0)
        return cls(sums / np.where(counts > 0, counts, np.nan))

    @property
    def served(self) -> Bools:
        return ~np.isnan(self.means)

    def detect(self, block: Block) -> Findings:
        return Findings.blank(*block.targets.shape)

    def predict(self, block: Block) -> Floats:
        return np.tile(self.means, (len(block.targets), 1))

    def describe(self, setting: Setting) -> dict[str, Any]:
        means = zip(setting.targets, self.means.tolist(), self.served, strict=True)
        return {"means": {target.name: mean for target, mean, served in means if served}}
