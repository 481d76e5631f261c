"""Give each gap its leaf's likeliest code or, with costs, its cheapest. Ties fall at random."""

from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.cart.binning import distinct_rows
from emendo.methods.cart.pools import Pool, class_weights, draw_classes, sum_by
from emendo.steps.categories.filling import Chosen, PoolImputer, as_classing, own_draws
from emendo.steps.categories.nodes import Batch
from emendo.steps.categories.priors_and_costs import Stakes
from emendo.steps.interface import Block, Detector, Draw, Filled

_TIE = 1e-9


@dataclass(frozen=True)
class Mode(PoolImputer):
    picks_likeliest = True
    variance_formula = "mode"

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        stakes = as_classing(detector).stakes

        def choose(batch: Batch) -> Chosen:
            pool = self.pools[batch.tree]
            weights, widened = class_weights(pool.cells, batch.nodes, batch.allowed)
            totals = np.bincount(pool.cells.classes, pool.cells.weights).astype(np.float64)
            weights *= stakes.factors(pool.codes, totals)
            losses = np.where(batch.allowed, _losses(weights, pool, batch.fills, stakes), np.inf)
            slack = _TIE * weights.sum(axis=1, keepdims=True)
            best = batch.allowed & (losses <= losses.min(axis=1, keepdims=True) + slack)
            return Chosen.without_donors(
                draw_classes(best * 1.0, own_draws(block, batch, draw)), widened
            )

        return self.fill(block, wanted, detector, choose)


def _losses(weights: Floats, pool: Pool, fills: Bools, stakes: Stakes) -> Floats:
    """Return the expected loss, up to a constant, of filling these targets from each class."""
    if not stakes.costs:
        examples, alike = distinct_rows(pool.codes[:, fills])
        return -sum_by(weights, alike, len(examples))[:, alike]
    losses = np.zeros(weights.shape)
    for target in np.flatnonzero(fills):
        codes, costs = pool.codes[:, target], stakes.costs[target]
        losses += np.einsum("nt,ti->ni", sum_by(weights, codes, len(costs)), costs)[:, codes]
    return losses
