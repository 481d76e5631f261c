import numpy as np
import pytest

from emendo.methods.psi import Psi
from emendo.methods.robust_tree.growing import Growth, grow
from emendo.methods.robust_tree.location import Estimator
from emendo.methods.robust_tree.scoring import average_weights, forest_of, plausible_ranges
from tests.methods.robust_tree import obvious

COVARIATES, VALUES = obvious.survey(1, items=2)


def fit(psi=Psi.TUKEY, items=(0, 1)):
    sample, estimator = obvious.sample_of(COVARIATES), Estimator(psi, psi.tuning)
    trees = [grow(VALUES[:, j], sample, estimator, Growth(12)) for j in items]
    return forest_of(trees, psi, psi.tuning)


def test_trees_side_by_side_score_as_they_do_alone():
    weights, _ = average_weights(fit(), VALUES, COVARIATES)
    alone, nodes = average_weights(fit(items=[1]), VALUES[:, [1]], COVARIATES)
    assert np.array_equal(weights[:, [1]], alone)
    assert np.array_equal(fit().shape.descend(COVARIATES)[:, [1]], nodes)


def test_a_record_without_covariates_keeps_the_roots_weight():
    lacking = np.tile([np.nan, -1], (len(VALUES), 1))
    weights, _ = average_weights(fit(), VALUES, lacking)
    assert weights[:, [0]] == pytest.approx(obvious.node_weights(VALUES[:, [0]]), abs=1e-4)


@pytest.mark.parametrize("psi", [Psi.TUKEY, Psi.HUBER, Psi.HAMPEL])
def test_the_weight_crosses_the_threshold_at_the_ends_of_the_range(psi):
    forest = fit(psi, items=[0])
    low, high = plausible_ranges(forest, 0, 0.2)[:, forest.shape.descend(COVARIATES)]
    for end, outward in ((low, -1e-6), (high, 1e-6)):
        assert average_weights(forest, end - outward, COVARIATES)[0].min() >= 0.2
        assert average_weights(forest, end + outward, COVARIATES)[0].max() < 0.2


def test_least_squares_has_no_range():
    assert np.isnan(plausible_ranges(fit(Psi.LEAST_SQUARES), 0, 0.2)).all()
