"""Rounding, powers, logarithms and conditional values, in checks, formulas and repairs."""

import itertools
import math
import random

import numpy as np
import pandas as pd
import pytest

from emendo.records.states import State
from emendo.rules.expressions import Expression
from emendo.rules.rule_set import Outcome
from emendo_client.errors import InvalidRule
from tests import support
from tests.rules.cases import LATER, SKIPPED, Survey, _, category, integers, numbers

XYZ = numbers("x y z")


def computed(formula, *record):
    found = Expression.compile(formula, XYZ, "f", False).compute(*Survey(XYZ).arrays(record), None)
    return SKIPPED if found.skipped[0] else _ if math.isnan(found.values[0]) else found.values[0]


@pytest.mark.parametrize(
    ("formula", "x", "y", "expected"),
    [
        ("round(x)", 2.5, 0, 3),
        ("round(x)", -2.5, 0, -3),
        ("round(x, 2)", 1.005, 0, 1.01),
        ("round(x, -2)", 1250, 0, 1300),
        ("round_even(x)", 2.5, 0, 2),
        ("round_even(x)", -3.5, 0, -4),
        ("round_even(x, 1)", 0.15, 0, 0.1),
        ("floor(x / y)", 0.3, 0.1, 3),
        ("floor(x / y)", 999_999_999_999_999, 10, 99_999_999_999_999),
        ("floor(x)", -1.5, 0, -2),
        ("ceiling(x)", -1.5, 0, -1),
        ("ceiling(x + y)", 0.1 + 0.2, 0.7, 1),
        ("trunc(x)", -1.5, 0, -1),
        ("mod(x, y)", -7, 3, 2),
        ("mod(x, y)", 0.3, 0.1, 0),
        ("mod(x, y)", 999_999_999_999_999, 10, 9),
        ("mod(x, y)", 1, 0, SKIPPED),
        ("-x ^ 2", 3, 0, -9),
        ("x + -2 ^ 2", 0, 0, -4),
        ("x ^ 3 ^ 2", 2, 0, 512),
        ("x ^ -y", 2, 2, 0.25),
        ("x ^ y", _, 0, _),
        ("sqrt(x)", 2.25, 0, 1.5),
        ("sqrt(x)", -1, 0, SKIPPED),
        ("log(exp(x))", 2, 0, 2),
        ("log(x, 10)", 1000, 0, 3),
        ("log(x)", _, 0, _),
        ("y + exp(x)", SKIPPED, 1, SKIPPED),
        ("y + round(x)", SKIPPED, 1, 1),
        ("if x > 0 then y else 7", 1, 5, 5),
        ("if x > 0 then y else 7", 0, SKIPPED, 7),
        ("if x > 0 then y else 7", 1, SKIPPED, SKIPPED),
        ("if x > 0 then y else 7", SKIPPED, 5, 7),
        ("if x > 0 then y else 7", _, 5, _),
        ("coalesce(x, y, 7)", 1, 2, 1),
        ("coalesce(x, y, 7)", _, 2, 2),
        ("coalesce(x, y, 7)", SKIPPED, _, 7),
        ("coalesce(x, y, 7)", LATER, 2, _),
        ("coalesce(coalesce(x, y) * 2, 7)", _, 2, 4),
        ("coalesce(coalesce(x, y) * 2, 7)", _, SKIPPED, 7),
    ],
)
def test_formulas_and_checks_give_the_same_known_value(formula, x, y, expected):
    assert computed(formula, x, y, 0) == expected
    equal, unequal = (Survey(XYZ, f"z {op} ({formula})") for op in ("==", "!="))
    z = 0 if isinstance(expected, State) else expected
    verdicts = {SKIPPED: ("PASS", "PASS"), _: ("UNKNOWN", "UNKNOWN")}
    wanted = verdicts[expected] if isinstance(expected, State) else ("PASS", "FAIL")
    assert (equal.outcome(x, y, z), unequal.outcome(x, y, z)) == wanted


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ("round(x, y) > 1", "decimals are a whole number"),
        ("mod(x) > 1", "takes two numbers"),
        ("x > log(0 - 1, 2, 3)", "perhaps a base"),
        ("x > 10 ^ 999", "too large"),
        ("(if x > 0 then 1) > y", 'needs an "else"'),
        ("coalesce(x) > 1", "two numbers or more"),
        (f"coalesce({'x, ' * 50}0) > 1", "nested"),
        ("coalesce(" * 18 + "x" + ", y)" * 18 + " > 1", "too intricate"),
    ],
)
def test_a_misused_function_is_refused(rule, said):
    with pytest.raises(InvalidRule, match=said):
        Survey(XYZ, rule)


def random_conditional_rule(rng):
    def number(depth):
        a, b = rng.sample("xyz", 2)
        if not depth:
            return rng.choice([a, f"{a} + {b}", f"2 * {a}", str(rng.randrange(4))])
        condition = f"{a} {rng.choice(['<', '==', '>='])} {rng.choice([b, '1', '2'])}"
        return rng.choice(
            [f"(if {condition} then {number(depth - 1)} else {number(0)})", f"coalesce({a}, {b})"]
        )

    return f"{number(0)} + {number(1)} {rng.choice(['==', '<=', '!='])} {number(rng.randrange(3))}"


@pytest.mark.parametrize("seed", range(20))
def test_conditional_values_blame_as_few_answers_as_brute_force(seed):
    survey = Survey(
        integers("x y z", minimum=0, maximum=3), random_conditional_rule(random.Random(seed))
    )
    records = list(itertools.product([0.0, 1.0, 2.0, 3.0, SKIPPED], repeat=3))
    values, states = survey.arrays(*records)
    passes = survey.rules.check(values, states)[:, 0] == Outcome.PASS
    blamed, unresolved = survey.repairer.localise(values, states, np.ones(values.shape))
    for row in range(len(records)):
        alike = passes & (states == states[row]).all(axis=1)
        changes = (np.nan_to_num(values[alike]) != np.nan_to_num(values[row])).sum(axis=1)
        assert unresolved[row] == (not alike.any())
        assert unresolved[row] or blamed[row].sum() == changes.min()


def test_a_conditional_value_deduces_and_adjusts():
    survey = Survey(XYZ, "z == (if x > 10 then 2 * y else y)")
    assert survey.deduced(20, _, 8) == [20, 4, 8]
    assert survey.adjusted(5, 1, 8, free="y") == [5, 8, 8]


def test_a_logarithm_blames_and_says_that_it_cannot_repair():
    survey = Survey(XYZ, "log(x) < y", "if z > 0 then present(y)")
    assert survey.blamed(1000, 2, 0, y=5) == ["x"]
    assert survey.adjusted(1000, 2, 0, free="x") is None
    assert "log cannot be used to repair" in survey.rules.review()[0]
    assert survey.blamed(1000, _, 1) == []  # The gap is to be filled, so z is not at fault.


def test_formulas_and_skips_of_a_household_take_conditional_values():
    frame = pd.DataFrame({"id": list("abc"), "home": list("112"), "age": [40, 3, 70]})
    variables = {
        "young": {"type": "integer", "formula": "if any(age < 5) then 1 else 0"},
        "units": {"type": "number", "formula": "sum(if age < 14 then 0.5 else 1)"},
        "root": {"type": "integer", "formula": "sqrt(age)", "applicable_if": "mod(age, 2) == 0"},
    }
    model = support.fit(support.spec_for(frame, variables=variables, group="home"), frame)
    found = support.impute(model, frame)
    assert list(found.young) == [1, 1, 0]
    assert list(found.units) == [1.5, 1.5, 1]
    assert list(found.root.fillna(-1)) == [6, -1, 8]


def test_months_and_days_are_those_of_the_calendar():
    days = pd.date_range("1899-12-25", "2101-01-05", freq="97D")
    frame = pd.DataFrame({"born": days.strftime("%Y-%m-%d")})
    variables = {"born": {"type": "date"}}
    variables["key"] = {"type": "integer", "formula": "100 * month(born) + day(born)"}
    found = support.impute(support.fit({"name": "m", "variables": variables}), frame)
    assert list(found.key) == list(100 * days.month + days.day)


def test_the_figures_of_codes_are_added_up_and_repaired():
    variables = [category("a", "5 10 other"), category("b", "1 2 3"), *numbers("total")]
    survey = Survey(variables, "number(a) + number(b) == total")
    assert survey.outcome("10", "2", 12) == "PASS"
    assert survey.outcome("other", "2", 12) == "UNKNOWN"
    assert survey.blamed("5", "2", 12, total=9) == ["a"]
    assert survey.deduced(_, "2", 12) == ["10", "2", 12]
    formula = Expression.compile("number(a) + number(b)", variables, "f", False)
    found = formula.compute(*survey.arrays(["10", "2", 0], [SKIPPED, "3", 0]), None)
    assert list(found.values) == [12, 3]
    with pytest.raises(InvalidRule, match="levels are listed"):
        Survey([category("a", "1 2", closed=False)], "number(a) > 1")
