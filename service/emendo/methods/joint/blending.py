"""Combine the normal's and the trees' predictions, with weights fitted out of fold (Breiman, 1996).

The weights are shrunk toward an even blend, which is all that a small file gets.
"""

import numpy as np
from scipy.optimize import nnls

from emendo.methods.arrays import Floats, Ints
from emendo.methods.joint.normal import MOST_LEVERAGE, RIDGE

# The prior's precision: a weight is believed to lie within about 0.2 of its prior.
PRIOR = 25.0
# Every level keeps this much of its share in the file, whatever the trees say.
FLOOR = 0.01


def blend_numbers(candidates: Floats, truth: Floats, weights: Floats, prior: Floats) -> Floats:
    """Return the non-negative weights of the candidates with the least squared error."""
    shares = weights / weights.sum()
    roots = np.sqrt(shares / (shares @ shares))
    # The best candidate sets the scale of the error, so an exact one is not diluted.
    misses = np.column_stack([candidates, candidates @ prior]) - truth[:, None]
    penalty = np.sqrt(PRIOR * (shares @ misses**2).min() + 1e-18) * np.eye(len(prior))
    design = np.vstack([candidates * roots[:, None], penalty])
    return np.asarray(nnls(design, np.concatenate([truth * roots, penalty @ prior]))[0])


def unshrink(features: Floats, misses: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress a blend's misses on the features.

    Trees shrink weak effects. That suits a guess, but draws would weaken those relations, and bias
    a mean wherever the gaps depend on them. Return the intercept and slopes, the residuals, and the
    residuals as if each record had been left out.
    """
    design, shares = np.column_stack([np.ones(len(features)), features]), weights / weights.sum()
    ridge = RIDGE * (shares @ shares) * np.eye(design.shape[1])
    influence = np.linalg.solve((design.T * shares) @ design + ridge, design.T * shares)
    slopes, leverages = influence @ misses, (design * influence.T).sum(axis=1)
    residuals = misses - design @ slopes
    return slopes, residuals, residuals / (1 - np.minimum(leverages, MOST_LEVERAGE))


def calibrated(centres: Floats, truth: Floats, weights: Floats) -> Floats:
    """Rescale donors' predictions so that those at any level have that value on average.

    The few trees that left a donor out add noise. Donors with high predictions then have values
    below them, and matching would pull every draw toward the mean.
    """
    centred = centres - np.average(centres, weights=weights)
    slope = float((weights * centred) @ (truth - centres) / ((weights * centred) @ centred + 1e-12))
    return np.asarray(centres + min(max(slope, -0.5), 0.0) * centred)


def blend_levels(
    leaves: Floats, linear: Floats, shares: Floats, codes: Ints, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fit a conditional logit to the trees' and the normal's evidence, records by levels.

    Return its two slopes, each level's intercept, and the fitted probabilities.
    """
    seen = shares > 0
    log_shares = np.log(np.where(seen, shares, 1.0))
    log_leaves = np.log(np.where(seen, leaves + FLOOR * shares, 1.0))
    evidence = np.stack([log_leaves - log_shares, linear])
    weights = weights * weights.sum() / (weights @ weights)
    observed = np.bincount(codes, weights, len(shares))
    own = evidence[:, np.arange(len(codes)), codes] @ weights
    prior = np.array([0.8, 0.1])
    slopes, intercepts = prior, np.where(seen, log_shares, -np.inf)

    def probabilities() -> Floats:
        logits = np.tensordot(slopes, evidence, 1) + intercepts
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    for _ in range(10):
        fitted = probabilities()
        means = (evidence * fitted).sum(axis=2)
        centred = ((evidence - means[:, :, None]) * np.sqrt(fitted * weights[:, None])).reshape(
            2, -1
        )
        gradient = own - means @ weights - PRIOR / 4 * (slopes - prior)
        step = np.linalg.solve(centred @ centred.T + PRIOR / 4 * np.eye(2), gradient)
        slopes = np.maximum(slopes + step / max(1.0, 2 * np.abs(step).max()), 0.0)
        intercepts = intercepts + np.log((observed + 0.5) / (weights @ probabilities() + 0.5))
    return slopes, intercepts - slopes[0] * log_shares, probabilities()
