import numpy as np
import pytest

from emendo.methods.robust_tree.threshold import best_threshold, curve_at


def test_curve_gives_the_papers_score_for_turnover():
    # Table 6: 199 outliers hold 193 of the 241 errors.
    weights = np.repeat([0.0, 0.0, 1.0, 1.0], [193, 6, 48, 5000])
    errors = np.repeat([1.0, 0.0, 1.0, 0.0], [193, 6, 48, 5000])
    assert curve_at(np.array([0.016]), weights, errors).score == pytest.approx([0.7767], abs=5e-5)


@pytest.mark.parametrize("seed", range(5))
def test_no_threshold_beats_the_chosen_one(seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 50, 200) / 40
    errors = rng.random(200) > 3 * weights

    def score(cut):
        return (errors & (weights < cut)).sum() ** 2 / (weights < cut).sum()

    chosen = best_threshold(weights, errors * 1.0, certain=True)
    assert score(chosen) == max(map(score, np.arange(1, 100) / 100))


def test_a_file_without_likely_errors_gives_no_threshold():
    weights = np.linspace(0, 1.1, 500)
    assert best_threshold(weights, np.full(500, 0.001), certain=False) is None
    assert best_threshold(weights, np.zeros(500), certain=True) is None
