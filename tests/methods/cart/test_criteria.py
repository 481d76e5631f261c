import numpy as np
import pytest

from emendo.methods.cart.criteria import Criterion, Loss, gini_gain, other_gain

LEFT, RIGHT = np.array([8.0, 1, 5, 2]), np.array([2.0, 6, 1, 9])
COSTS = np.array([[0, 1, 2, 3], [1, 0, 1, 5], [2, 1, 0, 1], [3, 5, 1, 0.0]])


def fall(costs, left=LEFT, right=RIGHT):
    return sum(s * m @ costs @ m / m.sum() for s, m in ((1, left + right), (-1, left), (-1, right)))


def gain(criterion):
    return other_gain(int(criterion), COSTS, np.arange(4), LEFT, LEFT + RIGHT, 16, 34)


def test_gini_is_the_fall_in_impurity():
    assert gini_gain(LEFT, LEFT + RIGHT, 16, 34) == pytest.approx(fall(1 - np.eye(4)))


def test_symmetric_gini_is_the_fall_in_expected_cost():
    assert gain(Criterion.SYMMETRIC_GINI) == pytest.approx(fall(COSTS))


def test_twoing_follows_the_thesis():
    omega = (16 / 34) * (18 / 34) / 4 * np.abs(LEFT / 16 - RIGHT / 18).sum() ** 2
    assert gain(Criterion.TWOING) == pytest.approx(34 * omega)


def test_ordered_twoing_takes_the_best_cut_of_the_classes():
    falls = [
        fall(1 - np.eye(2), *(np.add.reduceat(side, [0, cut]) for side in (LEFT, RIGHT)))
        for cut in (1, 2, 3)
    ]
    assert gain(Criterion.ORDERED_TWOING) == pytest.approx(max(falls) / 2)
    assert gain(Criterion.ORDERED_TWOING) < gain(Criterion.TWOING)


def test_costs_move_the_label_to_the_class_that_is_dear_to_miss():
    totals = np.array([[7.0, 3.0]])
    assert Loss(False).labels(totals) == [0]
    assert Loss(False, np.array([[0, 1.0], [5, 0]])).labels(totals) == [1]
