import numpy as np
import pytest

from emendo.records.variables import Kind, Variable
from emendo.rules.rule_set import Condition, Outcome
from tests.rules.cases import LATER, SKIPPED, Survey, _, category, numbers

ABT = numbers("a b total")


@pytest.mark.parametrize(
    ("rule", "record", "outcome"),
    [
        ("a + b == total", (0.1, 0.2, 0.3), "PASS"),
        ("a + b == total", (4e12, 3e12, 7e12 + 1), "FAIL"),
        ("a + b == total", (1e-20, 2e-20, 4e-20), "FAIL"),
        ("total - a - b == 0", (1e9 + 0.1, 0.2, 1e9 + 0.3), "PASS"),
        ("a + b > total", (0.1, 0.2, 0.3), "FAIL"),
        ("a + b != total", (0.1, 0.2, 0.3), "FAIL"),
        ("a - b - 1 == total", (10, 3, 6), "PASS"),
        ("a / b * 2 == -total + 8 / 2 / 2", (6, 3, -2), "PASS"),
        ("0 <= a < b <= total", (1, 2, 2), "PASS"),
        ("0 <= a < b <= total", (2, 2, 2), "FAIL"),
        ("a > 0 or b > 0 and total > 0", (1, 0, 0), "PASS"),
        ("not a > 0 and b > 0", (0, 0, 0), "FAIL"),
        ("if a > 0 then b > 0 else if b > 0 then total > 0", (0, 1, 0), "FAIL"),
        ("a * b == total", (1.1, 3, 3.3), "PASS"),
        ("a / b <= 100", (5, 0, 0), "FAIL"),
        ("a / b >= 10", (5, -0.0, 0), "PASS"),
        ("10 <= a / b <= 100", (0, 0, 0), "PASS"),
        # Lacking values
        ("a + b == total", (60, _, 50), "UNKNOWN"),
        ("a + b == total", (60, LATER, 50), "UNKNOWN"),
        ("a > 0 and b > 0", (0, _, 0), "FAIL"),
        ("a > 0 or b > 0", (1, _, 0), "PASS"),
        ("max(a, b) <= total", (9, _, 5), "FAIL"),
        ("present(a)", (_, 0, 0), "FAIL"),
        ("present(a)", (LATER, 0, 0), "UNKNOWN"),
        ("if missing(a) then b == 0", (_, 1, 0), "FAIL"),
        # Skipped questions
        ("a + b == total", (5, SKIPPED, 5), "PASS"),
        ("a + b == total", (5, SKIPPED, 6), "FAIL"),
        ("a + 2 * b <= total", (7, SKIPPED, 6), "FAIL"),
        ("a + b == total", (SKIPPED, SKIPPED, 6), "PASS"),
        ("a + b == total", (1, 2, SKIPPED), "PASS"),
        ("a - b <= 30", (70, SKIPPED, 0), "PASS"),
        ("a >= b + 15", (10, SKIPPED, 0), "PASS"),
        ("not a <= 5", (SKIPPED, 0, 0), "PASS"),
        ("if a < 5 then b > 0 else b > 9", (SKIPPED, 0, 0), "PASS"),
        ("present(a)", (SKIPPED, 0, 0), "PASS"),
        ("if b > 0 then applicable(a)", (SKIPPED, 1, 0), "FAIL"),
    ],
)
def test_a_rule_on_numbers(rule, record, outcome):
    assert Survey(ABT, rule).outcome(*record) == outcome


@pytest.mark.parametrize(
    ("rule", "within", "beyond"),
    [
        ("a == b", (12, 10, 0), (7.9, 10, 0)),
        ("not a > b", (12, 10, 0), (12.1, 10, 0)),
        ("if total > 0 then a <= b", (99, 10, -1), (99, 10, 1)),
    ],
)
def test_a_tolerance_only_loosens_a_rule(rule, within, beyond):
    survey = Survey(ABT, {"check": rule, "tolerance": 2})
    assert [survey.outcome(*within), survey.outcome(*beyond)] == ["PASS", "FAIL"]


def test_names_may_hold_spaces_dots_accents_and_function_names():
    names = ["staff costs", "other.costs", "dépenses", "count", "if"]
    rule = "`staff costs` + other.costs == dépenses + count + `if`"
    assert Survey([Variable(n, Kind.NUMBER) for n in names], rule).outcome(4, 2, 1, 2, 3) == "PASS"


def test_digits_name_a_code_not_its_position_or_value():
    survey = Survey([category("size", "2 01 1"), *numbers("staff")], "if size == 1 then staff < 10")
    assert [survey.outcome(code, 50) for code in ("2", "01", "1")] == ["PASS", "PASS", "FAIL"]


def test_ordinals_follow_their_levels_not_the_alphabet():
    survey = Survey([category("income", "low middle high", Kind.ORDINAL)], 'income >= "middle"')
    found = [survey.outcome(code) for code in ("low", "middle", "high", "other")]
    assert found == ["FAIL", "PASS", "PASS", "UNKNOWN"]


def test_two_categories_compare_by_code():
    survey = Survey([category("home", "N S"), category("work", "E S N")], "home == work")
    assert [survey.outcome("N", code) for code in "ENX"] == ["FAIL", "PASS", "UNKNOWN"]
    sizes = [category("now", "2 10", Kind.ORDINAL), category("then_", "1 3 10", Kind.ORDINAL)]
    survey = Survey(sizes, "now >= then_")
    assert [survey.outcome("2", "3"), survey.outcome("10", "3")] == ["FAIL", "PASS"]


def test_a_condition_selects_nothing_by_a_skipped_question():
    values, states = Survey(ABT).arrays((0, 0, 0), (5, 0, 0), (_, 0, 0), (SKIPPED, 0, 0))
    for text in ("a < 1", "not a >= 1"):
        condition = Condition.compile(text, ABT, "where")
        assert condition.positions == (0,)
        found = [Outcome(outcome).name for outcome in condition.evaluate(values, states)]
        assert found == ["PASS", "FAIL", "UNKNOWN", "FAIL"]


def test_balances_are_the_unconditional_linear_equalities():
    soft = {"check": "(a - 3) / 2 == b and a > 0", "severity": "soft", "tolerance": 1}
    rules = ["a * b == total", "total == a + b", "if a > 0 then b == 1", soft]
    balances = Survey(ABT, *rules).rules.balances
    assert [part.tolist() for part in balances] == [
        [[-1, -1, 1], [0.5, -1, 0]], [0, 1.5], [0, 1], [True, False], [1, 3],
    ]  # fmt: skip


PERSON = [category("relation", "head spouse child"), *numbers("age line mother")]
FAMILY = [("head", 40, 1, SKIPPED), ("child", 26, 2, 1), ("child", 3, 3, 2)]
PARENT = 'for parent where relation == "head" for child where relation == "child"'


@pytest.mark.parametrize(
    ("rule", "outcomes"),
    [
        ('count(relation == "head") == 1', "PPP"),
        ('any(relation == "spouse")', "FFF"),
        ('not any(age < 16 where relation != "child")', "PPP"),
        ('sum(age where relation == "child") == 29 and sum(mother) == 3', "PPP"),
        ("min(mother) == 1 and max(age) == 40", "PPP"),
        (f"all(parent.age >= child.age + 14 {PARENT})", "PPP"),
        (f"all(parent.age >= child.age + 15 {PARENT})", "FFF"),
        ('if relation == "child" then age <= min(age where relation == "head") - 15', "PFP"),
        ('age <= max(age where relation == "spouse")', "PPP"),
        ("all(age >= this.age + 15 where line == this.mother)", "PFP"),
        ("if present(mother) then count(line == this.mother) == 1", "PPP"),
        ("all(p.line != q.line for p for q) and count(p.age > q.age for p for q) == 3", "PPP"),
    ],
)
def test_a_rule_on_a_household(rule, outcomes):
    survey = Survey(PERSON, rule, grouped=True)
    assert survey.rules.on_group.tolist() == [True]
    assert "".join(outcome[0] for outcome in survey.household(*FAMILY)) == outcomes


@pytest.mark.parametrize(
    ("relations", "outcome"),
    [(["head", _], "UNKNOWN"), (["head", "head", _], "FAIL"), (["child", SKIPPED], "FAIL")],
)
def test_a_count_is_decided_as_soon_as_it_can_be(relations, outcome):
    survey = Survey(PERSON[:1], 'count(relation == "head") == 1', grouped=True)
    assert set(survey.household(*([relation] for relation in relations))) == {outcome}


def test_households_are_checked_apart():
    rng = np.random.default_rng(1)
    groups = np.cumsum([0, *rng.integers(1, 6, 20_000)])
    ages = rng.integers(0, 90, (groups[-1], 1)).astype(float)
    survey = Survey(numbers("age"), "age >= max(age) - 30", grouped=True)
    oldest = np.repeat(np.maximum.reduceat(ages, groups[:-1]), np.diff(groups), axis=0)
    found = survey.rules.check(ages, np.zeros(ages.shape, np.uint8), groups)
    assert ((found == Outcome.PASS) == (ages >= oldest - 30)).all()
