import numpy as np
import pytest

from emendo.methods.donors import Donors, Recipients
from emendo.methods.neighbours import MISMATCH, build_index, draw_nearest


def nearest(points, queries, coded=None, neighbours=1, able=None, weights=None):
    coded = np.zeros(points.shape[1], bool) if coded is None else np.array(coded)
    values = np.ones(len(points)) if able is None else np.where(able, 1.0, np.nan)
    weights = np.ones(len(points)) if weights is None else weights
    index, order = build_index(points, coded)
    donors = Donors.of(order.astype(np.uint64), values[order, None], weights[order])
    keys = np.arange(len(queries), dtype=np.uint64) + np.uint64(len(points))
    recipients = Recipients(keys, np.ones((len(keys), 1), bool), 1, False, np.empty((0, 0), int))
    return order[draw_nearest(index, donors, recipients, queries, neighbours)]


@pytest.mark.parametrize("size", [1, 16, 17, 33, 700])
@pytest.mark.parametrize("neighbours", [1, 4])
def test_donor_is_among_the_nearest_by_brute_force(size, neighbours):
    rng = np.random.default_rng(size)
    points, queries = (rng.normal(size=(n, 4)) for n in (size, 300))
    for values in (points, queries):
        values[:, :2] = values[:, :2].round()
    queries[rng.random(queries.shape) < 0.3] = np.nan
    able = (rng.random(size) < 0.7) | (np.arange(size) == 0)
    squares = np.nan_to_num(queries[:, None] - points) ** 2
    squares[..., 0] = MISMATCH * (squares[..., 0] > 0)
    distances = np.where(able, squares.sum(axis=2), np.inf)

    chosen = nearest(points, queries, [True, False, False, False], neighbours, able)
    radius = np.sort(distances)[:, min(neighbours, able.sum()) - 1]
    assert (distances[np.arange(300), chosen] <= radius).all()


def test_each_of_the_nearest_is_as_likely():
    chosen = nearest(np.arange(100.0)[:, None], np.full((6000, 1), 50.2), neighbours=3)
    assert np.bincount(chosen)[49:] / 6000 == pytest.approx([1 / 3] * 3, abs=0.02)


def test_ties_are_drawn_by_weight_wherever_the_index_holds_them():
    rng = np.random.default_rng(1)
    points = np.column_stack([rng.random(1000) < 0.3, rng.normal(size=1000)])
    weights = np.where(points[:, 1] > 1, 5.0, 1.0)
    chosen = nearest(points, np.tile([1, np.nan], (8000, 1)), [True, False], weights=weights)
    tied = points[:, 0] == 1
    assert set(chosen) == set(np.flatnonzero(tied))
    assert points[chosen, 1].mean() == pytest.approx(
        np.average(points[tied, 1], weights=weights[tied]), abs=0.04
    )
