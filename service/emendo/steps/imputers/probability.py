"""Draw each gap's code from the respondents' shares in its leaf."""

from collections.abc import Callable
from dataclasses import dataclass

from emendo.methods.arrays import Bools, Floats
from emendo.methods.cart.pools import class_weights, draw_classes
from emendo.methods.draws import salt
from emendo.steps.categories.filling import Chosen, PoolImputer, own_draws
from emendo.steps.categories.nodes import GapGroup
from emendo.steps.interface import Block, Detector, Draw, Filled


@dataclass(frozen=True)
class Probability(PoolImputer):
    variance_formula = "probability"
    is_random = True

    def impute(self, block: Block, wanted: Bools, detector: Detector, draw: Draw) -> Filled:
        return self.invert(block, wanted, detector, draw, lambda b: own_draws(block, b, draw))

    def invert(
        self,
        block: Block,
        wanted: Bools,
        detector: Detector,
        draw: Draw,
        draws_of: Callable[[GapGroup], Floats],
    ) -> Filled:
        """Turn uniform draws into codes. Each of several imputations draws the shares afresh."""
        pools = list(self.pools)
        if draw.imputation and wanted.any():
            pools = [p.resampled(salt(draw.purpose(), self.stream, t)) for t, p in enumerate(pools)]

        def choose(group: GapGroup) -> Chosen:
            weights, widened = class_weights(pools[group.tree].cells, group.nodes, group.allowed)
            return Chosen.without_donors(draw_classes(weights, draws_of(group)), widened)

        return self.fill(block, wanted, detector, choose)
