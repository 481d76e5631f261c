import math

import pytest

from emendo.records.variables import Kind
from tests.rules.cases import LATER, SKIPPED, Survey, _, category, integers, numbers

BALANCE = "a + b == total"
ABT = numbers("a b total")
PERSON = [*integers("age", minimum=0), category("marital", "married single widowed")]
CHILD = 'if age < 16 then marital == "single"'
SALE = numbers("price quantity value")


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12, 1e100])
def test_the_same_field_is_blamed_in_any_unit(unit):
    assert Survey(ABT, BALANCE).blamed(4 * unit, 3 * unit, 9 * unit) == ["total"]


def test_the_least_trusted_field_is_blamed():
    survey = Survey(ABT, BALANCE)
    assert survey.blamed(4, 3, 9, b=0.5) == ["b"]
    assert survey.blamed(4, 3, 7, a=0, b=0) == []
    assert survey.blamed(4, 3, 9, a=math.inf, b=math.inf, total=math.inf) is None


def test_a_tie_goes_to_the_smallest_relative_change():
    assert Survey(ABT, BALANCE).blamed(3, 4000, 7) == ["b"]


@pytest.mark.parametrize("gap", [_, LATER])
def test_an_error_is_found_behind_a_gap(gap):
    survey = Survey(ABT, BALANCE, "b >= 0")
    assert survey.deduced(60, gap, 50) == [60, gap, 50]
    assert survey.blamed(60, gap, 50) == ["a"]


def test_soft_rules_and_rules_on_households_repair_nothing():
    survey = Survey(ABT, {"check": BALANCE, "severity": "soft"}, "sum(a) == 1", grouped=True)
    assert survey.blamed(4, 3, 9) == []
    assert survey.deduced(4, _, 9) == [4, _, 9]


def test_a_code_outside_a_list_is_blamed():
    survey = Survey([category("region", "N S", closed=False)], 'region in ["N", "S"]')
    assert survey.blamed("X") == ["region"]


def test_a_category_without_a_code_list_may_have_codes_not_yet_seen():
    survey = Survey([category("region", "N S", closed=False)], 'region != "N"')
    assert survey.deduced(_) == [_]
    assert survey.adjusted("N", free="region") == ["S"]


def test_a_skipped_part_counts_as_zero_and_is_never_changed():
    survey = Survey(ABT, BALANCE, "b >= 5")
    assert survey.deduced(_, SKIPPED, 9) == [9, SKIPPED, 9]
    assert survey.blamed(4, SKIPPED, 9, b=0.1, a=0.5) == ["a"]
    assert survey.adjusted(4, SKIPPED, 9, free="a b") == [9, SKIPPED, 9]
    assert survey.deduced(SKIPPED, SKIPPED, _) == [SKIPPED, SKIPPED, _]


def test_a_required_answer_blames_no_other():
    assert Survey(ABT, "if a > 0 then present(b)").blamed(1, _, 0) == []


@pytest.mark.parametrize(
    ("rules", "record", "expected"),
    [
        ([BALANCE], (0.1, _, 0.3), [0.1, 0.2, 0.3]),
        ([BALANCE], (123456789.02, _, 123456789.12), [123456789.02, 0.1, 123456789.12]),
        ([BALANCE], (4e12, _, 4e12 + 1), [4e12, 1, 4e12 + 1]),
        ([BALANCE], (_, _, 9), [_, _, 9]),
        ([BALANCE], (4, LATER, 9), [4, LATER, 9]),
        ([BALANCE, "a - b == 1"], (_, _, 9), [5, 4, 9]),
        ([BALANCE, "a - b == 1"], (_, LATER, 9), [5, LATER, 9]),
        ([BALANCE, "a >= 0", "b >= 0"], (_, _, 0), [0, 0, 0]),
        ([BALANCE, "a >= 0", "b >= 0"], (_, _, 1e-6), [_, _, 1e-6]),
        ([BALANCE, "a >= 4e12", "b >= 0"], (_, _, 4e12 + 30), [_, _, 4e12 + 30]),
        ([{"check": BALANCE, "tolerance": 2}], (4, _, 9), [4, 5, 9]),
        (["if a == 0 then b == 0"], (0, _, _), [0, 0, _]),
        (["a * b == total", "a == 2"], (_, _, 9), [2, 4.5, 9]),
        (["a / b == total"], (9, _, 2), [9, 4.5, 2]),
    ],
)
def test_deduction(rules, record, expected):
    assert Survey(ABT, *rules).deduced(*record) == expected


def test_parts_that_already_make_up_the_total_force_the_rest_to_zero():
    survey = Survey(numbers("a b c d total", minimum=0), "a + b + c + d == total")
    assert survey.deduced(0.1, 0.2, _, _, 0.3) == [0.1, 0.2, 0, 0, 0.3]


def test_a_category_is_deduced_and_adjusted_by_if_then():
    survey = Survey(PERSON, CHILD)
    assert survey.deduced(9, _) == [9, "single"]
    assert survey.deduced(30, _) == [30, _]
    assert survey.adjusted(9, "widowed", free="marital") == [9, "single"]
    assert survey.adjusted(9, "widowed", free="age") == [16, "widowed"]


def test_an_ordinal_moves_to_the_nearest_level_that_passes():
    survey = Survey([category("size", "s m l xl", Kind.ORDINAL)], 'size < "l"')
    assert survey.adjusted("xl", free="size") == ["m"]


def test_imputed_parts_move_in_proportion():
    survey = Survey(numbers("a b c total"), "a + b + c == total")
    assert survey.adjusted(10, 30, 20, 100, free="a b") == [20, 60, 20, 100]
    assert survey.adjusted(0, 30, 20, 100, free="a b") == [0, 80, 20, 100]


def test_an_imputed_value_stops_at_the_limit_that_it_broke():
    survey = Survey([*numbers("wages"), *integers("staff")], "wages / staff <= 100")
    assert survey.adjusted(1050, 2, free="wages") == [200, 2]
    assert survey.adjusted(1050, 2, free="staff") == [1050, 11]
    assert Survey(ABT, "a < b").adjusted(9, 5, 0, free="a")[0] == pytest.approx(5, abs=1e-8)


def test_whole_numbers_stay_whole_if_they_can_and_integers_always():
    whole = Survey(numbers("a b total", whole=True), BALANCE)
    assert sorted(whole.adjusted(1, 1, 7, free="a b")) == [3, 4, 7]
    assert whole.adjusted(1, 1, 7.5, free="a") == [6.5, 1, 7.5]
    assert Survey([*integers("a b"), ABT[2]], BALANCE).adjusted(1, 1, 7.5, free="a b") is None
    assert Survey(integers("a b total"), "3 * a + 5 * b == total").adjusted(
        9, 9, 19, free="a b"
    ) == [3, 2, 19]


def test_a_value_turns_negative_only_if_it_must():
    survey = Survey(ABT, BALANCE)
    assert survey.adjusted(60, 5, 50, free="b") == [60, -10, 50]
    survey = Survey(ABT, "a + b + 50 == total")
    assert survey.adjusted(100, 1, 50, free="a b") == [0, 0, 50]


def test_a_balance_is_met_exactly_unless_only_its_tolerance_will_do():
    survey = Survey(numbers("a b total", minimum=0), {"check": BALANCE, "tolerance": 2})
    assert survey.adjusted(40, 30, 50, free="b") == [40, 10, 50]
    assert survey.adjusted(40, 11, 50, free="b") == [40, 11, 50]
    assert survey.adjusted(52, 30, 50, free="b") == [52, 0, 50]


def test_a_rule_that_reported_values_break_does_not_stop_the_others():
    survey = Survey(ABT, BALANCE, "a <= 1")
    values, states = survey.arrays((4, 30, 9))
    assert survey.repairer.adjust(values, states, values == 30).tolist() == [True]
    assert values.tolist() == [[4, 5, 9]]


def test_a_product_is_repaired_one_factor_at_a_time():
    survey = Survey(SALE, "price * quantity == value")
    assert survey.blamed(2, 3, 60, price=0.5) == ["price"]
    assert survey.blamed(2, 0, 60, price=0.5, value=2) == ["quantity"]
    assert survey.adjusted(2, 3, 60, free="price") == [20, 3, 60]
    price, quantity, value = survey.adjusted(2, 3, 60, free="price quantity")
    assert (price * quantity, value) == (60, 60)


@pytest.mark.parametrize("rule", ["a * a == b", "a * a * a * a * a == b"])
def test_a_rule_that_cannot_repair_still_blames_its_cheapest_field(rule):
    survey = Survey(ABT, rule)
    assert survey.blamed(2, 5, 0, a=0.5) == ["a"]
    assert survey.adjusted(2, 5, 0, free="a") is None


def test_a_long_table_of_valid_combinations_repairs():
    rule = " or ".join(f"(a == {k} and b == {k * k})" for k in range(30))
    survey = Survey(ABT, rule)
    assert survey.deduced(17, _, 0) == [17, 289, 0]
    assert survey.blamed(17, 50, 0, a=0.5) == ["b"]
    assert survey.adjusted(17, 289, 0, free="a b") == [17, 289, 0]


def prorating(variables, limit=0.2, *others):
    return Survey(variables, {"check": "total == a + b + c", "prorate": limit}, *others)


def test_parts_are_prorated_within_the_limit():
    survey = prorating(numbers("a b c total"))
    assert survey.prorated(10, 30, 0, 44) == [11, 33, 0, 44]
    assert survey.prorated(10, 30, SKIPPED, 44) == [11, 33, SKIPPED, 44]
    assert survey.prorated(10, 30, 5, 48, fixed="a c") == [10, 33, 5, 48]
    assert survey.prorated(-10, 30, 0, 24) == [-9, 33, 0, 24]
    for record in ([10, 30, 0, 49], [10, 30, _, 44], [0, 0, 0, 1]):
        assert survey.prorated(*record) == record


def test_prorated_integers_are_rounded_by_largest_remainders():
    survey = prorating(integers("a b c total"))
    assert survey.prorated(13, 26, 61, 105) == [14, 27, 64, 105]


def test_prorating_breaks_no_other_rule_or_bound():
    assert prorating(numbers("a b c total"), 0.2, "b <= 30").prorated(10, 30, 0, 44)[1] == 30
    bounded = [*numbers("a b c", maximum=30), *numbers("total")]
    assert prorating(bounded).prorated(10, 30, 0, 44)[1] == 30


def test_subtotals_are_prorated_before_their_parts():
    rules = [{"check": check, "prorate": 0.2} for check in ("a == x + y", "total == a + b")]
    survey = Survey(numbers("x y a b total"), *rules)
    assert survey.prorated(10, 30, 40, 60, 110) == [11, 33, 44, 66, 110]
