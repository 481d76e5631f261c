import numpy as np
import pytest

from emendo.methods.psi import Psi
from emendo.methods.robust_tree.location import Estimator, capped
from tests.methods.robust_tree import obvious

STACK_LOSS = [42, 37, 37, 28, 18, 18, 19, 20, 15, 14, 14, 13, 11, 12, 8, 7, 8, 8, 9, 15, 15]


def locate(values, design=None, **options):
    design = np.ones(len(values)) if design is None else design
    return Estimator(**options).locate(np.sort(np.array(values, float)), design)


# coef and s of MASS::rlm(stack.loss ~ 1, psi = ..., acc = 1e-12)
@pytest.mark.parametrize(
    ("psi", "expected"),
    [
        (Psi.TUKEY, (14.519175, 6.643181)),
        (Psi.HUBER, (15.100304, 6.079027)),
        (Psi.HAMPEL, (15.945833, 6.010625)),
    ],
)
def test_location_matches_r(psi, expected):
    assert locate(STACK_LOSS, psi=psi, tuning=psi.tuning) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("size", [3, 4, 5, 10, 101, 500])
def test_location_matches_repeated_medians(size):
    values = np.random.default_rng(size).standard_t(2, size)
    assert locate(values) == pytest.approx(obvious.locate(values), abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_a_design_weight_counts_as_so_many_records(seed):
    rng = np.random.default_rng(seed)
    values, copies = np.sort(rng.standard_t(2, 12)), rng.integers(1, 6, 12)
    assert locate(values, copies / 7) == pytest.approx(locate(values.repeat(copies)))


def test_least_squares_gives_the_mean():
    assert locate([1, 2, 3, 94], psi=Psi.LEAST_SQUARES, tuning=1.0).centre == pytest.approx(25)


def test_equal_values_have_their_resolution_as_scale():
    assert locate([7] * 9 + [700], resolution=lambda centre: 0.5) == (7, 0.5)


def test_a_majority_of_ties_does_not_reject_the_rest():
    centre, scale = locate([10] * 6 + [8, 9, 11, 12])
    assert centre == pytest.approx(10)
    assert scale == pytest.approx(1 / 1.1503)


@pytest.mark.parametrize(
    ("design", "shares"),
    [
        ([1.0] * 18 + [2], [1] * 18 + [2]),
        ([1.0] * 18 + [500], [1] * 18 + [2]),
        ([1.0] * 16 + [50, 500], [1] * 16 + [2, 2]),
        ([1.0, 2, 90], [1, 1, 1]),
    ],
)
def test_no_record_keeps_over_a_tenth_of_the_design_weight(design, shares):
    assert capped(np.array(design)) == pytest.approx(np.array(shares) * sum(design) / sum(shares))
