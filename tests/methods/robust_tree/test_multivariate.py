import numpy as np
import pytest

from emendo.methods.psi import Psi
from emendo.methods.robust_tree import scoring
from emendo.methods.robust_tree.growing import Growth, grow
from emendo.methods.robust_tree.location import Estimator
from emendo.methods.robust_tree.multivariate import grow_on_distances, grow_on_own_weights
from tests.methods.robust_tree import obvious

GROWTH = Growth(8, 10, split_off_groups=False)
COVARIATES, VALUES = obvious.survey(11, items=3)
SAMPLE = obvious.sample_of(COVARIATES)
STANDARD = VALUES / [obvious.locate(item)[1] for item in VALUES.T]


def own_trees(values):
    return [grow(item, SAMPLE, Estimator(), GROWTH) for item in values.T]


def weigh(trees, values, mode):
    forest = scoring.forest_of(trees, Psi.TUKEY, 4.685, mode)
    return scoring.average_weights(forest, values, COVARIATES)


@pytest.mark.parametrize("averaged", [False, True])
def test_options_1_and_2_match_the_slow_and_obvious_tree(averaged):
    stages = np.dstack([obvious.grow(COVARIATES, VALUES[:, [j]], 8, 10)[1] for j in range(3)])
    if averaged:
        stages[:] = stages.mean(axis=2, keepdims=True)
    leaves = [np.arange(len(VALUES))]
    for weights in stages[:-1]:
        obvious.split_once(leaves, COVARIATES, STANDARD, weights, 10)

    values = VALUES * [1, 1000, 0.001]
    trees = own_trees(values)
    weights, nodes = weigh(trees, values, scoring.AVERAGED if averaged else scoring.ALONE)
    ends = nodes
    shape = grow_on_own_weights(values, SAMPLE, trees, ends, Estimator(), GROWTH, averaged)
    assert obvious.groups_by(shape.descend(COVARIATES)[:, 0]) == obvious.groups(leaves)
    assert weights == pytest.approx(stages.mean(axis=0), abs=1e-4)


def distance_weights(values):
    centres, scales = np.transpose([obvious.locate(item) for item in values.T])
    for _ in range(50):
        weights = obvious.biweight(np.sqrt((((values - centres) / scales) ** 2).mean(axis=1)))
        centres = np.average(values, axis=0, weights=weights)
    return np.tile(weights / weights.mean(), (3, 1)).T


def test_option_3_matches_the_slow_and_obvious_tree():
    leaves, stages = obvious.grow(COVARIATES, STANDARD, 8, 10, distance_weights)
    tree = grow_on_distances(VALUES, SAMPLE, [Estimator()] * 3, GROWTH)
    weights, nodes = weigh([tree], VALUES, scoring.JOINT)
    assert obvious.groups_by(nodes[:, 0]) == obvious.groups(leaves)
    assert weights == pytest.approx(stages.mean(axis=0), abs=1e-4)
