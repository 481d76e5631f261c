import numpy as np
import pytest

from emendo.methods.design_matrix import Form, Term, lay_out
from emendo.methods.least_squares import leverages, residuals, solve


def regression(records):
    random = np.random.default_rng(0)
    x, code = random.normal(1e6, 3, records), random.integers(0, 4, records)
    form = Form(0, (Term(0), Term(1, levels=4)))
    matrix = lay_out(form, np.column_stack([x, code]), np.ones(records, bool)).matrix
    dense = np.column_stack([x - 1e6, np.eye(4)[code]])
    return matrix, dense, random.normal(size=(records, 2)), random.random(records), code


def test_residuals_and_leverages_equal_those_of_a_dense_matrix():
    matrix, dense, y, weights, _ = regression(200)
    coefficients, inverse = solve(matrix, y, weights)
    root = np.sqrt(weights)[:, None]
    expected = y - dense @ np.linalg.lstsq(dense * root, y * root)[0]
    assert residuals(matrix, y, coefficients) == pytest.approx(expected, abs=1e-9)
    hat = np.diag(dense @ np.linalg.inv((dense * root).T @ (dense * root)) @ dense.T)
    assert leverages(matrix, inverse) == pytest.approx(hat)


def test_a_level_without_weight_has_a_huge_leverage_and_disturbs_no_other():
    matrix, dense, y, _, code = regression(200)
    seen = code != 2
    coefficients, inverse = solve(matrix, y, seen.astype(float))
    expected = y[seen] - dense[seen] @ np.linalg.lstsq(dense[seen], y[seen])[0]
    assert residuals(matrix, y, coefficients)[seen] == pytest.approx(expected, abs=1e-9)
    assert leverages(matrix, inverse)[~seen].min() > 1e6


def test_the_number_of_threads_has_no_say(monkeypatch):
    matrix, _, y, weights, _ = regression(140_000)
    found = []
    for threads in "13":
        monkeypatch.setenv("EMENDO_THREADS", threads)
        found.append(solve(matrix, y, weights)[0])
    assert np.array_equal(*found)
