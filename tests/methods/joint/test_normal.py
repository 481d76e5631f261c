import numpy as np
import pytest

from emendo.methods.joint.encoding import Item, encoded, fit_encoding
from emendo.methods.joint.normal import conditioned, fit_normal, fit_normals, leverages
from tests.methods.joint.cases import with_gaps

RANDOM = np.random.default_rng(0)
VALUES = RANDOM.normal(size=(2000, 4)) @ RANDOM.normal(size=(4, 4))


def normal_of(values):
    weights = np.ones(len(values))
    encoding = fit_encoding([Item()] * values.shape[1], values, weights)
    return encoding, fit_normals(encoding, values, weights, values.shape[1])


def test_em_matches_andersons_closed_form_for_a_monotone_pattern():
    x = RANDOM.normal(size=4000)
    y = np.where(x < 0.5, 0.8 * x + 0.6 * RANDOM.normal(size=4000), np.nan)
    slope, intercept = np.polyfit(x[x < 0.5], y[x < 0.5], 1)
    mean, precision = fit_normal(np.column_stack([x, y]), np.ones(4000))
    assert mean == pytest.approx([x.mean(), intercept + slope * x.mean()], abs=0.005)
    assert np.linalg.inv(precision)[0, 1] == pytest.approx(slope * x.var(), abs=0.005)


def test_completion_matches_the_textbook_formula_under_any_pattern():
    encoding, normals = normal_of(VALUES)
    records, mean = with_gaps(VALUES[:40], 0.4), normals.means[0]
    covariance = np.linalg.inv(normals.precisions[0])
    completed, deviations = conditioned(encoding, normals, 1, records, np.arange(40))
    for row, given in enumerate(encoded(encoding, np.arange(4), records)):
        known = ~np.isnan(given) & (np.arange(4) != 1)
        slopes = covariance[:, known] @ np.linalg.inv(covariance[np.ix_(known, known)])
        assert completed[row] == pytest.approx(mean + slopes @ (given - mean)[known])
        assert deviations[row] ** 2 == pytest.approx(
            (covariance - slopes @ covariance[known])[1, 1]
        )


def test_leverages_are_the_diagonal_of_the_hat_matrix():
    values = RANDOM.normal(size=(200, 4))
    encoding, normals = normal_of(values)
    columns, _ = conditioned(encoding, normals, 0, values, np.arange(200))
    design = np.column_stack([np.ones(200), values[:, 1:]])
    hat = (design @ np.linalg.pinv(design)).diagonal()
    assert leverages(normals, 0, columns, np.ones(200)) == pytest.approx(hat, rel=0.01)


def test_in_a_long_questionnaire_an_item_gets_its_true_predictors_and_few_others():
    values = RANDOM.normal(size=(500, 120))
    values[:, 7] += values[:, 30] - values[:, 99]
    members = set(normal_of(with_gaps(values, 0.1))[1].members_for(7))
    assert {7, 30, 99} <= members and len(members) <= 5
