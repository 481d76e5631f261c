"""An imputer of categories that keeps its respondents one by one."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.cart.binning import MISSING, Bands, locate_columns
from emendo.methods.cart.matching import Donors
from emendo.methods.draws import salt
from emendo.steps.categories.features import Columns
from emendo.steps.categories.filling import Chosen, PoolImputer, as_classing, own_draws
from emendo.steps.categories.nodes import Batch
from emendo.steps.interface import Block, Detector, Draw, Setting


@dataclass(frozen=True)
class DonorImputer(PoolImputer):
    uses_donors = True

    matched: Ints  # the columns of the features that donors are matched on
    bands: tuple[Bands, ...]
    donors: tuple[Donors, ...]  # for each of the detector's trees

    @classmethod
    @abstractmethod
    def matching_bands(cls, columns: Columns, features: Floats) -> tuple[Bands, ...]:
        """Return the bands of every predictor, or of none if donors are not matched."""

    @classmethod
    def fit(cls, setting: Setting, block: Block, clean: Bools, detector: Detector) -> Self:
        classing = as_classing(detector)
        features = classing.columns.read_for_fit(block, clean)
        pools = classing.fit_pools(features, block.weights)
        bands = cls.matching_bands(classing.columns, features)
        matched, donors = classing.columns.predictors[: len(bands)], []
        for tree, pool in enumerate(pools):
            classes = pool.classes_of(classing.codes_for(tree, features))
            rows = np.flatnonzero(classes != MISSING)
            records = features[rows]
            nodes = classing.locate(tree, records)[0]
            bins = locate_columns(bands, records[:, matched])
            identity = block.weights[rows], block.rows[rows], block.keys[rows]
            donors.append(Donors.fit(pool.cells.parents, nodes, bins, classes[rows], *identity))
        return cls(pools, salt(setting.by), matched, bands, tuple(donors))

    def nearest(self, donors: Donors, block: Block, batch: Batch, draw: Draw) -> Chosen:
        bins = locate_columns(self.bands, batch.features[:, self.matched])
        keys, draws = block.keys[batch.rows], own_draws(block, batch, draw)
        found, widened = donors.nearest(batch.nodes, bins, batch.allowed, keys, draws)
        classes = np.where(found == MISSING, MISSING, donors.profiles.classes[found])
        return Chosen(classes, widened, donors.rows[found])
