import numpy as np

from emendo.methods.cart.splitting import LEFT, RIGHT, UNDECIDED
from emendo.methods.cart.tree import (
    BY_LEVEL,
    LOW_LEFT,
    LOW_RIGHT,
    Node,
    Split,
    Tree,
    branch_ends,
    route,
)

NAN = np.nan
BY_CODE = Split(BY_LEVEL, 1, terms=(LEFT, RIGHT, UNDECIDED))
TREE = Tree.build([
    Node((Split(LOW_LEFT, 0, 50.0), BY_CODE, Split(LOW_RIGHT, 2, 0.0)), 0.3),
    Node((Split(LOW_LEFT, 0, 20.0),), 0.4), Node(), Node(),
    Node(),
])  # fmt: skip


def test_preorder_gives_the_shape():
    assert TREE.parents.tolist() == [-1, 0, 1, 1, 0]
    assert branch_ends(TREE.parents).tolist() == [5, 4, 3, 4, 5]
    assert TREE.splits_of(0)[1] == BY_CODE


def test_missing_values_follow_surrogates_and_then_the_majority():
    records = [[10, 1, 0], [50, 0, 0], [NAN, 0, -1], [NAN, 2, 1], [NAN, 7, -1], [NAN, NAN, NAN]]
    leaves, guessed = route(TREE, np.array(records))
    assert leaves.tolist() == [2, 4, 3, 3, 4, 4]
    assert guessed.tolist() == [0, 0, 1, 1, 1, 1]


def test_the_nodes_mode_fills_a_covariate_and_decides_the_next_split():
    learnt = np.array([[10, 0, 5], [10, 0, 5], [30, 0, 6], [70, 1, 7], [80, 1, 8.0]])
    tree = TREE.with_modes(learnt, np.ones(5), np.array([False, False, True]))
    record = np.array([[NAN, 0, NAN]])
    assert route(tree, record)[0] == [2]
    assert record.tolist() == [[10, 0, 5]]
