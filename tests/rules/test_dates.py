from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from emendo.records.states import State
from emendo.records.variables import Kind, Variable
from emendo_client.errors import InvalidRule, InvalidSpec
from tests import support
from tests.rules.cases import Survey, category, integers

DATES = [Variable(name, Kind.DATE).type.checked("") for name in ("born", "seen")]
AGE = "age == years(born, seen)"


def age_on(born, seen):
    return seen.year - born.year - ((seen.month, seen.day) < (born.month, born.day))


def near_birthdays(count):
    """Most are within days of a birthday, and they span the centuries' leap rules."""
    random, rows = np.random.default_rng(1), []
    for _ in range(count):
        born = date(1690, 1, 1) + timedelta(int(random.integers(150_000)))
        seen = born + timedelta(int(random.integers(1, 120) * 365.2425 + random.integers(-4, 5)))
        rows.append((born.toordinal(), seen.toordinal(), age_on(born, seen)))
    leap = date(2000, 2, 29).toordinal()
    rows += [(leap, date(2001, 2, 28).toordinal(), 0), (leap, date(2001, 3, 1).toordinal(), 1)]
    return np.array(rows, float), np.zeros((len(rows), 3), np.uint8)


def test_completed_years_are_exact_and_no_true_answer_is_blamed():
    survey, (values, states) = Survey([*DATES, *integers("age")], AGE), near_birthdays(3000)
    assert not survey.rules.check(values, states).any()
    assert not survey.repairer.localise(values, states, np.ones(values.shape)).blamed.any()
    costs = np.tile([2.0, 2.0, 1.0], (len(values), 1))
    for error in (-1, 1):
        wrong = values + [0, 0, error]  # noqa: RUF005
        assert survey.rules.check(wrong, states).all()
        assert (survey.repairer.localise(wrong, states, costs).blamed == [0, 0, 1]).all()


@pytest.mark.parametrize("kind", [Kind.INTEGER, Kind.NUMBER])
def test_an_age_is_deduced_even_on_the_eve_of_a_birthday(kind):
    survey, (true, states) = Survey([*DATES, Variable("age", kind)], AGE), near_birthdays(1000)
    values = true * [1, 1, np.nan]
    states[:, 2] = State.MISSING
    assert survey.repairer.deduce(values, states)[:, 2].all()
    assert (values == true).all()


@pytest.mark.parametrize("error", [-900, -2, 2, 900])
def test_an_imputed_birth_date_is_moved_to_fit_the_age(error):
    survey, (true, states) = Survey([*DATES, *integers("age")], AGE), near_birthdays(500)
    values, free = true + [error, 0, 0], np.tile([True, False, False], (len(true), 1))  # noqa: RUF005
    assert not survey.repairer.adjust(values, states, free).any()
    days = [map(date.fromordinal, row) for row in values[:, :2].astype(int).tolist()]
    assert [age_on(*pair) for pair in days] == true[:, 2].tolist()


def test_an_imputed_code_is_changed_the_day_before_a_birthday():
    rule = 'if years(born, seen) < 16 then marital == "single"'
    survey = Survey([*DATES, category("marital", "married single")], rule)
    values, states = survey.arrays([date(2004, 6, 2).toordinal(), date(2020, 6, 1).toordinal(), 0])
    assert not survey.repairer.adjust(values, states, np.array([[False, False, True]])).any()
    assert values[0, 2] == 1


def failing(rule, **columns):
    variables = {"born": {"type": "date"}, "seen": {"type": "date"}, "n": {"type": "integer"}}
    variables["born"]["not_applicable_codes"] = ["none"]
    model = support.fit({"name": "m", "variables": variables, "rules": [{"check": rule}]})
    record = {"born": "2020-02-28", "seen": "2020-03-01", "n": 2, **columns}
    return bool(support.detect(model, pd.DataFrame([record])).failed_rules[0])


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("born < seen", True),
        ('"2020-02-29" <= born <= seen', False),
        ('born in ["2020-02-28", "2020-02-29"]', True),
        ("days(born, seen) == n", True),
        ("seen - born > n", False),
        ("born + n == seen", True),
        ("abs(born - seen) == n", True),
        ('max(born, seen) == "2020-03-01"', True),
        ('years(born, "2038-02-27") >= 18', False),
        ("year(born) == 2020 and year(born - 59) == 2019 and year(born - 58) == 2020", True),
    ],
)
def test_rules_on_dates(rule, holds):
    assert failing(rule) != holds


def test_a_skipped_date_is_not_counted_as_zero():
    assert not failing("born + n == seen", born="none")


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ("born >= 1900-1-1", "compares a date with a number"),
        ('n > "2020-01-01"', "compares a date with a number"),
        ('born >= "31/12/1900"', "is not a date"),
        ('born >= "2021-02-29"', "is not a date"),
        ("born + seen > born", "cannot be added up"),
        ("born * 2 > n", "not a date"),
        ("years(born, n) > 1", "takes two dates"),
        ("born < today()", "never depends on the clock"),
        ("born < today", "never depends on the clock"),
    ],
)
def test_a_rule_that_misuses_a_date_is_refused(rule, said):
    with pytest.raises(InvalidRule, match=said):
        failing(rule)


def test_dates_are_not_prorated_or_taken_as_rounded():
    spec = {"name": "m", "variables": {n: {"type": "date"} for n in ("a", "b")}}
    spec["variables"]["n"] = {"type": "integer"}
    with pytest.raises(InvalidSpec, match="prorate"):
        support.fit({**spec, "rules": [{"check": "b == a + n", "prorate": 0.1}]})
    model = support.fit({**spec, "rules": [{"check": "b == a + n"}]})
    a = date.fromordinal(738_000)
    record = {"a": str(a), "b": str(a + timedelta(33)), "n": 11}
    assert not support.detect(model, pd.DataFrame([record])).filter(like="_note").any(axis=None)


def test_a_formula_gives_completed_years_and_no_date():
    true, _ = near_birthdays(500)
    days = {"born": true[:, 0], "seen": true[:, 1]}
    frame = pd.DataFrame({n: [str(date.fromordinal(int(d))) for d in c] for n, c in days.items()})
    variables = {name: {"type": "date"} for name in frame}

    def derived(formula):
        age = {"type": "integer", "formula": formula}
        return support.impute(
            support.fit({"name": "m", "variables": variables | {"age": age}}), frame
        )

    assert list(derived("years(born, seen)").age) == true[:, 2].tolist()
    with pytest.raises(InvalidRule, match="gives a date"):
        derived("born + 1")
