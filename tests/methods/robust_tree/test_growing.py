import numpy as np
import pytest

from emendo.methods.psi import Psi
from emendo.methods.robust_tree.growing import Growth, grow
from emendo.methods.robust_tree.location import Estimator
from emendo.methods.robust_tree.scoring import average_weights, forest_of
from tests.methods.robust_tree import obvious


def weigh(covariates, values, growth=None, design=None):
    tree = grow(
        values[:, 0], obvious.sample_of(covariates, design), Estimator(), growth or Growth()
    )
    weights, nodes = average_weights(forest_of([tree], Psi.TUKEY, 4.685), values, covariates)
    return weights[:, 0], nodes[:, 0]


@pytest.mark.parametrize(("seed", "leaves"), [(0, 1), (1, 2), (2, 8), (3, 12), (4, 50)])
def test_tree_matches_the_slow_and_obvious_one(seed, leaves):
    covariates, values = obvious.survey(seed)
    weights, nodes = weigh(covariates, values, Growth(leaves, 10, split_off_groups=False))
    expected_leaves, stages = obvious.grow(covariates, values, leaves, 10)
    assert obvious.groups_by(nodes) == obvious.groups(expected_leaves)
    assert weights == pytest.approx(stages.mean(axis=0)[:, 0], abs=1e-4)


def test_design_weights_act_as_copies_of_records():
    covariates, values = obvious.survey(5)
    copies = np.random.default_rng(5).integers(1, 4, len(values))
    growth = Growth(6, 1, split_off_groups=False)
    weighted, _ = weigh(covariates, values, growth, copies / copies.mean())
    copied, _ = weigh(covariates.repeat(copies, axis=0), values.repeat(copies, axis=0), growth)
    assert weighted.repeat(copies) == pytest.approx(copied, abs=1e-4)


def test_order_of_rows_does_not_matter():
    covariates, values = obvious.survey(6)
    backward, _ = weigh(covariates[::-1].copy(), values[::-1].copy())
    assert np.array_equal(weigh(covariates, values)[0], backward[::-1])


def test_number_of_threads_does_not_matter(monkeypatch):
    covariates, values = obvious.survey(7, records=20_000)
    results = []
    for threads in "13":
        monkeypatch.setenv("EMENDO_THREADS", threads)
        results.append(weigh(covariates, values, Growth(6))[0])
    assert np.array_equal(*results)


@pytest.mark.parametrize("column", [0, 1])
def test_a_minority_that_a_covariate_explains_is_split_off(column):
    covariates, _ = obvious.survey(8)
    minority = covariates[:, column] >= (26, 5)[column]
    values = (np.random.default_rng(8).uniform(-1, 1, len(minority)) + 100 * minority)[:, None]
    published, _ = weigh(covariates, values, Growth(5, split_off_groups=False))
    assert published[minority].min() == 0
    assert weigh(covariates, values, Growth(5))[0].min() > 0.5


def test_scattered_errors_are_not_split_off():
    covariates, values = obvious.survey(9, records=2000)
    values[np.random.default_rng(9).random(2000) < 0.05] += 50
    assert weigh(covariates, values)[0][values[:, 0] > 30].max() == 0


def test_equal_values_are_never_split():
    covariates, values = obvious.survey(10)
    weights, nodes = weigh(covariates, np.full_like(values, 0.1))
    assert set(nodes) == {0}
    assert set(weights) == {1}
