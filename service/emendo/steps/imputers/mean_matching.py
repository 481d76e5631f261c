"""Impute from one of the donors whose predicted value is nearest to the record's (Little, 1988)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Ints
from emendo.methods.donors import Recipients
from emendo.methods.draws import salt
from emendo.methods.prediction import Noise
from emendo.steps.imputers.copying import Choice, Chooser, linked_groups
from emendo.steps.imputers.item_model import ItemModel
from emendo.steps.imputers.matching import Matching, indexed_pool
from emendo.steps.imputers.predicting import Residual
from emendo.steps.interface import Block, Detector, Draw, FitContext


@dataclass(frozen=True)
class PredictiveMeanMatching(Matching):
    models: tuple[ItemModel, ...]  # of each pool's first target
    salt: int

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        models, indexed = [], []
        for targets, members in linked_groups(context, block, clean):
            first = int(targets[0])
            models.append(ItemModel.fit(context, block, clean, first, drop_terms=True))
            means, _ = models[-1].predict(block, members, first, Noise(block.keys, None, None))
            # Donors too few for any regression are all equally near.
            kept = ~np.isnan(means) | np.isnan(means).all() | (not context.by)
            points, coded = np.nan_to_num(means[kept, None]), np.zeros(1, np.bool_)
            indexed.append(indexed_pool(block, clean, targets, members[kept], points, coded, 0))
        return cls.of(context, indexed, 5, tuple(models), salt(context.by))

    def chooser(self, block: Block, detector: Detector, draw: Draw) -> Chooser:
        def choose(number: int, rows: Ints, recipients: Recipients) -> Choice:
            first = int(self.pools[number].targets[0])
            noise = Residual.NONE.noise(recipients.keys, draw, first, self.salt)
            means, lacking = self.models[number].predict(block, rows, first, noise)
            return self.nearest(number, means[:, None], lacking, recipients)

        return choose
