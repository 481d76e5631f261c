import numpy as np
import pytest

from emendo.methods.cart.linear import combine, discriminant
from emendo.methods.cart.tree import BY_SUM, Tree, route
from tests.methods.cart.cases import fitted


def test_two_classes_get_the_direction_of_least_squares():
    random = np.random.default_rng(1)
    x = random.normal(size=(400, 2)) @ [[1, 50], [0, 80]]
    y = (x @ [1, -0.01] + random.normal(size=400) > 0).astype(int)
    slopes = np.linalg.lstsq(np.column_stack([x, np.ones(400)]), y)[0]
    found = discriminant(x, y, np.ones(400))
    assert found[1] / found[0] == pytest.approx(slopes[1] / slopes[0], rel=1e-4)


def test_a_constant_column_gives_no_combination_and_an_unused_one_may_be_missing():
    x = np.column_stack([np.arange(20.0), np.full(20, 0.1)])
    assert discriminant(x, np.arange(20) // 10, np.ones(20)) is None
    assert combine(np.array([[1, np.nan, 3]]), np.array([2.0, 0, 1])) == [5]


def test_one_oblique_split_replaces_a_staircase():
    random = np.random.default_rng(2)
    a, b = random.normal(size=(2, 800))
    y = a + b > 0
    fit = fitted([a, 100 * b], y, sums=True, max_depth=1)
    assert fit.nodes[0].splits[0].kind == BY_SUM
    leaves = route(Tree.build(fit.nodes), np.column_stack([a, 100 * b]))[0]
    assert max(np.mean((leaves == 1) == y), np.mean((leaves == 2) == y)) > 0.97
