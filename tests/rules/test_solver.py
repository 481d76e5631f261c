import random
import sys

import numpy as np
import pytest

from emendo.records.states import State
from emendo.rules import adjustment, atoms, localisation, solver
from tests.rules.cases import GRID, Survey, category, integers, numbers, random_small_survey

TRIOS = 24


def trios(unit=1.0, **repair):
    """In each trio only one value may be large. If all are, the compiled search gives up."""
    names = [f"x{k}" for k in range(3 * TRIOS)]
    rules = [f"x{k} + x{k - k % 3 + (k + 1) % 3} <= {6 * unit}" for k in range(3 * TRIOS)]
    variables = numbers(" ".join(names), minimum=0)
    return Survey(variables, *rules, f"{' + '.join(names)} >= 0", **repair)


@pytest.mark.parametrize("unit", [1.0, 1e12])
def test_many_errors_in_one_record_are_localised(unit):
    trusted = {f"x{3 * k + k % 3}": 1.1 for k in range(TRIOS)}
    blamed = trios(unit).blamed(*[4 * unit] * 3 * TRIOS, **trusted)
    assert blamed == [f"x{k}" for k in range(3 * TRIOS) if f"x{k}" not in trusted]


def test_a_record_past_the_time_limit_is_unresolved_and_the_others_finish():
    survey, ones = trios(time_limit=1e-6), np.ones(3 * TRIOS)
    values, states = survey.arrays(ones, 4 * ones, [9, *ones[1:]])
    blamed, unresolved = survey.repairer.localise(values, states, np.ones(values.shape))
    assert unresolved.tolist() == [False, True, False]
    assert np.argwhere(blamed).tolist() == [[2, 0]]


def test_integers_that_defeat_the_search_are_adjusted():
    survey = Survey(integers("a b"), "1009 * a - 997 * b == 500")
    a, b = survey.adjusted(1, 1, free="a b")
    assert (1009 * a - 997 * b, a % 1, b % 1) == (500, 0, 0)
    assert Survey(integers("a b"), "2 * a - 2 * b == 1").adjusted(1, 1, free="a b") is None


def components(survey, values, states, row):
    p = survey.repairer._problem.fresh()
    for component in range(len(p.components) - 1):
        atoms.load(p, values, states, row, component)
        yield p


@pytest.mark.parametrize("seed", range(8))
def test_the_solver_agrees_with_brute_force(seed):
    survey, passing = random_small_survey(random.Random(seed))
    valid, rng = GRID[passing.all(axis=0)], np.random.default_rng(seed)
    values = GRID[rng.choice(len(GRID), 3)]
    states = np.full(values.shape, State.REPORTED, np.uint8)
    costs, free = rng.integers(1, 4, values.shape).astype(float), rng.random(values.shape) < 0.6
    budget = solver.Budget(10**9)
    for row, record in enumerate(values):
        cost, adjusted, solved = 0, record.copy(), True
        for p in components(survey, values, states, row):
            hopeless = localisation.price(p, costs, row)
            columns = solver.cheapest_cells(p, budget)
            cost += np.inf if hopeless or columns is None else costs[row, columns].sum()
        assert cost == ((valid != record) @ costs[row]).min(initial=np.inf)
        for p in components(survey, values, states, row):
            adjustment.release(p, free, row)
            solved &= solver.nearest_solution(p, budget)
            cells = p.cells[p.focus["cells"][0] : p.focus["cells_end"][0]]
            adjusted[cells["column"][~cells["lacking"]]] = cells["best"][~cells["lacking"]]
        assert solved == ((valid == record) | free[row]).all(axis=1).any()
        assert not solved or (valid == adjusted).all(axis=1).any()


def test_common_repairs_do_not_need_the_solver(monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)  # importing it now fails
    variables = [*integers("a b c total", minimum=0), category("k", "x y")]
    survey = Survey(variables, "a + b + c == total", 'if k == "x" then a > 9', "b <= c")
    assert survey.rules.review() == []
    assert len(survey.blamed(1, 500, 400, 20, "x")) == 3
    assert survey.adjusted(1, 5, 4, 20, "x", free="a b c k")
