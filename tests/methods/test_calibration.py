from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from emendo.methods import calibration
from emendo.methods.calibration import DISTANCES, Distance, Problem, calibrate


def random_problem(seed, shift):
    """Redundant margins and a skewed number, with totals that need ratios `shift` from 1."""
    rng = np.random.default_rng(seed)
    n = 120
    codes = [np.eye(k)[rng.integers(0, k, n)] for k in (2, 5, 7)]
    design = np.hstack([*codes, np.exp(rng.normal(8, 2, (n, 1))), rng.normal(size=(n, 1))])
    weights = np.exp(rng.normal(2, 1, n))
    ratios = np.exp(shift * (design[:, :14] @ rng.normal(size=14)))
    low, high = np.full(n, 0.6), np.full(n, 1.6)
    distance = Distance(DISTANCES[seed % 3], 0.6, 1.6)
    totals = (weights * ratios) @ design
    return Problem(sparse.csr_array(design), weights, totals, low, high, distance)


def test_totals_are_met_exactly_when_linear_programming_finds_them_feasible():
    outcomes = []
    for seed in range(45):
        problem = random_problem(seed, shift=0.17)
        rows = problem.design.toarray().T * problem.weights / problem.sizes[:, None]
        feasible = optimize.linprog(
            np.zeros(120), A_eq=rows, b_eq=problem.totals / problem.sizes, bounds=(0.6, 1.6)
        ).success
        solution = calibrate(problem, 1e-9)
        assert solution.converged == feasible, seed
        assert solution.steps < 40
        assert solution.ratios.min() >= 0.6 and solution.ratios.max() <= 1.6
        outcomes.append(feasible)
    assert 10 <= sum(outcomes) <= 35


@pytest.mark.parametrize("seed", range(3))
def test_the_sparse_system_gives_the_dense_result(seed, monkeypatch):
    problem = random_problem(seed, shift=0.08)
    dense = calibrate(problem, 1e-11)
    monkeypatch.setattr(calibration, "DENSE_TOTALS", 0)
    assert dense.converged
    np.testing.assert_allclose(calibrate(problem, 1e-11).ratios, dense.ratios, rtol=1e-8)


def test_the_compiled_cross_products_equal_numpy_s():
    problem = random_problem(1, shift=0)
    design = problem.design.toarray()
    np.testing.assert_allclose(
        calibration.dense_gram(problem.design, problem.weights),
        design.T * problem.weights @ design,
    )


@pytest.mark.parametrize("dense_totals", [0, 500])
def test_redundant_totals_that_disagree_are_given_up_at_once(dense_totals, monkeypatch):
    monkeypatch.setattr(calibration, "DENSE_TOTALS", dense_totals)
    problem = replace(random_problem(1, shift=0.08), high=np.full(120, np.inf))
    problem = replace(problem, totals=problem.totals * np.where(np.arange(16) == 0, 1.001, 1))
    solution = calibrate(problem, 1e-9)
    assert not solution.converged and solution.steps < 10
