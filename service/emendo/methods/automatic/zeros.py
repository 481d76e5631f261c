"""A first guess at which zeros are errors, which EM alone cannot make.

Wrong zeros occur in every item, and in large firms as often as in small ones. So the guess compares
"the item is never truly zero" with "it has true zeros, at a rate that may depend on size".
"""

import numpy as np

from emendo.methods.arrays import Bools, Floats

_ERROR_RATES = np.geomspace(1e-5, 0.03, 17)
_ERROR_PRIOR = np.where(_ERROR_RATES < 3e-4, 3.0, 1.0)
_TRUE_RATES = np.append(0, np.geomspace(2e-4, 0.9, 24))
# The prior of the true rates among the smaller and the larger records. At [0, 0] there are none.
_STEPS = np.subtract.outer(np.arange(25), np.arange(25))
_TRUE_PRIOR = np.exp(-np.abs(_STEPS - 2) / 3)
_TRUE_PRIOR[0, 0] = 0.6 * _TRUE_PRIOR.sum()


def guess_wrong_zeros(targets: Floats, larger: Bools) -> tuple[float, Floats]:
    """Return the rate of wrong zeros, and each item's chance of having no true ones.

    `larger` marks the answers that are expected to be in their item's upper half.
    """
    active = (np.abs(targets) > 0).any(axis=1, keepdims=True) | (targets.shape[1] == 1)
    answered = ~np.isnan(targets) & active
    rates = 1 - np.outer(1 - _ERROR_RATES, 1 - _TRUE_RATES)
    halves = []
    for half in (answered & ~larger, answered & larger):
        zeros = (half & (targets == 0)).sum(axis=0)[:, None, None]
        others = half.sum(axis=0)[:, None, None] - zeros
        logs = zeros * np.log(rates) + others * np.log1p(-rates)
        halves.append(np.exp(logs - logs.max(axis=(1, 2), keepdims=True)))
    evidence = ((halves[0] @ _TRUE_PRIOR) * halves[1]).sum(axis=2) + 1e-300  # items x error rates
    logs = np.log(evidence).sum(axis=0) + np.log(_ERROR_PRIOR)
    posterior = np.exp(logs - logs.max())
    posterior /= posterior.sum()
    never = _TRUE_PRIOR[0, 0] * halves[0][..., 0] * halves[1][..., 0] / evidence
    return float(posterior @ _ERROR_RATES), never @ posterior
