import numpy as np
import pytest

from emendo.evaluation.detection import KnownErrors


def test_scores_match_the_tree_paper_s_turnover_row():
    """Table 6: 199 flags hold 193 of 241 errors, and 191 of the 208 significant ones."""
    reported = np.repeat([1000.0, 11, 10, 1000, 11, 10], [191, 2, 6, 17, 31, 5000])
    errors = KnownErrors.of(reported, np.full(len(reported), 10.0), True)
    score = errors.score(np.arange(len(reported)) < 199)
    assert (score.errors, score.flagged, score.found) == (241, 199, 193)
    assert (score.significant_errors, score.significant_found) == (208, 191)
    assert [score.r1, score.r_sig, score.r2] == pytest.approx([0.801, 0.918, 0.030], abs=5e-4)
    assert score.score == pytest.approx(0.7767, abs=5e-5)


def test_undefined_shares_are_absent_rather_than_zero():
    clean = KnownErrors.of(np.array([0.1 + 0.2, 2]), np.array([0.3, 2]), True)
    score = clean.score(np.zeros(2, bool))
    assert not any(map(score.HasField, ("r1", "r_sig", "r2", "score")))
    assert clean.at_best_threshold(np.array([0.0, 1]), "weight") is None


@pytest.mark.parametrize("on", ["weight", "score"])
def test_the_best_threshold_beats_every_other(on):
    rng = np.random.default_rng(0)
    wrong = rng.random(400) < 0.1
    weight = np.where(wrong, rng.beta(1, 4, 400), rng.beta(4, 1, 400)).round(2)
    weight[:3] = np.nan
    measure = weight if on == "weight" else 1 - weight
    errors = KnownErrors.of(wrong * 1.0, np.zeros(400), True)
    slow = max(
        ((weight < cut) & wrong).sum() ** 2 / (weight < cut).sum() / wrong.sum()
        for cut in np.arange(0.055, 1, 0.01)
    )
    best = errors.at_best_threshold(measure, on)
    assert best.score == pytest.approx(slow)
    assert errors.by_threshold(measure, on, [best.threshold]) == [best]
