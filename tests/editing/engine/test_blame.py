"""Which variables a failed rule may be blamed on."""

import numpy as np
import pytest

from emendo_client.errors import InvalidSpec
from tests.steps.imputers.firms import with_ids
from tests.support import fit, impute, spec_for

VAT = np.random.default_rng(0).lognormal(5, 0.5, 200).round()
FIRMS = with_ids(vat=VAT, turnover=(VAT * np.random.default_rng(1).uniform(1.2, 2, 200)).round())
FAILING = with_ids(vat=[150.0], turnover=[310.0])


def spec(method="rules_only", covariates=("vat",), targets=("turnover",), **vat):
    step = {"targets": list(targets), "covariates": list(covariates), method: {}}
    rules = [{"check": "turnover <= 2 * vat"}]
    return spec_for(FIRMS, step, rules=rules, variables={"vat": vat})


@pytest.mark.parametrize("method", ["automatic", "robust_regression", "rules_only"])
@pytest.mark.parametrize("covariates", [["vat"], []])
def test_a_target_is_blamed_before_a_variable_that_no_step_edits(method, covariates):
    edited = impute(fit(spec(method, covariates), FIRMS), FAILING, replace_flagged=True).iloc[0]
    assert (edited["vat"], edited["vat_status"], edited["failed_rules"]) == (150, "reported", "")
    assert edited["turnover"] <= 300 and edited["turnover_status"] == "corrected"


def test_a_fixed_variable_is_neither_blamed_nor_filled():
    model = fit(spec(fixed=True) | {"rules": [{"check": "turnover == 2 * vat"}]}, FIRMS)
    raw = with_ids(vat=[150, 150, None], turnover=310, turnover_status=["", "confirmed", ""])
    edited = impute(model, raw, replace_flagged=True)
    assert "vat" not in edited and edited["turnover"].tolist() == [300, 310, 310]
    assert edited["failed_rules"].tolist() == ["", "turnover == 2 * vat", ""]


def test_a_reliability_in_the_spec_holds_for_a_covariate_too():
    model = fit(spec(reliability=0.5) | {"rules": [{"check": "turnover == 2 * vat"}]}, FIRMS)
    edited = impute(model, FAILING, replace_flagged=True)
    assert (edited["vat"][0], edited["turnover"][0]) == (155, 310)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (spec(covariates=[], targets=["vat"], fixed=True), '"vat" is fixed'),
        (spec(fixed=True, reliability=2), "no effect on a fixed variable"),
        ({"name": "m", "variables": {"vat": {"type": "number", "fixed": True}}}, "All are fixed"),
    ],
)
def test_a_fixed_variable_that_makes_no_sense_is_refused(wrong, message):
    with pytest.raises(InvalidSpec, match=message):
        fit(wrong, FIRMS)
