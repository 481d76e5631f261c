"""Small tables for the joint model, and short ways to fit and fill them."""

import numpy as np

from emendo.methods.draws import salt
from emendo.methods.joint import imputing
from emendo.methods.joint.encoding import Item
from emendo.methods.joint.fitting import fit_joint

ITEMS = [Item(), Item(), Item(), Item(3), Item(4, ordered=True)]


def persons(count, seed=0):
    """A size, an amount that is often zero, hours that heap, a category and an ordinal."""
    random = np.random.default_rng(seed)
    size, noise = random.normal(size=count), random.normal(size=(4, count))
    amount = np.exp(5 + size + 0.3 * noise[0]).round() * (size + noise[1] > -0.7)
    hours = np.where(random.random(count) < 0.5, 40, (35 + 8 * size + 4 * noise[2]).round())
    kind = np.digitize(np.abs(size) + 0.1 * noise[3], [0.4, 1.0])
    return np.column_stack([size, amount, hours, kind, np.digitize(size + noise[3], [-1, 0, 1])])


def with_gaps(values, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def keys_for(values, start=0):
    return np.arange(start, start + len(values), dtype=np.uint64)


def fit(values, items=None, weights=None, **options):
    items = items or [Item()] * values.shape[1]
    weights = np.ones(len(values)) if weights is None else weights
    return fit_joint(items, values, len(items), weights, keys_for(values), **options)


def guessed(fitted, values):
    gaps = np.isnan(values)
    return np.where(gaps, imputing.best_guess(fitted.model, values, gaps), values)


def drawn(fitted, values, imputation=0, keys=None):
    gaps, targets = np.isnan(values), range(values.shape[1])
    own = np.array([salt(j, imputation) for j in targets])
    salts = imputing.Salts(own, salt(imputation) if imputation else 0)
    keys = keys_for(values, 10**6) if keys is None else keys
    return np.where(gaps, imputing.draw(*fitted[:2], values, gaps, keys, salts)[0], values)
