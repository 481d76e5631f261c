import numpy as np

from tests.methods.cart.cases import learning_of


def test_identical_records_merge_and_keep_their_mass():
    learning = learning_of([[5, 5, 5, 7]], [0, 0, 1, 1], mass=[1, 3, 2, 2])
    assert learning.sample.counts.tolist() == [2, 1, 1]
    assert learning.sample.mass.tolist() == [2, 1, 1]


def test_a_merged_record_can_be_partly_held_out():
    learning = learning_of([[5, 5, 5, 7]], [0, 0, 1, 1], mass=[1, 3, 2, 2])
    sample, held = learning.hold_out(np.array([True, False, False, True]))
    assert sample.counts.tolist() == [1, 1, 0]
    assert sample.mass.tolist() == [1.5, 1, 0]
    assert held.tolist() == [0.5, 0, 1]
