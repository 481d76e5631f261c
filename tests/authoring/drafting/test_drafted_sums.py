import numpy as np
import pandas as pd
import pytest

from emendo.authoring.drafting.balances import balances
from tests.authoring.drafting.drafts import drafted, edited_by_draft

pytestmark = pytest.mark.full


def accounts(rows=400):
    """Columns: a, b, c, a + b, a + b + c, a profit of either sign, its cost, and noise."""
    generator = np.random.default_rng(1)
    size = generator.lognormal(8, 1.5, (rows, 1))
    a, b, c, cost, noise = (size * generator.lognormal(0, 0.6, (rows, 5))).round().T
    c *= generator.random(rows) < 0.15
    values = np.column_stack([a, b, c, a + b, a + b + c, a - cost, cost, noise])
    values[generator.random(values.shape) < 0.01] *= 1000
    values[generator.random(values.shape) < 0.05] = np.nan
    return values


def test_nested_balances_are_found_among_errors_and_gaps():
    found = {(b.total, b.parts, b.tolerance) for b in balances(accounts())}
    assert found == {(3, (0, 1), 0), (4, (2, 3), 0), (0, (5, 6), 0)}


def test_rounded_parts_get_a_tolerance():
    parts = np.random.default_rng(2).uniform(100, 900, (300, 2))
    (balance,) = balances(np.column_stack([parts, parts.sum(axis=1)]).round(1))
    assert (balance.total, balance.tolerance, balance.failures) == (2, 0.1, 0)


def test_unrelated_or_mostly_zero_columns_give_no_balance():
    generator = np.random.default_rng(3)
    assert balances(generator.integers(0, 4, (500, 6)).astype(float)) == []
    assert balances(generator.lognormal(5, 1, (500, 6)) * (generator.random((500, 6)) < 0.05)) == []


def amounts(rows, items, seed=0):
    generator = np.random.default_rng(seed)
    size = generator.lognormal(8, 1, (rows, 1))
    return (size * generator.lognormal(0, 0.5, (rows, items))).round()


def rules(spec):
    return {rule["check"]: rule.get("severity", "hard") for rule in spec.get("rules", [])}


@pytest.mark.parametrize(("whole", "places"), [(100, 0), (100, 1), (1, 3)])
@pytest.mark.parametrize("parts", [2, 4])
def test_shares_add_up_to_their_whole(workspace, whole, places, parts):
    shares = (whole * np.random.default_rng(1).dirichlet([3] * parts, 80)).round(places)
    frame = pd.DataFrame(shares, columns=list("abcd"[:parts])).assign(sales=amounts(80, 1))
    assert rules(drafted(workspace, frame)) == {f"{' + '.join('abcd'[:parts])} == {whole}": "hard"}


def test_a_sum_that_holds_in_19_of_23_complete_records_only_warns(workspace):
    frame = pd.DataFrame(amounts(60, 5), columns=["sales", "staff", "other", "costs", "tax"])
    frame["revenue"] = frame["sales"] + frame["other"] + np.append([31, 7, 410, 96], np.zeros(56))
    frame.loc[23:50, "other"] = frame.loc[45:, "sales"] = np.nan
    assert rules(drafted(workspace, frame)) == {"revenue == sales + other": "soft"}


def test_a_sum_with_a_part_outside_the_file_changes_no_answer(workspace):
    frame = pd.DataFrame(amounts(300, 3), columns=["a", "b", "unseen"])
    frame["total"] = frame["a"] + frame["b"] + frame.pop("unseen") // 9 * (frame.index % 20 == 0)
    assert rules(drafted(workspace, frame)) == {"total == a + b": "soft"}
    assert edited_by_draft(workspace, frame)[frame.columns].equals(frame)


def test_a_sum_whose_failures_are_slips_is_enforced():
    values = amounts(300, 3)
    values[:, 2] = values[:, 0] + values[:, 1]
    values[:8, 0] *= 10
    assert [(b.failures, b.is_hard) for b in balances(values)] == [(8, True)]


def test_a_part_that_two_records_have_is_in_the_sum():
    values = amounts(3000, 4)
    values[np.arange(3000) % 1500 != 1, 2] = 0
    values[:, 3] = values[:, :3].sum(axis=1)
    assert [(b.total, b.parts, b.failures) for b in balances(values)] == [(3, (0, 1, 2), 0)]


def test_every_section_of_a_wide_form_is_found():
    values = amounts(200, 120)
    values[:, 9::10] = values.reshape(200, 12, 10)[:, :, :9].sum(axis=2)
    expected = {(total, tuple(range(total - 9, total))) for total in range(9, 120, 10)}
    assert {(b.total, b.parts) for b in balances(values)} == expected


def test_a_total_with_two_breakdowns_gets_both():
    values = amounts(200, 7)
    values[:, 6] = values[:, :3].sum(axis=1)
    values[:, 3:5] = values[:, [6]] // 3 - values[:, 3:5] % 50
    values[:, 5] = values[:, 6] - values[:, 3] - values[:, 4]
    assert {(b.total, b.parts) for b in balances(values)} == {(6, (0, 1, 2)), (6, (3, 4, 5))}


@pytest.mark.parametrize("rows", [8, 15, 40])
def test_a_short_file_of_small_counts_gives_no_sum(rows):
    assert balances(np.random.default_rng(rows).poisson([2, 3, 5] * 8, (rows, 24)) * 1.0) == []


def test_a_sum_that_more_records_fail_than_confirm_is_a_coincidence():
    """The shares of a year under three laws. Two of them often change on the same day."""
    generator = np.random.default_rng(0)
    old = np.append(generator.uniform(0.1, 0.9, 40).round(3), generator.integers(0, 2, 960))
    other = np.append(np.ones(40), generator.random(960) < 0.8)
    found = balances(np.column_stack([old, 1 - old, other]))
    assert [(balance.total, balance.parts) for balance in found] == [(None, (0, 1))]
