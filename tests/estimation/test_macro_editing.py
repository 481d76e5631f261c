"""Last period's cells, the records that drive a cell, and rules on estimates."""

import numpy as np
import pytest

from emendo_client import load_spec
from emendo_client.errors import InvalidSpec
from emendo_client.v1.estimates_pb2 import EstimatesSpec
from tests.estimation.samples import cells, frame, of, run

SPEC = {"id": "id", "weight": "w", "design": {}}
# b jumps, c moves from N to S, e is new, and x has left the sample.
NOW = {"id": list("abcde"), "w": 2, "region": list("NNSSS"), "y": [10, 900, 30, 41, 5], "x": 3}
LAST = {"id": list("xdcba"), "w": 2, "region": list("WSNNN"), "y": [7, 70, 30, 9, 10], "x": 2}


def test_each_cell_stands_beside_last_periods():
    got = cells(SPEC | of("total", by=["region"]), NOW, previous=LAST)
    assert list(got.region) == ["N", "S", "W"]
    np.testing.assert_allclose(got.previous_estimate, [98, 140, 14])
    np.testing.assert_allclose(got.relative_change, [1722 / 98, 12 / 140, np.nan])
    assert ["large_change" in marks for marks in got.marks] == [True, False, True]


def test_the_records_that_drive_a_level_and_a_change_are_named():
    done = run(SPEC | of("total", by=["region"]), NOW, previous=LAST, most_drivers=2)
    got = frame(done.drivers)
    assert got[["region", "drives", "id", "contribution"]].to_numpy().tolist() == [
        ["N", "level", "b", 1800],
        ["N", "level", "a", 20],
        ["N", "change", "b", 1782],
        ["N", "change", "c", -60],
        ["S", "level", "d", 82],
        ["S", "level", "c", 60],
        ["S", "change", "c", 60],
        ["S", "change", "d", -58],
        ["W", "change", "x", -14],
    ]
    np.testing.assert_array_equal(got.value[2:4], [900, np.nan])
    np.testing.assert_array_equal(got.previous_value[2:4], [9, 30])


@pytest.mark.parametrize(
    "estimate",
    [of("mean", by=["region"]), of("ratio", denominator="x", by=["region"]), of("share", "region")],
)
def test_contributions_add_up_to_the_change(estimate):
    done = run(SPEC | estimate, NOW, previous=LAST, most_drivers=100)
    key = "region" if "by" in estimate["estimates"][0] else "category_code"
    sums = frame(done.drivers).query("drives == 'change'").groupby(key).contribution.sum()
    changes = frame(done.table).set_index(key).change.dropna()
    assert sums.to_dict() == pytest.approx(changes.to_dict())


def test_last_period_is_calibrated_to_its_own_totals_or_that_is_said():
    spec, earlier = (
        SPEC | of("total", "") | {"totals": {"margins": [{"total": n}]}} for n in (12, 9)
    )
    assert "this period's totals" in run(spec, NOW, previous=LAST).notices[-1]
    got = cells(spec, NOW, previous=LAST, previous_spec=load_spec(earlier, EstimatesSpec))
    assert got.change[0] == pytest.approx(3)


NAMED = [
    {"name": "sales", "statistic": "total", "variable": "y", "by": ["region"]},
    {"name": "all_sales", "statistic": "total", "variable": "y"},
    {"name": "by_id", "statistic": "total", "variable": "y", "by": ["id"]},
    {"name": "losses", "statistic": "total", "where": "y < 0"},
    {"name": "spread", "statistic": "share", "variable": "region"},
]


@pytest.mark.parametrize(
    ("check", "failing"),
    [
        ("sales <= 0.5 * all_sales", ["sales N"]),
        ('if region == "S" then sales > 200', ["sales S"]),
        ("abs(sales.relative_change) < 0.5", ["sales N"]),
        ("sales.records >= 3", ["sales N", "sales W"]),
        ("losses > 0", ["losses "]),
        ('if category_code == "S" then spread < 0.5', ["spread S"]),
        ("all_sales == 1972", []),
    ],
)
def test_a_rule_is_checked_in_each_cell(check, failing):
    spec = SPEC | {"estimates": NAMED, "rules": [{"name": "R", "check": check}]}
    done = run(spec, NOW, previous=LAST)
    failed = frame(done.table).query("failed_rules == 'R'")
    assert list(failed.estimate_name + " " + failed.region + failed.category_code) == failing
    assert any('The rule "R" fails' in notice for notice in done.notices) == bool(failing)


def test_a_rule_that_lacks_a_figure_says_so():
    done = run(SPEC | {"estimates": NAMED, "rules": [{"check": "sales.change < 9"}]}, NOW)
    assert done.notices[-1] == 'The rule "sales.change < 9" lacks a figure in 2 of 2 cells.'


@pytest.mark.parametrize(
    ("check", "message"),
    [
        ("sale > 0", 'Did you mean "sales"'),
        ("sales.error > 0", "An estimate has these: standard_error"),
        ("sales > by_id", "Its estimates have different domains"),
        ("1 > 0", "names no estimate"),
    ],
)
def test_a_bad_rule_is_refused(check, message):
    with pytest.raises(InvalidSpec, match=message):
        run(SPEC | {"estimates": NAMED, "rules": [{"check": check}]}, NOW)
