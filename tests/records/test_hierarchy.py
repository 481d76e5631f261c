import numpy as np
import pandas as pd
import pytest

from emendo_client.errors import InvalidRule, InvalidSpec
from tests import support
from tests.interviews import edit

PAY = {"0111": 10, "0112": 20, "0121": 60, "4711": 300, "4719": 500}
FIRMS = pd.DataFrame({"industry": [*PAY] * 12, "pay": [*PAY.values()] * 12})
CLASSES = {"type": "category", "hierarchy": {"division": 2, "group": 3}}
BY = {"targets": ["pay"], "rules_only": {}, "imputation": "mean"}
BY["by"] = [["industry"], ["group"], ["division"]]


def fitted(*steps, rules=(), frame=FIRMS, **options):
    variables = {"industry": CLASSES | options}
    rules = [{"check": rule} for rule in rules]
    return support.fit(support.spec_for(frame, *steps, variables=variables, rules=rules), frame)


def test_an_unseen_code_falls_back_on_its_narrowest_known_class():
    model, codes = fitted(BY), ["0112", "0119", "0199", "4799", "9999", "0"]
    edited = support.impute(model, pd.DataFrame({"industry": codes, "pay": np.nan}))
    assert list(edited.pay) == [20, 15, 30, 400, 178, 178]
    replies = [edit(model, {"industry": code, "pay": None}) for code in [*codes, 119]]
    assert [reply["fields"]["pay"]["suggested"] for reply in replies] == [*edited.pay, 15]


def test_a_wider_class_is_a_covariate_and_is_never_read_from_a_column():
    model = fitted({"targets": ["pay"], "rules_only": {}, "covariates": ["division"]})
    frame = pd.DataFrame({"industry": ["4799", "0199"] * 10, "division": "01", "pay": np.nan})
    assert list(support.impute(model, frame).pay > 100) == [True, False] * 10


def test_a_prefix_is_tested_on_unseen_codes_in_checks_and_in_repairs():
    rules = [
        'if starts_with(industry, "47", "9") then pay == 7',
        'not starts_with(industry, "013")',
    ]
    model = fitted(rules=rules)
    codes = ["4711", "4799", "9000", "0111", "5555", "0139"]
    edited = support.impute(model, pd.DataFrame({"industry": codes, "pay": np.nan}))
    assert list(edited.pay.fillna(0)) == [7, 7, 7, 0, 0, 0]
    assert [bool(text) for text in edited.failed_rules] == [False] * 5 + [True]
    assert list(edited.industry) == codes
    assert any('"9", but no industry starts with that' in n for n in model.info.notices)


def test_codes_that_may_have_lost_a_zero_get_a_notice():
    frame = FIRMS.assign(industry=FIRMS.industry.astype(int))
    assert any("leading zeros" in notice for notice in fitted(BY, frame=frame).info.notices)
    assert not any("leading" in n for n in fitted(BY, frame=frame, levels=[*PAY]).info.notices)


def test_misuses_are_refused():
    with pytest.raises(InvalidSpec, match="is a part of"):
        fitted({"targets": ["industry"], "covariates": ["division"]})
    with pytest.raises(InvalidSpec, match="a name of its own"):
        fitted(hierarchy={"pay": 2})
    with pytest.raises(InvalidRule, match="starts_with"):
        fitted(BY, rules=['division == "47"'])
    with pytest.raises(InvalidRule, match="in quotes"):
        fitted(rules=["starts_with(industry, 47)"])
