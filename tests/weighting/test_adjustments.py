"""A linearised value is the change in a total for a small change in its unit's design weight."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.weighting.samples import DATA, final, weighted

SCHOOLS = pd.read_csv(DATA / "replicates/stratified.csv")
SCHOOLS["home"] = SCHOOLS["type"] + (SCHOOLS["district"] % 25).astype(str)
SCHOOLS["band"] = SCHOOLS["meals"] // 10
SCHOOLS["robustness"] = np.where(SCHOOLS.index % 9 == 0, 0, 0.5 + SCHOOLS["meals"] / 200)
RESPONSE = {"response": "responded"}
MODEL = RESPONSE | {"propensity": {"categories": ["awards"], "numbers": ["meals"]}}


@pytest.mark.parametrize(
    "spec",
    [
        {"nonresponse": RESPONSE | {"classes": ["awards"]}},
        {"nonresponse": RESPONSE | {"classes": [["band"], []], "min_respondents": 10}},
        {"nonresponse": RESPONSE | {"classes": [["band"], []], "max_factor": 3.5}},
        {"nonresponse": RESPONSE | {"classes": ["type"], "household": "home"}},
        {"nonresponse": MODEL},
        {"nonresponse": MODEL | {"classes": ["type"], "max_factor": 1.9}},
        {"nonresponse": MODEL, "outliers": {"strata": ["type"], "min_weight": 0}},
    ],
)
def test_linearised_values_are_the_derivatives_of_the_total(spec):
    scores, robustness = SCHOOLS["score"].to_numpy(), SCHOOLS["robustness"]
    result = weighted(SCHOOLS, robustness, **spec)
    values = result.columns["final_weight"] * scores
    total = values.sum()
    for stage in reversed(result.adjustments):
        inverse = np.linalg.pinv(stage.jacobian.toarray(), 1e-10)
        values = values - stage.scores @ (inverse @ (stage.sensitivity.T @ values))
    for home in SCHOOLS["home"].unique()[::4]:
        members = SCHOOLS["home"] == home
        nudged = SCHOOLS.assign(weight=SCHOOLS["weight"] * (1 + 1e-5 * members))
        change = (final(nudged, robustness, **spec) @ scores - total) / 1e-5
        assert_allclose(values[members].sum(), change, rtol=1e-3, atol=1)
