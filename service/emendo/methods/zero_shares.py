"""The share of zeros among records like a given one, from a small least-squares tree.

The covariates that predict a zero are seldom those that predict the size of the other values, so
zeros have a tree of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.psi import Psi
from emendo.methods.robust_tree.binning import Covariate, bin_covariates
from emendo.methods.robust_tree.growing import Growth, Sample, grow
from emendo.methods.robust_tree.location import Estimator
from emendo.methods.robust_tree.shape import Shape, subtree_sums

_MOST_LEAVES = 32
_LEAST_LEAF, _LEAST_LEAF_SHARE = 10, 0.01
_BINS, _LEAST_LEVEL = 100, 5


@dataclass(frozen=True)
class ZeroShares:
    shape: Shape
    shares: Floats  # by node

    @classmethod
    def fit(
        cls,
        zero: Bools,
        predictors: Floats,
        covariates: Sequence[Covariate],
        weights: Floats,
        amounts: Floats,
    ) -> Self:
        """`weights` are positive. `amounts` is the size of each record's value, if not a zero.

        A node's share is one of the amounts, not of the records. Small units have most zeros, so a
        share of records would take too much from the large ones, and from the total.
        """
        weights = weights / weights.mean()
        binned = bin_covariates(predictors, covariates, _BINS, _LEAST_LEVEL)
        growth = Growth(_MOST_LEAVES, max(_LEAST_LEAF, int(_LEAST_LEAF_SHARE * len(zero))))
        sample, estimator = Sample(binned, covariates, weights), Estimator(Psi.LEAST_SQUARES)
        shape = grow(zero.astype(np.float64), sample, estimator, growth).shape
        parents, nodes = shape.parents(0), shape.descend(predictors)[:, 0]
        sized = weights * np.fmax(amounts, 1e-100)  # where no amount is known, records count alike
        zeros, totals = (subtree_sums(parents, nodes, own) for own in (sized * zero, sized))
        return cls(shape, zeros / totals)

    def of(self, predictors: Floats) -> Floats:
        return np.asarray(self.shares[self.shape.descend(predictors)[:, 0]])
