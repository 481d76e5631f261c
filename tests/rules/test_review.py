import pytest

from emendo_client.errors import InvalidRule
from tests.rules.cases import Survey, category, integers, numbers

VARIABLES = [
    *numbers("x y z"),
    *integers("m n"),
    *numbers("share", minimum=0, maximum=1),
    category("size", "01 1 2", closed=False),
]


def notices(*rules):
    return Survey(VARIABLES, *rules).rules.review()


@pytest.mark.parametrize(
    "conflict",
    [
        ["x > 5", "x < 3"],
        ["x > 4e12", "x <= 4e12"],
        ["x < y", "y < z", "z < x"],
        ["share >= 2"],
        ["1 < n < 2"],
        ["2 * m == 2 * n + 1"],
        ["size == 2", "if size == 2 then x == 1", "x == 2"],
    ],
)
def test_a_contradiction_is_refused_naming_its_rules_and_no_others(conflict):
    with pytest.raises(InvalidRule) as caught:
        notices("x + y >= z - 9", *conflict, "y != 0")
    assert str(caught.value).split('"')[1::2] == conflict


def test_sound_rules_get_no_notice():
    soft = {"check": "x < 100", "severity": "soft"}
    assert notices("x + y == z", "x >= 0", "1 <= x / y <= 9", "size != 2", "present(n)", soft) == []


def test_a_tolerance_can_reconcile_rules():
    assert notices({"check": "x == 5", "tolerance": 1}, "x > 5.5") == []


def test_a_redundant_rule_is_named_with_its_reasons():
    assert notices("x >= 0", "n > 0", "y >= 0", "x + y == z", "z >= 0", "share < 2") == [
        'Rule "z >= 0" is redundant: it follows from "x >= 0", "y >= 0" and "x + y == z".',
        'Rule "share < 2" is redundant: it follows from the variables\' types, bounds and levels.',
    ]


def test_a_soft_rule_that_cannot_hold_is_only_noted():
    assert notices("x > 5", {"check": "x < 3", "severity": "soft"}) == [
        'Rule "x < 3" warns about every record that passes "x > 5".'
    ]


@pytest.mark.parametrize(
    ("rule", "notice"),
    [
        ("x * y == z", "can repair one factor"),
        ("x * x == z", "cannot be used to repair"),
        ("x * x * x * y * y == z", "too intricate"),
        ("if x < 16 then missing(y)", "applicable_if"),
        ("if size == 1 then x < 10", 'also has the code "01"'),
    ],
)
def test_what_a_rule_cannot_do_is_said(rule, notice):
    (found,) = notices(rule)
    assert notice in found
