import numpy as np
import pytest

from emendo.methods.joint import forest
from tests.methods.joint.cases import keys_for

RANDOM = np.random.default_rng(0)
FEATURES, WEIGHTS = RANDOM.normal(size=(150, 3)), RANDOM.uniform(1, 5, 150)
KEYS = keys_for(FEATURES)


def grown(values, trees):
    entries = np.zeros((150, 1), np.int64), values[:, None].copy()
    return forest.grow(FEATURES, values[:, None], entries, WEIGHTS, KEYS, range(trees), 999, 1)


def leaf_of(trees, record):
    node = 0
    while trees.columns[node] >= 0:
        node = trees.links[node] + (np.float32(record[trees.columns[node]]) > trees.cuts[node])
    return node


def test_a_leaf_is_the_weighted_mean_of_at_least_four_of_the_trees_records():
    values = FEATURES[:, 0] ** 2
    tree = grown(values, 1)
    judged = forest.out_of_fold(tree, FEATURES, KEYS, 1)[:, 0] / forest.FOLDS
    leaves, inside = np.array([leaf_of(tree, record) for record in FEATURES]), judged == 0
    assert 85 < inside.sum() < 115 and len(set(leaves)) > 10
    for row in np.flatnonzero(~inside):
        members = inside & (leaves == leaves[row])
        assert members.sum() >= 4
        mean = np.average(values[members], weights=WEIGHTS[members])
        assert judged[row] == pytest.approx(mean, rel=1e-5)


def test_out_of_fold_the_trees_find_a_curve_and_never_a_records_own_noise():
    curve, noise = np.abs(FEATURES[:, 1]), RANDOM.normal(size=150)
    found = [forest.out_of_fold(grown(y, 24), FEATURES, KEYS, 1)[:, 0] for y in (curve, noise)]
    assert np.corrcoef(found[0], curve)[0, 1] > 0.9
    assert np.corrcoef(found[1], noise)[0, 1] < 0.2
