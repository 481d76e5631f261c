import numpy as np
import pytest

from emendo.methods.cart.criteria import Loss
from emendo.methods.cart.growing import Growth, grow
from emendo.methods.cart.pruning import Subtrees, smallest_within
from tests.methods.cart.cases import learning_of


@pytest.mark.parametrize("class_probability", [False, True])
def test_each_subtree_has_the_least_cost_complexity_at_its_penalty(class_probability):
    random = np.random.default_rng(1)
    x = random.integers(0, 20, (3, 600))
    sample, held = learning_of(list(x), random.random(600) < x[0] / 25).hold_out(
        np.zeros(600, bool)
    )
    grown = grow(sample, held, Loss(class_probability), 2, Growth(), None)
    subtrees, risks = Subtrees.of(grown), grown.scores.risk / grown.scores.risk[0]

    def least(node, penalty):
        left, as_leaf = grown.lefts[node], risks[node] + penalty
        return (
            as_leaf if left < 0 else min(as_leaf, least(left, penalty) + least(left + 1, penalty))
        )

    assert len(subtrees.penalties()) > 5
    for penalty in [*subtrees.penalties(), *random.uniform(0, 0.02, 20)]:
        leaves = subtrees.leaves(penalty)
        assert risks[leaves].sum() + penalty * len(leaves) == pytest.approx(least(0, penalty))
        assert subtrees.total(risks, np.array([penalty])) == pytest.approx(risks[leaves].sum())


def test_the_standard_error_rule_takes_the_smallest_tree_that_is_nearly_best():
    risks, errors = np.array([1.0, 0.62, 0.58, 0.6]), np.full(4, 0.05)
    assert [smallest_within(risks, errors, rule) for rule in (0, 1)] == [2, 1]
