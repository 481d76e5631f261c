import numpy as np
import pytest

from tests.simulated_surveys import SCENARIOS, simulate
from tests.support import detect, fit

METHODS = [
    "automatic",
    "robust_tree",
    "robust_regression",
    "forward_search",
    "hidiroglou_berthelot",
]


@pytest.mark.parametrize("method", METHODS)
def test_an_answer_is_not_held_to_last_periods_imputation(method):
    survey = simulate(*SCENARIOS["panel"], seed=1)
    model = fit(survey.spec(covariates=["register"], **{method: {}}), survey.raw[:800])
    firms = survey.true[:800].assign(last_item1=survey.true["last_item1"] * 5)
    guessed = detect(model, firms.assign(last_item1_status="imputed"))
    assert guessed.equals(detect(model, firms.assign(last_item1=np.nan)))
    assert detect(model, firms)["item1_score"].mean() > guessed["item1_score"].mean()
