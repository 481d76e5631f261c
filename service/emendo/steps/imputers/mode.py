"""Give each gap its leaf's likeliest code or, with costs, its cheapest. Ties fall at random."""

from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.cart.binning import distinct_rows
from emendo.methods.cart.pools import Pool, class_weights, draw_classes, sum_by
from emendo.steps.categories.filling import Chosen, PoolImputer, as_category_detector, own_draws
from emendo.steps.categories.nodes import GapGroup
from emendo.steps.categories.priors_and_costs import PriorsAndCosts
from emendo.steps.interface import Block, Detector, Draw, Filled

_TIE = 1e-9


@dataclass(frozen=True)
class Mode(PoolImputer):
    picks_likeliest = True
    variance_formula = "mode"

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        given = as_category_detector(detector).stakes

        def choose(group: GapGroup) -> Chosen:
            pool = self.pools[group.tree]
            weights, widened = class_weights(pool.cells, group.nodes, group.allowed)
            totals = np.bincount(pool.cells.classes, pool.cells.weights).astype(np.float64)
            weights *= given.factors(pool.codes, totals)
            losses = np.where(group.allowed, _losses(weights, pool, group.fills, given), np.inf)
            slack = _TIE * weights.sum(axis=1, keepdims=True)
            best = group.allowed & (losses <= losses.min(axis=1, keepdims=True) + slack)
            classes = draw_classes(best * 1.0, own_draws(block, group, draw))
            return Chosen.without_donors(classes, widened)

        return self.fill(block, wanted, detector, choose)


def _losses(weights: Floats, pool: Pool, fills: Bools, given: PriorsAndCosts) -> Floats:
    """Return the expected loss, up to a constant, of filling these targets from each class."""
    if not given.costs:
        examples, alike = distinct_rows(pool.codes[:, fills])
        return -sum_by(weights, alike, len(examples))[:, alike]
    losses = np.zeros(weights.shape)
    for target in np.flatnonzero(fills):
        codes, costs = pool.codes[:, target], given.costs[target]
        losses += np.einsum("nt,ti->ni", sum_by(weights, codes, len(costs)), costs)[:, codes]
    return losses
