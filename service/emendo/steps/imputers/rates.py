"""What ratio and historic imputation share: a value is a rate times something that is known."""

import numpy as np

from emendo.methods.arrays import Bools, Floats
from emendo.methods.prediction import Noise
from emendo.methods.ratios import Rate
from emendo.steps.interface import Block

LEAST_PAIRS = 5


def reported_twice(block: Block, clean: Bools, target: int) -> Bools:
    """Return the records whose change since the last period a fit may learn from."""
    known = clean[:, target] & block.previous_reported[:, target] & (block.weights > 0)
    return np.asarray(known & (block.previous[:, target] >= 0))


def apply_rate(rate: Rate, sizes: Floats, noise: Noise) -> Floats:
    """Return rate x size, with the noise.

    If no respondent is negative, a negative draw becomes 0. All draws are then scaled to keep their
    mean, which cutting them off alone would raise.
    """
    ratio, factor = rate.ratio, 1.0
    if noise.parameters is not None:
        change, factor = rate.scatter.posterior(noise.parameters)
        ratio += change[0]
    if noise.residuals is None:
        return ratio * sizes
    errors = rate.scatter.errors(noise.keys, noise.residuals)
    means, units = ratio * sizes, factor * np.sqrt(np.abs(sizes))
    draws = means + units * errors
    if not rate.signed:
        cut = sizes > 0
        means, units = np.maximum(means[cut], 0), units[cut]
        raised = units * rate.scatter.mean_above_zero(means / units)
        draws[cut] = np.maximum(draws[cut], 0) * means / np.where(raised > 0, raised, np.inf)
    return np.asarray(draws)
