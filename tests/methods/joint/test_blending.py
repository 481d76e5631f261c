import numpy as np
import pytest

from emendo.methods.joint.blending import blend_levels, blend_numbers, calibrated, unshrink

RANDOM = np.random.default_rng(0)


def test_a_blend_finds_the_true_weights_and_none_is_negative():
    candidates = RANDOM.normal(size=(5000, 3))
    truth = candidates @ [0.7, 0.3, -0.2] + RANDOM.normal(0, 0.3, 5000)
    found = blend_numbers(candidates, truth, np.ones(5000), np.full(3, 1 / 3))
    assert found == pytest.approx([0.7, 0.3, 0], abs=0.02)


def test_left_out_residuals_match_refitting_without_each_record():
    features, misses = RANDOM.normal(size=(200, 3)), RANDOM.normal(size=200)
    design, left_out = np.column_stack([np.ones(200), features]), []
    for row in range(5):
        slopes = np.linalg.lstsq(np.delete(design, row, 0), np.delete(misses, row))[0]
        left_out.append(misses[row] - design[row] @ slopes)
    assert unshrink(features, misses, np.ones(200))[2][:5] == pytest.approx(left_out, abs=0.002)


def test_probabilities_recover_a_true_logit_from_the_linear_evidence():
    linear = RANDOM.normal(size=(4000, 3))
    odds = np.exp(0.9 * linear + [0, -1, 1])
    true = odds / odds.sum(axis=1, keepdims=True)
    codes = (true.cumsum(axis=1) < RANDOM.random((4000, 1))).sum(axis=1)
    shares = np.bincount(codes) / 4000
    slopes, _, fitted = blend_levels(
        np.tile(shares, (4000, 1)), linear, shares, codes, np.ones(4000)
    )
    assert slopes[1] == pytest.approx(0.9, abs=0.07) and np.abs(fitted - true).mean() < 0.015


def test_noisy_predictions_are_rescaled_until_they_are_right_on_average():
    signal, noise, residual = np.random.default_rng(0).normal(size=(3, 20_000))
    centres = calibrated(signal + noise / 2, signal + residual, np.ones(20_000))
    assert centres == pytest.approx(0.8 * (signal + noise / 2), abs=0.05)  # 1 / (1 + 1/4)
