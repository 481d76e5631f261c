"""The paper's tree, written slowly and plainly, and the data that the tests grow trees on."""

import numpy as np

from emendo.methods.robust_tree.binning import Covariate, bin_covariates
from emendo.methods.robust_tree.growing import Sample

COVARIATES = [Covariate(), Covariate(levels=6, ordered=False)]


def survey(seed, records=240, items=1):
    """Return a size with 30 values and a code with 6, and items that depend on both."""
    rng = np.random.default_rng(seed)
    size, code = rng.integers(0, 30, records), rng.integers(0, 6, records)
    values = size[:, None] / 10 + rng.normal(size=(6, items))[code]
    values += rng.normal(0, 0.5, values.shape) + 9 * (rng.random(values.shape) < 0.04)
    return np.column_stack([size, code]).astype(float), values


def sample_of(covariates, design=None, kinds=COVARIATES):
    design = np.ones(len(covariates)) if design is None else design
    return Sample(bin_covariates(covariates, kinds, 100, 1), kinds, design)


def biweight(distances):
    return np.clip(1 - (distances / 4.685) ** 2, 0, None) ** 2


def locate(values):
    centre = np.median(values)
    for _ in range(100):
        scale = np.median(np.abs(values - centre)) / 0.6745
        before, centre = centre, np.average(values, weights=biweight((values - centre) / scale))
        if abs(centre - before) < 1e-9:
            break
    return centre, scale


def node_weights(values):
    centre, scale = locate(values[:, 0])
    weights = biweight((values - centre) / scale)
    return weights / weights.mean()


def heterogeneity(values, weights):
    means = (weights * values).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    return (weights * (values - means) ** 2).sum()


def candidate_splits(covariates, values, weights):
    size, code = covariates.T
    yield from (size <= cut for cut in np.unique(size)[:-1])
    for item, own in zip(values.T, weights.T, strict=True):
        means = {
            level: np.average(item[code == level], weights=own[code == level])
            if own[code == level].any()
            else np.average(item, weights=own)
            for level in np.unique(code)
        }
        order = sorted(means, key=means.get)
        yield from (np.isin(code, order[:cut]) for cut in range(1, len(order)))


def split_once(leaves, covariates, values, weights, least):
    """Split the most heterogeneous leaf that can be split, and return its two children."""
    ranked = sorted(
        range(len(leaves)), key=lambda k: -heterogeneity(values[leaves[k]], weights[leaves[k]])
    )
    for position in ranked:
        y, w = values[leaves[position]], weights[leaves[position]]
        allowed = [
            left
            for left in candidate_splits(covariates[leaves[position]], y, w)
            if min(left.sum(), (~left).sum()) >= least
        ]
        if allowed:
            left = min(
                allowed, key=lambda s: heterogeneity(y[s], w[s]) + heterogeneity(y[~s], w[~s])
            )
            rows = leaves.pop(position)
            leaves += [rows[left], rows[~left]]
            return leaves[-2:]
    return []


def grow(covariates, values, most, least, weigh=node_weights):
    """Return the leaves, and every record's weights at each stage."""
    leaves, stages = [np.arange(len(values))], [weigh(values)]
    while len(leaves) < most and (
        children := split_once(leaves, covariates, values, stages[-1], least)
    ):
        stages.append(stages[-1].copy())
        for rows in children:
            stages[-1][rows] = weigh(values[rows])
    return leaves, np.array(stages)


def groups(leaves):
    return {frozenset(rows.tolist()) for rows in leaves}


def groups_by(nodes):
    return groups(np.flatnonzero(nodes == node) for node in np.unique(nodes))
