import numpy as np
import pytest

from emendo.methods.cart.binning import MISSING
from emendo.methods.cart.matching import Donors

PARENTS = np.array([-1, 0, 0])


def donors_of(nodes, bins, classes, weights):
    rows = np.arange(len(nodes))
    return Donors.fit(
        PARENTS, np.array(nodes), np.array(bins, np.int32), np.array(classes),
        np.array(weights, float), rows, rows.astype(np.uint64),
    )  # fmt: skip


def draw_rows(donors, node, record, allowed, key, times):
    found, widened = donors.nearest(
        np.full(times, node),
        np.tile(np.array(record, np.int32), (times, 1)),
        np.tile(allowed, (times, 1)),
        np.full(times, key, np.uint64),
        (np.arange(times) + 0.5) / times,
    )
    return np.where(found == MISSING, MISSING, donors.rows[found]), widened


def test_the_donors_drawn_are_exactly_the_nearest_of_a_plain_search():
    random = np.random.default_rng(1)
    nodes, classes = random.integers(1, 3, 120), random.integers(0, 3, 120)
    bins = random.integers(-1, 3, (120, 5))
    donors, allowed = donors_of(nodes, bins, classes, np.ones(120)), np.array([True, False, True])
    for own, record in enumerate(bins):
        distances = ((bins != record) & (record != MISSING)).sum(axis=1)
        distances[(nodes != nodes[own]) | ~allowed[classes] | (np.arange(120) == own)] = 99
        drawn = draw_rows(donors, nodes[own], record, allowed, own, 100)[0]
        assert set(drawn) == set(np.flatnonzero(distances == distances.min()))


def test_ties_are_drawn_by_weight():
    donors = donors_of([1] * 4, [[0]] * 4, [0] * 4, [1, 5, 3, 4])
    drawn = draw_rows(donors, 1, [0], [True], 1, 800)[0]
    assert np.bincount(drawn) == pytest.approx([100, 0, 300, 400])


def test_a_record_alone_in_its_node_looks_wider_and_never_takes_itself():
    donors = donors_of([1, 2], [[0], [1]], [0, 1], [0.1, 0.7])
    assert draw_rows(donors, 1, [0], [True, True], 0, 1) == ([1], [1])
    assert draw_rows(donors, 1, [0], [True, False], 0, 1)[0] == [MISSING]
