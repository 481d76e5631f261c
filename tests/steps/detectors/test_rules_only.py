import pandas as pd
import pytest

from emendo_client.errors import InvalidSpec
from tests.support import detect, fit, impute, spec_for

FIRMS = pd.DataFrame(
    {
        "id": [*"abcdef"],
        "weight": [1, 3, 1, 1, 1, 1],
        "size": [10, 20, 30, 29, 12, 11],
        "sales": [100, 200, 9e6, None, -5, None],
    }
)


def model_of(**step):
    step = {"targets": ["sales"], "rules_only": {}, **step}
    return fit(spec_for(FIRMS, step, weight="weight", rules=[{"check": "sales >= 0"}]), FIRMS)


def test_only_a_rule_flags_a_value():
    assert detect(model_of(), FIRMS)["sales_flag"].tolist() == [0, 0, 0, 0, 1, 0]


def test_the_nearest_record_that_passes_donates():
    edited = impute(model_of(covariates=["size"]), FIRMS, replace_flagged=True)
    assert edited["sales"].tolist() == [100, 200, 9e6, 9e6, 100, 100]
    assert edited["sales_donor"].tolist()[3:] == ["c", "a", "a"]


def test_the_mean_is_weighted_and_leaves_out_a_record_that_fails():
    assert impute(model_of(imputation="mean"), FIRMS)["sales"][3] == (100 + 3 * 200 + 9e6) / 5


def test_covariates_that_nothing_would_read_are_refused():
    with pytest.raises(InvalidSpec, match="covariates: It has no effect"):
        model_of(covariates=["size"], imputation="mean")
