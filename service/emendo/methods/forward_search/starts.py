"""The ways to choose the first subset. Each returns the first step of a search."""

import numpy as np

from emendo.methods.arrays import Bools, Floats, Ints
from emendo.methods.design_matrix import Layout
from emendo.methods.forward_search.steps import Search, Step, mahalanobis, whitened
from emendo.methods.irls import Estimator, m_estimate
from emendo.methods.least_squares import residuals
from emendo.methods.trimmed import (
    Sampler,
    least_trimmed_squares,
    minimum_covariance_determinant,
    smallest,
)

_SAMPLE = 2000


def trimmed(search: Search, layout: Layout, sampler: Sampler, size: int) -> Step:
    """Start from least trimmed squares, and for several targets the MCD of their residuals."""
    coefficients = np.column_stack(
        [least_trimmed_squares(layout, response, sampler) for response in search.responses.T]
    )
    errors = residuals(search.matrix, search.responses, coefficients)
    if search.targets == 1:
        distances = np.abs(errors[:, 0])
    else:
        distances = minimum_covariance_determinant(errors, sampler)
    return search.fit(smallest(distances, size), coefficients)


def m_estimated(search: Search, size: int) -> Step:
    """Start as the papers do, from Tukey's biweight after least squares."""
    equal = np.ones(search.records)
    fits = [m_estimate(search.matrix, column, equal, Estimator()) for column in search.responses.T]
    scores = np.column_stack([fit.residuals / fit.scale for fit in fits])
    weights = np.min([fit.weights for fit in fits], axis=0)
    covariance = (scores * weights[:, None]).T @ scores / max(weights.sum(), 1.0)
    distances = mahalanobis(scores, covariance + 1e-9 * np.eye(search.targets))
    coefficients = np.column_stack([fit.coefficients for fit in fits])
    return search.fit(smallest(distances, size), coefficients)


def single_linkage(search: Search, layout: Layout, sampler: Sampler, size: int) -> Step:
    """Cluster the records on their numbers, and set aside the clusters that join last."""
    from scipy.cluster.hierarchy import linkage

    rows = sampler.sample(_SAMPLE)
    numbers = [t + 1 for t, term in enumerate(layout.design.form.terms) if not term.levels]
    points = np.column_stack([search.matrix.values[rows][:, numbers], search.responses[rows]])
    points -= points.mean(axis=0)
    covariance = points.T @ points
    covariance += np.diag(1e-9 * covariance.diagonal() + 1e-300)
    order = _from_core_outward(linkage(whitened(points, covariance), "single"))
    core = search.fit(_marked(search, rows[order[: size * len(rows) // search.records]]))
    return core if core.size == size else search.advance(core, size)


def random(search: Search, sampler: Sampler, count: int) -> Step:
    """Search from several random subsets up to half of the records, and keep the tightest half."""
    rows = sampler.sample(max(_SAMPLE, 10 * search.fewest))
    trial = Search(search.matrix.take(rows), search.responses[rows], search.atkinson)

    def grown(subset: Ints) -> Step:
        step = trial.fit(_marked(trial, subset))
        while step.size < trial.half:
            step = trial.advance(step, min(step.size + 1 + step.size // 8, trial.half))
        return step

    subsets = sampler.subsets(count, len(rows), search.fewest)
    best = min(map(grown, subsets), key=lambda step: step.fit.log_determinant)
    step = search.fit(_marked(search, rows[best.inside]), best.fit.coefficients)
    return step if step.size == search.half else search.advance(step, search.half)


def _marked(search: Search, rows: Ints) -> Bools:
    marked = np.zeros(search.records, np.bool_)
    marked[rows] = True
    return marked


def _from_core_outward(merges: Floats) -> Ints:
    """Order the points of a cluster tree so that the smaller side of each merge comes later."""
    count = len(merges) + 1
    sizes = np.concatenate([np.ones(count), merges[:, 3]])
    order, waiting = [], [2 * count - 2]
    while waiting:
        node = waiting.pop()
        if node < count:
            order.append(node)
        else:
            waiting += sorted(map(int, merges[node - count, :2]), key=lambda side: sizes[side])
    return np.array(order)
