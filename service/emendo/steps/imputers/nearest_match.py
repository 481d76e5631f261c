"""Copy each gap's code from the respondent in its leaf with the fewest mismatching covariates."""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from emendo.methods.arrays import Bools, Ints
from emendo.methods.cart.binning import MISSING, Bands, locate_columns
from emendo.methods.cart.matching import Donors
from emendo.methods.draws import salt, uniforms
from emendo.steps.categories.filling import Chosen, PoolImputer, as_category_detector, own_draws
from emendo.steps.categories.nodes import GapGroup
from emendo.steps.interface import Block, Detector, Draw, Filled, FitContext

# A number such as age is matched exactly. One such as income would never match, so it is banded.
_EXACT_VALUES = 128
_BANDS = 20
_POISSON_STEPS = np.cumsum([math.exp(-1) / math.factorial(count) for count in range(12)])


@dataclass(frozen=True)
class NearestMatch(PoolImputer):
    uses_donors = True
    variance_formula = "nearest_neighbour"
    is_random = True
    matches_covariates: ClassVar[bool] = True  # if not, all donors of a node are equally near

    matched: Ints  # the columns of the features that donors are matched on
    bands: tuple[Bands, ...]
    donors: tuple[Donors, ...]  # for each of the detector's trees

    @classmethod
    def fit(cls, context: FitContext, block: Block, clean: Bools, detector: Detector) -> Self:
        sorter = as_category_detector(detector)
        columns, features = sorter.columns, sorter.columns.read_for_fit(block, clean)
        pools = sorter.fit_pools(features, block.weights)
        bands = columns.bands(features, _BANDS, _EXACT_VALUES) if cls.matches_covariates else ()
        matched, donors = columns.predictors[: len(bands)], []
        for tree, pool in enumerate(pools):
            classes = pool.classes_of(sorter.codes_for(tree, features))
            rows = np.flatnonzero(classes != MISSING)
            records = features[rows]
            nodes = sorter.locate(tree, records)[0]
            bins = locate_columns(bands, records[:, matched])
            identity = block.weights[rows], block.rows[rows], block.keys[rows]
            donors.append(Donors.fit(pool.cells.parents, nodes, bins, classes[rows], *identity))
        return cls(pools, salt(context.by), matched, bands, tuple(donors))

    def nearest(self, donors: Donors, block: Block, group: GapGroup, draw: Draw) -> Chosen:
        bins = locate_columns(self.bands, group.features[:, self.matched])
        keys, draws = block.keys[group.rows], own_draws(block, group, draw)
        found, widened = donors.nearest(group.nodes, bins, group.allowed, keys, draws)
        classes = np.where(found == MISSING, MISSING, donors.profiles.classes[found])
        return Chosen(classes, widened, donors.rows[found])

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        """Each of several imputations matches against its own bootstrap sample of the donors."""

        def choose(group: GapGroup) -> Chosen:
            donors = self.donors[group.tree]
            if not draw.imputation:
                return self.nearest(donors, block, group, draw)
            copies = np.searchsorted(_POISSON_STEPS, uniforms(donors.keys, salt(draw.purpose())))
            chosen = self.nearest(donors.reweighted(copies.astype(np.float64)), block, group, draw)
            if (chosen.classes < 0).any():
                return chosen.otherwise(self.nearest(donors, block, group, draw))
            return chosen

        return self.fill(block, wanted, detector, choose)
