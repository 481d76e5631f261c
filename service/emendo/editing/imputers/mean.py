"""Impute the value that the step's method expects."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.editing.contract import Block, Detector, Draw, Filled, Imputer, Setting
from emendo.editing.imputers.number_options import accept_only
from emendo.methods.arrays import Bools, Floats


@dataclass(frozen=True)
class Mean(Imputer):
    # The plain mean of a target with too few values for the method, if no wider class exists.
    spare: Floats

    @classmethod
    def fit(cls, setting: Setting, block: Block, clean: Bools, detector: Detector) -> Self:
        accept_only(setting, "mean")
        spare = np.full(len(setting.targets), np.nan)
        for j in np.flatnonzero(~detector.served & (not setting.by)):
            if (weights := block.weights[clean[:, j]]).any():
                spare[j] = np.average(block.targets[clean[:, j], j], weights=weights)
        return cls(spare)

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        filled = Filled.blank(*wanted.shape)
        means = detector.predict(block)
        np.copyto(filled.values, np.where(np.isnan(means), self.spare, means), where=wanted)
        return filled
