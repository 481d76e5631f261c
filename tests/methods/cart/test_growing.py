import numpy as np
import pytest

from emendo.methods.cart.criteria import Loss
from emendo.methods.cart.growing import Growth, grow
from tests.methods.cart.cases import learning_of


@pytest.fixture
def learning():
    random = np.random.default_rng(1)
    x = random.integers(0, 30, (2, 500))
    return learning_of(list(x), (x.sum(axis=0) + random.integers(0, 30, 500)) // 30)


def grown(learning, held=None, **limits):
    sample, mass = learning.hold_out(np.zeros(500, bool) if held is None else held)
    return sample, mass, grow(sample, mass, Loss(False), 3, Growth(**limits), None)


def test_nodes_keep_to_the_limits_on_size(learning):
    sample, _, tree = grown(learning, min_leaf=8, min_split=40)
    rows, starts, stops = tree.nodes
    sizes = np.array([sample.counts[rows[a:b]].sum() for a, b in zip(starts, stops, strict=True)])
    assert sizes.min() >= 8
    assert sizes[tree.lefts >= 0].min() >= 40
    assert sizes[tree.lefts < 0].sum() == 500


def test_depth_and_risk_stop_growth(learning):
    assert len(grown(learning, max_depth=2)[2].lefts) == 7
    tree = grown(learning, min_risk=0.2)[2]
    assert tree.scores.risk[tree.lefts >= 0].min() > 0.2 * tree.scores.risk[0]


def test_held_out_records_are_scored_but_not_learnt_from(learning):
    sample, mass, tree = grown(learning, np.arange(500) % 5 == 0)
    rows, starts, stops = tree.nodes
    assert (sample.mass.sum(), mass.sum()) == (400, 100)
    for node, label in enumerate(tree.scores.label):
        inside = rows[starts[node] : stops[node]]
        wrong = inside[sample.classes[inside] != label]
        assert tree.scores.risk[node] == sample.mass[wrong].sum()
        assert tree.scores.held_risk[node] == mass[wrong].sum()
