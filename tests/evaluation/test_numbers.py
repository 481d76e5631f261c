import numpy as np
import pytest

from emendo.evaluation.numbers import imputation_interval, imputation_score, simulated_estimate


def test_imputed_numbers_are_compared_on_the_scale_that_is_asked_for():
    imputed, true = np.array([2.0, 4, 9]), np.array([1.0, 3, 8])
    score = imputation_score("gaps", imputed, true, "none")
    logged = imputation_score("gaps", np.expm1(imputed), np.expm1(true), "log1p")
    for each in (score, logged):
        figures = [each.relative_difference, each.correlation, each.mean_absolute_error]
        assert figures == pytest.approx([0.25, 1, 1])


def test_constant_values_have_no_correlation_and_a_zero_mean_no_relative_difference():
    score = imputation_score("gaps", np.ones(2), np.array([-1.0, 1]), "none")
    assert not score.HasField("correlation") and not score.HasField("relative_difference")


def test_repeats_are_summed_up_as_bias_variance_and_coverage():
    intervals = np.array([[1.0, 99, 103], [2, 101, 105], [6, 100, 110]])
    result = simulated_estimate("a", 100, np.array([101.0, 103, 105]), intervals)
    assert [result.bias, result.relative_bias, result.standardised_bias] == [3, 0.03, 1.5]
    assert [result.variance, result.mean_squared_error] == pytest.approx([4, 35 / 3])
    assert result.estimated_variance == 3
    assert [result.coverage, result.empirical_coverage] == pytest.approx([2 / 3, 2 / 3])


def test_the_interval_from_several_imputations_uses_student_s_t():
    variance, low, high = imputation_interval(np.array([9.0, 10, 11]))
    margin = 4.3027 * (4 / 3) ** 0.5
    assert [variance, low, high] == pytest.approx([4 / 3, 10 - margin, 10 + margin], rel=1e-4)
