"""Add to replicates the variance of non-response that a finite population correction removes.

It is the sum over respondents of f (1 - p) e^2, for inclusion probability f, response probability p
and weighted residual e (Shao and Steel, 1999). A census has no other variance.
"""

from dataclasses import dataclass

import numpy as np

from emendo.methods.arrays import Floats, Ints, Keys
from emendo.methods.draws import salt, uniforms


@dataclass(frozen=True)
class ResponseVariance:
    probabilities: Floats  # of each record's inclusion
    scales: Floats  # of each replicate
    keys: Keys  # of each record, for its draws
    seed: int

    def add(
        self,
        weights: list[Floats],
        factors: Floats,
        shares: Floats,
        classes: Ints,
        households: Ints | None,
    ) -> None:
        """Move each respondent's replicate weights up or down at random, keeping each class's sum.

        `weights` are the full sample's and then the replicates', after non-response. `factors` are
        the full sample's 1 / p, and `shares` what each record counts for in its class's sum.
        """
        full, keys = weights[0], self.keys
        variances = self.probabilities * (1 - 1 / np.maximum(factors, 1)) * (full > 0)
        if not variances.any():
            return
        if households is not None:
            least = np.full(households.max() + 1, keys.max())
            np.minimum.at(least, households, keys)
            keys = least[households]
        squares = sum(scale * w**2 for scale, w in zip(self.scales, weights[1:], strict=True))
        steps = np.divide(variances * full**2, squares, out=full * 0, where=variances > 0)
        steps, purpose = np.sqrt(np.minimum(steps, 0.99)), salt(self.seed, households is None)
        for k in range(1, len(weights)):
            moved = weights[k] * (1 + np.where(uniforms(keys, purpose + k) < 0.5, steps, -steps))
            wanted, found = (np.bincount(classes, w * shares)[classes] for w in (weights[k], moved))
            moved *= np.divide(wanted, found, out=np.ones(len(full)), where=found * shares > 0)
            weights[k] = moved
