"""Derived variables: computed from their terms, and kept consistent with them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from emendo_client.errors import InvalidSpec
from tests.editing.surveys import TREE, written_back
from tests.interviews import edit, records_of
from tests.support import detect, fit, impute

NUMBER = {"type": "number"}
BMI = NUMBER | {"formula": "weight / (height * height)"}
VARIABLES = {"weight": NUMBER | {"minimum": 0}, "height": NUMBER, "pulse": NUMBER, "bmi": BMI}
DONOR = {"imputation": "donor", "rules_only": {}}
STEPS = [
    {"targets": ["weight"], "imputation": "donor", **TREE},
    {"targets": ["height"], **DONOR},
    {
        "targets": ["pulse"],
        "covariates": ["bmi"],
        "transform": "none",
        "imputation": "regression",
        "robust_regression": {},
    },
]


@cache
def people():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"id": [f"p{i}" for i in range(400)]})
    frame["height"] = random.normal(1.72, 0.08, 400).round(2)
    frame["weight"] = random.normal(72, 9, 400).round(1)
    frame["pulse"] = 3 * frame.weight / frame.height**2 + random.normal(0, 0.5, 400)
    return frame


@cache
def fitted():
    return fit({"name": "m", "id": "id", "variables": VARIABLES, "steps": STEPS}, people())


def person(**answers):
    return pd.DataFrame([{"id": "new", "weight": 81.3, "height": 1.81, "pulse": 74.4} | answers])


def computed(variables, frame, replace_flagged=False, **options):
    """Edit with no steps. Columns that `variables` does not name are numbers."""
    plain = dict.fromkeys(frame.columns.drop("home", errors="ignore"), NUMBER)
    model = fit({"name": "m", "variables": plain | variables, **options}, frame)
    return impute(model, frame, replace_flagged)


@pytest.mark.parametrize("replace_flagged", [False, True])
def test_an_absent_column_is_computed_from_the_terms_that_are_written(replace_flagged):
    raw = people().head(40).copy()
    raw.loc[:9, "weight"], raw.loc[5:14, "height"], raw.loc[20, "weight"] = np.nan, np.nan, 7.2
    out = impute(fitted(), raw, replace_flagged)
    assert np.allclose(out.bmi, out.weight / out.height**2, rtol=1e-11)
    assert (out.weight[20] != 7.2) == replace_flagged
    assert ((out.bmi_status == "imputed") == (out.weight != raw.weight) | raw.height.isna()).all()
    assert set(out.bmi_status) == {"imputed", "deduced"}
    again = impute(fitted(), written_back(raw.assign(bmi=np.nan), out), replace_flagged)
    pd.testing.assert_frame_equal(again[["bmi", "bmi_status"]], out[["bmi", "bmi_status"]])
    for record, bmi in zip(records_of(raw), out.bmi, strict=True) if replace_flagged else ():
        assert edit(fitted(), record, complete=True)["fields"]["bmi"]["suggested"] == bmi


def test_it_serves_as_a_covariate():
    assert impute(fitted(), person(pulse=np.nan)).pulse[0] == pytest.approx(74.45, abs=0.2)
    assert detect(fitted(), person(pulse=66.0)).pulse_flag[0] == 1
    assert detect(fitted(), person()).pulse_flag[0] == 0


@pytest.mark.parametrize("bmi", [24.816, 24.8, 25.0, 24.93])  # the last from a height of 1.806
def test_a_value_that_rounding_explains_stands(bmi):
    out = impute(fitted(), person(bmi=bmi), True)
    assert (out.bmi[0], out.bmi_status[0]) == (bmi, "reported")


def test_a_value_that_disagrees_is_flagged_and_replaced_only_on_request():
    raw = person(bmi=28.4)
    found = detect(fitted(), raw)
    assert (found.bmi_reason[0], found.weight_flag[0]) == ("failed_rule", 0)
    assert edit(fitted(), records_of(raw)[0])["fields"]["bmi"]["flagged"]
    kept, replaced = impute(fitted(), raw), impute(fitted(), raw, True)
    assert (kept.bmi[0], kept.bmi_status[0]) == (28.4, "unresolved")
    assert (replaced.bmi[0], replaced.bmi_status[0]) == (pytest.approx(24.8161, 1e-5), "corrected")
    assert impute(fitted(), raw.assign(bmi_status="confirmed"), True).bmi[0] == 28.4


@pytest.mark.parametrize(
    ("name", "given", "true"),
    [("weight", np.nan, 81.3), ("height", np.nan, 1.81), ("weight", 8.13, 81.3)],
)
def test_a_reported_value_decides_the_imputation_of_its_term(name, given, true):
    out = impute(fitted(), person(bmi=24.816, **{name: given}), True)
    assert (out.bmi[0], out.bmi_status[0]) == (24.816, "reported")
    assert out[name][0] == pytest.approx(true, 1e-4)


def test_a_value_computed_from_a_wrong_term_follows_its_correction():
    raw = person(weight=8.13, bmi=2.48)
    out = impute(fitted(), raw, True)
    assert out.weight[0] > 40 and out.bmi[0] == pytest.approx(out.weight[0] / 1.81**2)
    assert out.bmi_status[0] == "corrected"
    assert impute(fitted(), raw)[["bmi", "bmi_status"]].values.tolist() == [[2.48, "reported"]]


def test_an_interview_waits_for_the_terms():
    fields = edit(fitted(), {"id": "new", "weight": 81.3, "bmi": 40})["fields"]
    assert not fields["bmi"]["flagged"] and fields["bmi"]["suggested"] == 40
    assert edit(fitted(), {"weight": 81.3, "bmi": None})["fields"]["bmi"]["suggested"] is None


def test_division_by_zero_and_skipped_terms_do_not_apply():
    frame = pd.DataFrame({"a": [6, 6, 0, 6, -9, 6], "b": [3, 0, 0, -9, -9, np.nan]})
    skippable = NUMBER | {"not_applicable_codes": ["-9"]}
    formulas = {"ratio": "a / b", "total": "a + b", "twice": "2 * abs(0 - ratio)"}
    variables = {name: NUMBER | {"formula": text} for name, text in formulas.items()}
    out = computed({"a": skippable, "b": skippable} | variables, frame)
    assert out.ratio_status.tolist() == ["deduced", *["not_applicable"] * 4, "unresolved"]
    assert out.twice_status.tolist() == out.ratio_status.tolist() and out.twice[0] == 4
    np.testing.assert_array_equal(out.total, [9, 6, 0, 6, np.nan, np.nan])


def test_skips_and_formulas_can_depend_on_each_other():
    frame = pd.DataFrame({"a": [1.0, 9.0, 9.0], "b": [np.nan, 5.0, 40.0]})
    variables = {
        "double": NUMBER | {"formula": "2 * a"},
        "b": NUMBER | {"applicable_if": "double > 10"},
        "half": {"type": "integer", "formula": "b / 2", "maximum": 10},
        "large": NUMBER | {"formula": "a", "applicable_if": "b > 10"},
    }
    out = computed(variables, frame)
    assert out.half_status.tolist() == ["not_applicable", "deduced", "unresolved"]
    np.testing.assert_array_equal(out[["half", "large"]], [[np.nan] * 2, [3, np.nan], [np.nan, 9]])


def test_a_rule_on_it_is_repaired_through_its_terms():
    frame = pd.DataFrame({"a": [3.0, 4.0], "b": [np.nan, 2.0], "cap": [10.0, 6.0]})
    total = {"total": NUMBER | {"formula": "a + b"}}
    out = computed(total, frame, rules=[{"check": "total == cap"}])
    assert out.b.tolist() == [7, 2] and out.total.tolist() == [10, 6]
    spec = {"name": "m", "id": "id", "variables": VARIABLES, "steps": STEPS}
    model = fit(spec | {"rules": [{"check": "bmi <= 40"}]}, people())
    out = impute(model, person(weight=np.nan, height=1.0))
    assert (out.weight[0], out.bmi[0], out.height[0]) == (40, 40, 1)


def test_a_formula_can_run_over_the_household():
    frame = pd.DataFrame(
        {"home": list("ababa"), "age": [40, 70, 9, 12, 17], "pay": [5, 7, 1, 0, 2]}
    )
    formulas = {
        "adults_pay": "sum(pay where age >= 16)",
        "older": "count(age > this.age)",
        "baby": "min(age where age < 10)",
        "share": "pay / sum(pay)",
    }
    variables = {name: NUMBER | {"formula": text} for name, text in formulas.items()}
    out = computed(variables, frame, group="home")
    assert out.adults_pay.tolist() == [7] * 5 and out.older.tolist() == [0, 0, 2, 1, 1]
    np.testing.assert_array_equal(out.baby, [9, np.nan, 9, np.nan, 9])
    assert out.share.tolist() == [0.625, 1, 0.125, 0, 0.25]


def test_a_formula_over_the_household_needs_no_data_to_fit():
    variables = {"pay": NUMBER, "most": NUMBER | {"formula": "max(pay)", "per": "group"}}
    model = fit({"name": "m", "group": "home", "variables": variables})
    assert impute(model, pd.DataFrame({"home": "a", "pay": [3, 8]})).most.tolist() == [8, 8]


def test_a_households_reported_total_decides_its_members_gaps():
    frame = pd.DataFrame({"home": list("aabbb"), "pay": [5, 7, 1, np.nan, 2]})
    frame["total"] = [12, np.nan, np.nan, np.nan, 20]
    total = {"total": NUMBER | {"formula": "sum(pay)", "per": "group"}}
    out = computed(total, frame, True, group="home", steps=[{"targets": ["pay"], **DONOR}])
    assert out.pay[3] == 17 and out.total.tolist() == [12, 12, 20, 20, 20]
    assert out.total_status.tolist() == ["reported", *["deduced"] * 3, "reported"]


@pytest.mark.parametrize(
    ("variables", "steps", "message"),
    [
        ({"bmi": NUMBER | {"formula": "bmi + 1"}}, [], "bmi.formula: .* itself: bmi needs bmi"),
        ({"weight": NUMBER | {"formula": "2 * bmi"}}, [], "itself: (bmi|weight) needs .* needs"),
        ({"bmi": NUMBER | {"formula": "wieght"}}, [], 'Did you mean "weight"'),
        ({"bmi": NUMBER | {"formula": "weight > 1"}}, [], "A number is needed"),
        ({"bmi": NUMBER | {"formula": "__import__(weight)"}}, [], "is not a function"),
        ({"bmi": NUMBER | {"formula": "2"}}, [], "names no variable"),
        ({"bmi": BMI | {"type": "category"}}, [], "A formula gives a number"),
        ({"bmi": BMI | {"fixed": True}}, [], "bmi.fixed: It has no effect"),
        ({}, [{"targets": ["bmi"]}], '"bmi" is computed by its formula'),
        ({}, [{"targets": ["weight"], "covariates": ["bmi"]}], 'computed from "weight"'),
    ],
)
def test_an_impossible_formula_is_refused(variables, steps, message):
    with pytest.raises(InvalidSpec, match=message):
        fit({"name": "m", "variables": VARIABLES | variables, "steps": steps}, people())


def test_what_rests_on_an_unresolved_term_is_empty_in_a_file_and_in_an_interview():
    variables = {"a": NUMBER, "b": NUMBER, "twice": NUMBER | {"formula": "2 * a"}}
    spec = {"name": "m", "variables": variables, "rules": [{"check": "a <= b"}]}
    record = {"a": 5, "b": 1, "b_status": "confirmed"}
    model = fit(spec | {"variables": variables | {"a": NUMBER | {"minimum": 2}}})
    out = impute(model, pd.DataFrame([record]), True)
    assert (out.a_status[0], out.twice_status[0]) == ("unresolved",) * 2 and out.twice.isna().all()
    assert edit(model, record, complete=True)["fields"]["twice"]["suggested"] is None


def test_a_total_of_the_members_waits_until_all_are_listed():
    variables = {"pay": NUMBER, "total": NUMBER | {"formula": "sum(pay)", "per": "group"}}
    model = fit({"name": "m", "group": "home", "variables": variables})
    for closed in (False, True):
        reply = edit(model, {"total": 90}, members=[{"pay": 40}], roster_complete=closed)
        assert reply["members"][0]["fields"]["total"]["flagged"] == closed
