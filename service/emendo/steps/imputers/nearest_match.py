"""Copy each gap's code from the respondent in its leaf with the fewest mismatching covariates."""

import math
from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.cart.binning import Bands
from emendo.methods.draws import salt, uniforms
from emendo.steps.categories.donors import DonorImputer
from emendo.steps.categories.features import Columns
from emendo.steps.categories.filling import Chosen
from emendo.steps.categories.nodes import Batch
from emendo.steps.interface import Block, Detector, Draw, Filled

# A number such as age is matched exactly. One such as income would never match, so it is banded.
_EXACT_VALUES = 128
_BANDS = 20
_POISSON_STEPS = np.cumsum([math.exp(-1) / math.factorial(count) for count in range(12)])


@dataclass(frozen=True)
class NearestMatch(DonorImputer):
    variance_formula = "nearest_neighbour"

    @classmethod
    def matching_bands(cls, columns: Columns, features: Floats) -> tuple[Bands, ...]:
        return columns.bands(features, _BANDS, _EXACT_VALUES)

    @property
    def is_random(self) -> bool:
        return True

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        """Each of several imputations matches against its own bootstrap sample of the donors."""

        def choose(batch: Batch) -> Chosen:
            donors = self.donors[batch.tree]
            if not draw.imputation:
                return self.nearest(donors, block, batch, draw)
            copies = np.searchsorted(_POISSON_STEPS, uniforms(donors.keys, salt(draw.purpose())))
            chosen = self.nearest(donors.reweighted(copies.astype(np.float64)), block, batch, draw)
            if (chosen.classes < 0).any():
                return chosen.otherwise(self.nearest(donors, block, batch, draw))
            return chosen

        return self.fill(block, wanted, detector, choose)
