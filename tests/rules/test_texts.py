"""Patterns and lengths, for codes that the fit saw and for those that it did not."""

import re

import pandas as pd
import pytest

import emendo
from emendo_client.errors import InvalidRule, InvalidValue
from tests import support
from tests.rules.cases import Survey, category, integers, numbers

CODES = ["1234", "0123", "12345", "12a4", "AB", "é", "żółć", "47.10", "x" * 1001]


def failing(rule, fitted_on, **options):
    frame = pd.DataFrame({"id": [str(k) for k in range(len(CODES))], "code": CODES})
    spec = support.spec_for(frame, rules=[{"check": rule, "severity": "soft"}], **options)
    found = support.detect(support.fit(spec, frame[fitted_on]), frame)
    return list(frame.code[found.failed_rules != ""])


@pytest.mark.parametrize("fitted_on", [slice(None), slice(1)], ids=["seen", "unseen"])
@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        (r'matches(code, "^\d{4}$")', lambda code: re.fullmatch(r"\d{4}", code)),
        ('not matches(code, "a")', lambda code: "a" not in code),
        (r'matches(code, "^\pL+$")', str.isalpha),
        ("2 <= length(code) < 5", lambda code: 2 <= len(code) < 5),
        ("length(code) in [1, 4]", lambda code: len(code) in (1, 4)),
        ("length(code) != 4 and length(code) <= 1000", lambda code: 4 != len(code) <= 1000),
        ('starts_with(code, "12") and length(code) > 4', lambda code: code == "12345"),
    ],
)
def test_a_code_is_judged_by_its_text(rule, holds, fitted_on):
    assert failing(rule, fitted_on) == [code for code in CODES if not holds(code)]


def test_a_pattern_that_makes_other_matchers_hang_is_decided():
    assert failing('matches(code, "^(x+x+)+y$")', slice(1)) == CODES


@pytest.mark.parametrize("op", ["<", "<=", "==", "!=", ">", ">="])
def test_the_length_of_an_integer_counts_its_digits_and_sign(op):
    for limit in range(4):
        survey = Survey(integers("n"), f"length(n) {op} {limit}")
        for n in (-100, -10, -9, -1, 0, 9, 10, 99, 100, 1000):
            assert (survey.outcome(n) == "PASS") == eval(f"len(str({n})) {op} {limit}")


def test_a_pattern_repairs():
    survey = Survey(
        [category("code", "A1 B2 B3"), *numbers("x")], 'if x > 0 then matches(code, "A")'
    )
    assert survey.blamed("B2", 1, x=2) == ["code"]
    assert survey.adjusted("B2", 1, free="code") == ["A1", 1]


def test_members_who_give_different_new_codes_are_refused_though_both_fit():
    frame = pd.DataFrame({"id": list("abc"), "home": list("122"), "phone": ["11", "22", "33"]})
    options = {"group": "home", "variables": {"phone": {"per": "group"}}}
    spec = support.spec_for(frame, rules=[{"check": "length(phone) == 2"}], **options)
    with pytest.raises(InvalidValue, match='"22" and "33"'):
        support.detect(support.fit(spec, frame[:1]), frame)


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ('matches(code, "(?=a)")', "no lookaround"),
        ('matches(code, "[")', "missing ]"),
        ("matches(code)", "a pattern in quotes"),
        ("length(code) + 1 > 2", "compared with a whole number"),
        ("length(code) > 2.5", "whole number from 0"),
        (" or ".join(f"length(code) == {n}" for n in range(31)), "At most 30"),
    ],
)
def test_a_misused_test_on_text_is_refused(rule, said):
    with pytest.raises(InvalidRule, match=said):
        failing(rule, slice(1))


def test_a_number_has_no_text():
    with pytest.raises(InvalidRule, match="Only a category"):
        Survey(numbers("x"), 'matches(x, "1")')


def test_a_model_keeps_no_code_of_a_fixed_category_that_is_only_tested_as_text():
    frame = pd.DataFrame({"id": list("ab"), "phone": ["5550001", "555"], "x": [1, 2]})

    def model(check):
        options = {"variables": {"phone": {"fixed": True}}, "rules": [{"check": check}]}
        return support.fit(support.spec_for(frame, **options), frame)

    by_length = model("present(phone) and length(phone) == 7")
    assert by_length.schema.variables[0].levels == ()
    assert list(support.detect(by_length, frame).failed_rules != "") == [False, True]
    assert "5550001" in model('length(phone) == 7 or phone == "555"').schema.variables[0].levels


def test_an_interview_is_checked_by_pattern_and_skips_by_length(workspace):
    variables = {"phone": {"type": "category", "fixed": True}}
    variables["extension"] = {"type": "integer", "applicable_if": "length(phone) > 4"}
    rules = [{"name": "digits", "check": r'matches(phone, "^\d+$")'}]
    with emendo.local("sqlite:///store.db") as client:
        client.fit({"name": "m", "variables": variables, "rules": rules})
        good, bad = (client.edit("m", {"phone": x, "extension": 7}) for x in ("55501", "5x"))
    assert not good.failed_rules and not good.fields["extension"].flagged
    assert len(bad.failed_rules) == 1 and bad.fields["extension"].flagged
