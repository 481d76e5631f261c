import numpy as np
import pytest

from emendo.methods.design_matrix import Form, Term, lay_out
from emendo.methods.irls import Estimator, m_estimate, residual_variance, weighted_median
from emendo.methods.psi import Psi


def line(records, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(records, 1))
    matrix = lay_out(Form(0, (Term(0),)), x, np.ones(records, bool)).matrix
    return matrix, x[:, 0], 1 + 2 * x[:, 0] + random.normal(size=records), random


@pytest.mark.parametrize("records", [1, 2, 7, 100, 30_001])
def test_a_weighted_median_is_the_median_of_copies(records):
    random = np.random.default_rng(records)
    values, copies = random.lognormal(size=records), random.integers(1, 5, records)
    assert weighted_median(values, copies.astype(float)) == np.median(np.repeat(values, copies))


def test_the_papers_recipe_is_followed_step_by_step():
    matrix, x, y, random = line(80)
    y[:4] += 30
    g, dense = random.uniform(1, 9, 80), np.column_stack([np.ones(80), x])
    w, scales = np.ones(80), [np.inf]
    while len(scales) < 3 or abs(1 - scales[-1] / scales[-2]) >= 0.01:
        e = y - dense @ np.linalg.solve(dense.T * g * w @ dense, dense.T * g * w @ y)
        scales.append(np.abs(e).mean())
        w = np.clip(1 - (e / (8 * scales[-1])) ** 2, 0, None) ** 2
    found = m_estimate(matrix, y, g, Estimator(Psi.TUKEY, 8, aad=True, tolerance=0.01))
    assert found.weights == pytest.approx(w)


@pytest.mark.parametrize("estimator", [Estimator(), Estimator(Psi.HUBER, 1.15, aad=True)])
def test_the_weighted_variance_is_that_of_normal_errors(estimator):
    matrix, _, y, _ = line(20_000)
    equal = np.ones(len(y))
    variance = residual_variance(m_estimate(matrix, y, equal, estimator), equal, estimator)
    assert variance == pytest.approx(1, abs=0.04)


def test_one_dominant_design_weight_does_not_collapse_the_scale():
    matrix, _, y, _ = line(40)
    assert m_estimate(matrix, y, np.r_[1e6, np.ones(39)], Estimator()).scale > 0.5
