import numpy as np
import pytest

from emendo.methods.psi import Psi, weights


@pytest.mark.parametrize(
    ("psi", "expected"),
    [
        (Psi.TUKEY, [1, 9 / 16, 0, 0, 0]),
        (Psi.HUBER, [1, 1, 2 / 3, 1 / 3, 2 / 9]),
        (Psi.HAMPEL, [1, 1, 2 / 3, 1 / 6, 0]),
        (Psi.LEAST_SQUARES, [1, 1, 1, 1, 1]),
    ],
)
def test_weights_follow_their_formulas(psi, expected):
    assert weights(np.array([0.0, -10, 30, -60, 90]), 10.0, psi, 2.0) == pytest.approx(expected)


@pytest.mark.parametrize("psi", [Psi.TUKEY, Psi.HUBER, Psi.HAMPEL])
def test_a_scale_of_zero_keeps_only_exact_values(psi):
    assert weights(np.array([0.0, 1e-3, -5]), 0.0, psi, psi.tuning).tolist() == [1, 0, 0]
