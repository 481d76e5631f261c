"""Impute from a regression on the covariates and the last value."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools
from emendo.methods.draws import salt
from emendo.steps.findings import Note
from emendo.steps.imputers.item_model import ItemModel
from emendo.steps.imputers.residuals import Residual
from emendo.steps.interface import Block, Detector, Draw, Filled, Imputer, Setting


@dataclass(frozen=True)
class Regression(Imputer):
    step_options = frozenset({"covariates", "transform"})
    own_options = ("residual", "use_previous")
    fits_slopes = True

    models: tuple[ItemModel, ...]
    residual: Residual
    salt: int

    @classmethod
    def fit(cls, setting: Setting, block: Block, clean: Bools, detector: Detector) -> Self:
        residual = Residual.read(setting)
        models = tuple(
            ItemModel.fit(setting, block, clean, j, observed=residual is Residual.OBSERVED)
            for j in range(len(setting.targets))
        )
        return cls(models, residual, salt(setting.by))

    @property
    def is_random(self) -> bool:
        return self.residual is not Residual.NONE

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        filled = Filled.blank(*wanted.shape)
        for j in np.flatnonzero(wanted.any(axis=0)).tolist():
            rows = wanted[:, j].nonzero()[0]
            noise = self.residual.noise(block.keys[rows], draw, j, self.salt)
            filled.values[rows, j], lacking = self.models[j].predict(block, rows, j, noise)
            filled.notes[rows[lacking], j] = Note.MISSING_COVARIATE.value
        return filled
