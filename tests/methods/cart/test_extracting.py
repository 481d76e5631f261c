import numpy as np
import pytest

from emendo.methods.cart.criteria import Loss
from emendo.methods.cart.tree import Tree, route
from tests.methods.cart.cases import UNPRUNED, fitted


def test_routing_the_learning_records_gives_the_mistakes_that_growth_counted():
    random = np.random.default_rng(1)
    a = random.normal(size=1500)
    x = np.stack([a, -a + random.normal(size=1500), np.digitize(a, [-1, 0, 1]) * 3 % 4])
    y = np.digitize(a + random.normal(size=1500), [-1, 1])
    x[random.random(x.shape) < 0.2] = np.nan
    fit = fitted(list(x.round(1)), y, [0, 0, 4], loss=Loss(False), pruning=UNPRUNED)
    counts = np.zeros((len(fit.nodes), 3))
    np.add.at(counts, (route(Tree.build(fit.nodes), x.round(1).T.copy())[0], y), 1)
    assert 1 - counts.max(axis=1).sum() / 1500 == pytest.approx(fit.curve.wrong[-1])


@pytest.mark.parametrize(("low", "high", "cut"), [(2, 10, 6), (1e308, 1.5e308, 1.25e308)])
def test_a_cut_lies_midway_between_the_two_sides(low, high, cut):
    fit = fitted([[low] * 10 + [high] * 10], [0] * 10 + [1] * 10)
    assert fit.nodes[0].splits[0].cut == cut


def test_a_masked_covariate_is_as_important_as_its_copy_and_noise_is_not():
    x = np.arange(100.0)
    importance = fitted([x, -x, x % 2], x >= 50).importance
    assert importance.tolist() == [50, 50, 0]
