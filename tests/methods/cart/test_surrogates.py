import numpy as np
import pytest

from emendo.methods.cart.splitting import LEFT, RIGHT, UNDECIDED
from emendo.methods.cart.surrogates import Mimics, decide, mimic
from tests.methods.cart.cases import learning_of, root_of

NAN = np.nan
OWN = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, NAN, NAN, NAN]
FALLING = [9, 9, 8, 8, 7, 7, 2, 1, 1, 1, 0, NAN, NAN]
CODES = [0, 0, 0, 0, 2, 1, 1, 1, 1, 1, 0, 1, NAN]
SIDES = np.array([LEFT] * 6 + [RIGHT] * 4 + [UNDECIDED] * 3)


@pytest.fixture
def node():
    learning = learning_of([OWN, FALLING, CODES], np.arange(13), [0, 0, 3])
    sides = np.empty_like(SIDES)
    sides[learning.merged_into] = SIDES
    return learning, sides, Mimics.blank(learning.sample)


def test_association_is_the_share_of_the_majority_rules_mistakes_that_are_saved(node):
    learning, sides, mimics = node
    assert mimic(learning.sample, np.arange(13), sides, mimics) == LEFT
    assert mimics.associations.tolist() == [1, 1, 0.75]


@pytest.mark.parametrize(
    ("surrogates", "expected"),
    [(5, [RIGHT, RIGHT, LEFT]), (1, [RIGHT, LEFT, LEFT]), (0, [LEFT, LEFT, LEFT])],
)
def test_the_best_surrogate_that_can_decides_and_else_the_majority(node, surrogates, expected):
    learning, sides, mimics = node
    sample = learning.sample
    decide(sample, root_of(sample), np.array([0]), surrogates, mimics, sides, np.arange(13))
    assert sides[learning.merged_into][10:].tolist() == expected
