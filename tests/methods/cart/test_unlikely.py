import numpy as np
import pytest

from emendo.methods.cart.tree import LOW_LEFT, Node, Split, Tree
from emendo.methods.cart.unlikely import plausibilities, plausibility

TREE = Tree.build([Node((Split(LOW_LEFT, 0, 30.0),), 0.25), Node(), Node()])


def table_of(left, right):
    counts = np.array([*left, *right])
    leaves, codes = np.repeat([1] * 3 + [2] * 3, counts), np.repeat([0, 1, 2] * 2, counts)
    return plausibilities(TREE.parents, leaves, codes, np.full(len(codes), 7.0), 3)


def test_a_common_code_that_a_large_leaf_lacks_is_implausible_but_a_rare_one_is_not():
    table = table_of([2000, 0, 0], [5000, 997, 3])
    assert table[1, 1] < 0.002
    assert table[1, 2] > 0.02
    assert table[2, 1] == pytest.approx(997 / 6000, rel=0.01)


def test_a_small_leaf_says_little_against_a_code():
    assert table_of([20, 0, 0], [5000, 997, 3])[1, 1] > 0.05


def test_a_nodes_plausibilities_do_not_depend_on_how_its_branch_is_divided():
    random = np.random.default_rng(2)
    leaves, codes = random.choice([2, 4, 5, 7, 8], 300), random.choice(3, 300, p=[0.8, 0.15, 0.05])
    weights = random.uniform(1, 5, 300)
    deep = plausibilities(np.array([-1, 0, 1, 1, 3, 3, 0, 6, 6]), leaves, codes, weights, 3)
    shallow = plausibilities(TREE.parents, np.where(leaves < 6, 1, 2), codes, weights, 3)
    assert deep[[0, 1, 6]] == pytest.approx(shallow)


def test_without_the_covariate_both_branches_count():
    table = np.array([[0.0], [0.001], [0.2]])
    assert plausibility(TREE, table, np.array([18.0]), 0) == (0.001, False)
    assert plausibility(TREE, table, np.array([np.nan]), 0) == (pytest.approx(0.15025), True)


def test_the_mixture_over_missing_covariates_equals_a_recursion():
    random = np.random.default_rng(1)

    def branch(depth):
        if depth == 0 or random.random() < 0.1:
            return [Node()]
        split = Split(LOW_LEFT, random.integers(4), 0.5)
        return [Node((split,), random.uniform(0.1, 0.9)), *branch(depth - 1), *branch(depth - 1)]

    tree = Tree.build(branch(6))
    table = random.random((len(tree.parents), 1))

    def mixture(node, record):
        if tree.rights[node] < 0:
            return table[node, 0]
        value = record[tree.splits_of(node)[0].column]
        left = tree.left_shares[node] if np.isnan(value) else value < 0.5
        return left * mixture(node + 1, record) + (1 - left) * mixture(tree.rights[node], record)

    for record in random.choice([0, 1, np.nan], (40, 4)):
        assert plausibility(tree, table, record, 0)[0] == pytest.approx(mixture(0, record))
