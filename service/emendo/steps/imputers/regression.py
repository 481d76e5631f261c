"""Impute from a regression on the covariates and the last value."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools
from emendo.methods.draws import salt
from emendo.steps.findings import Note
from emendo.steps.imputers.item_model import ItemModel
from emendo.steps.imputers.predicting import Predicting, Residual
from emendo.steps.interface import Block, Detector, Draw, Filled, FitContext


@dataclass(frozen=True)
class Regression(Predicting):
    step_options = frozenset({"covariates", "transform"})
    own_options = ("residual", "use_previous")
    fits_slopes = True

    models: tuple[ItemModel, ...]

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        models = (ItemModel.fit(context, block, clean, j) for j in range(len(context.targets)))
        return cls(Residual.read(context), salt(context.by), tuple(models))

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        filled = Filled.blank(*wanted.shape)
        for j in np.flatnonzero(wanted.any(axis=0)).tolist():
            rows = wanted[:, j].nonzero()[0]
            noise = self.residual.noise(block.keys[rows], draw, j, self.salt)
            filled.values[rows, j], lacking = self.models[j].predict(block, rows, j, noise)
            filled.notes[rows[lacking], j] = Note.MISSING_COVARIATE.value
        return filled
