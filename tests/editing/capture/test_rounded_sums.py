import numpy as np
import pandas as pd
import pytest

from emendo.rules import effort
from tests.editing.accounts import accounts, to_two_digits
from tests.interviews import edit, records_of
from tests.support import detect, fit, impute, spec_for

SPEC, TRUE, SUMS = accounts(sections=9)
ITEMS = list(TRUE.columns[1:])
ROUNDED = to_two_digits(TRUE)


@pytest.fixture(scope="module")
def model():
    return fit(SPEC, TRUE)


def changes(record, *rules, variables=None, **options):
    """Return the new value of each answer that takes up a rounding difference."""
    frame = pd.DataFrame([record])
    rules = [{"check": rule} for rule in rules or ["a + b == t"]]
    fields = edit(fit(spec_for(frame, variables=variables, rules=rules, **options)), record)
    return {n: f["suggested"] for n, f in fields["fields"].items() if "rounding" in f["notes"]}


@pytest.mark.parametrize(
    ("a", "b", "t", "expected"),
    [
        (1234, 567, 1802, {"t": 1801}),
        (9800, 4500, 14000, {"t": 14300}),
        (4500, 1234, 5764, {"a": 4530}),
        (1.1, 2.2, 3.4, {"t": 3.3}),
        (-9800, -4500, -14000, {"t": -14300}),
        (1234, 567, 1803, {}),
        (4000, 3000, 8000, {}),
        (4, 3, 8, {}),
        (1234, 0, 1235, {}),
    ],
)
def test_a_difference_is_rounding_only_if_the_last_digits_explain_it(a, b, t, expected):
    assert changes({"a": a, "b": b, "t": t}) == expected


def test_counts_are_not_rounded_to_whole_numbers():
    counts = {name: {"type": "integer"} for name in "abt"}
    assert changes({"a": 12, "b": 14, "t": 27}, variables=counts) == {}


@pytest.mark.parametrize("option", [{"fixed": True}, {"reliability": 5}])
def test_a_total_that_is_trusted_stays(option):
    assert changes({"a": 9800, "b": 4500, "t": 14000}, variables={"t": option}) == {"a": 9500}


def test_a_settlement_that_breaks_a_bound_or_a_rule_is_undone():
    record = {"a": 9800, "b": 4500, "t": 14000}
    assert changes(record, variables={"t": {"maximum": 14100}}) == {}
    assert changes(record, "a + b == t", "t <= 14100") == {}


def test_a_table_with_both_margins_is_settled_though_one_sum_follows_from_the_others():
    record = {"a": 110, "b": 230, "c": 350, "d": 470, "x": 350, "y": 810, "u": 450, "v": 710}
    sums = "a + b == x", "c + d == y", "a + c == u", "b + d == v", "x + y == t", "u + v == t"
    new = record | changes(record | {"t": 1200}, *sums)
    assert [new[name] for name in "xyuvt"] == [340, 820, 460, 700, 1160]


def test_a_file_of_rounded_accounts_comes_out_consistent_and_close_to_the_truth(model):
    edited = impute(model, ROUNDED, replace_flagged=True)
    for total, parts in SUMS.items():
        assert (edited[total] == edited[parts].sum(axis=1)).all()
    assert (edited[ITEMS] != ROUNDED[ITEMS]).sum(axis=1).max() <= len(SUMS)
    assert np.abs(edited[ITEMS] / TRUE[ITEMS] - 1).max().max() < 0.2
    after, before = ((each[ITEMS] - TRUE[ITEMS]).abs().sum().sum() for each in (edited, ROUNDED))
    assert after < before
    assert impute(model, ROUNDED)[ITEMS].equals(ROUNDED[ITEMS])


def test_a_respondent_who_rounded_is_asked_for_no_correction_and_needs_no_search(model):
    expected = impute(model, ROUNDED[:3], replace_flagged=True)
    for row, record in enumerate(records_of(ROUNDED[:3])):
        meter = effort.Meter()
        reply = meter.run(edit, model, record)
        flagged = [field for field in reply["fields"].values() if field["flagged"]]
        assert meter.spent < 100_000 and not reply["unresolved"]
        assert len(reply["failed_rules"]) > 20 and all(r["rounding"] for r in reply["failed_rules"])
        assert all("no need" in each["message"] for each in (*flagged, *reply["failed_rules"]))
        assert not any("meant" in field for field in flagged)
        assert [reply["fields"][n]["suggested"] for n in ITEMS] == expected.loc[row, ITEMS].tolist()


@pytest.mark.full
def test_the_automatic_editor_blames_no_answer_for_a_rounding_difference():
    spec, frame, _ = accounts(sections=1, rows=300)
    model = fit(spec | {"steps": [{"targets": list(frame.columns[1:])}]}, frame)
    true, rounded = (detect(model, each[:40]) for each in (frame, to_two_digits(frame)))
    reasons = [each.filter(like="_reason").stack() for each in (true, rounded)]
    blamed = [(~each.isin(["", "extreme", "failed_rule"])).sum() for each in reasons]
    assert blamed[1] <= blamed[0] + 1
    assert rounded.filter(like="_note").stack().str.contains("rounding").sum() > 100


def test_a_true_error_and_a_gap_among_rounded_figures_are_still_repaired(model):
    record = records_of(ROUNDED[:1])[0]
    reply = edit(model, record | {"sub1_2_3": 1000 * record["sub1_2_3"], "sub3_1": None})
    fields = reply["fields"]
    errors = [n for n, f in fields.items() if f["flagged"] and "rounding" not in f["notes"]]
    assert errors == ["sub1_2_3"]
    assert [rule["name"] for rule in reply["failed_rules"] if not rule["rounding"]] == ["sub1_2"]
    assert fields["sub3_1"]["suggested"] == pytest.approx(TRUE["sub3_1"][0], rel=0.05)


@pytest.mark.parametrize("name", ["sub1_2", "section4", "total"])
def test_one_total_that_is_out_by_one_is_the_only_change(model, name):
    edited = impute(model, TRUE.assign(**{name: TRUE[name] + 1}), replace_flagged=True)
    assert edited[ITEMS].equals(TRUE[ITEMS])


def test_a_language_without_the_text_gets_no_english_one():
    record = {"a": 1234, "b": 567, "t": 1802}
    rule = {"check": "a + b == t", "translations": {"fr": "La somme est fausse."}}
    messages = {"fr": {"please_check": "Veuillez vérifier."}}
    model = fit(spec_for(pd.DataFrame([record]), rules=[rule], messages=messages))
    (failure,) = edit(model, record, language="fr")["failed_rules"]
    assert (failure["rounding"], failure["message"]) == (True, "La somme est fausse.")


def test_a_slip_among_rounded_figures_is_offered_what_was_meant_and_not_the_leftover():
    random = np.random.default_rng(0)
    sizes = random.lognormal(10.5, 0.5, (600, 1)) * [1, 0.1, 0.001]
    frame = pd.DataFrame((sizes * random.lognormal(0, 0.2, (600, 3))).round(), columns=[*"abc"])
    frame["total"] = frame.sum(axis=1)
    frame.loc[:9, "c"] *= 1000
    rules = [{"check": "total == a + b + c"}]
    fitted = fit(spec_for(frame, {"targets": [*frame]}, rules=rules), frame)
    reply = edit(fitted, {"a": 36_000, "b": 3500, "c": 33_000, "total": 40_000})
    assert reply["fields"]["c"]["meant"] == 33
