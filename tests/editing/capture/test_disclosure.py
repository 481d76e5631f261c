"""No reply to a caller with `donor_values = false` holds another respondent's value.

`tests/steps/test_conformance.py` holds this for every method and imputation.
"""

import pytest

from emendo.steps import registry
from tests.editing.surveys import households
from tests.interviews import edit
from tests.steps.conformance import PAIRS, RAW, SECRETS, TRUE, leaks, spec_of, with_each_option
from tests.support import fit, spec_for

OPTION_CASES = {
    name: case
    for method, imputation in PAIRS
    if registry.detector_class(method).judges
    for name, case in with_each_option(method, imputation)
}


def test_the_search_finds_an_observed_residual_unless_the_caller_may_not_see_it():
    model = fit(spec_of("rules_only", "regression", {"residual": "observed"}), RAW)
    assert leaks(model, donor_values=True) & set(SECRETS.tolist())
    assert not leaks(model)


@pytest.mark.full
@pytest.mark.parametrize("name", OPTION_CASES)
def test_no_option_gives_a_value_away_with_any_method(name):
    assert not leaks(fit(spec_of(*OPTION_CASES[name]), RAW))


def test_varying_a_limit_does_not_tell_on_which_side_of_it_a_donor_lies():
    frame = TRUE[["id", "pay"]].assign(cap=1e6)
    step = {"targets": ["pay"], "rules_only": {}, "imputation": "donor"}
    model = fit(spec_for(frame, step, rules=[{"check": "pay <= cap"}]), frame)
    low, high = (
        edit(model, {"id": "v", "pay": None, "cap": cap}, donor_values=False)["fields"]["pay"]
        for cap in (1, 1e6)
    )
    assert low == high


def test_the_respondent_is_still_told_what_the_answers_imply():
    frame = TRUE[["id", "size", "pay", "rent", "total"]]
    step = {"targets": ["pay", "rent", "total"], "covariates": ["size"]}
    model = fit(spec_for(frame, step, rules=[{"check": "total == pay + rent"}]), frame)
    known = {"id": "v", "size": 1, "rent": 5100, "total": 10000}
    gap, wrong = (edit(model, known | {"pay": pay}, donor_values=False) for pay in (None, 4.9e6))
    assert gap["fields"]["pay"]["suggested"] == wrong["fields"]["pay"]["meant"] == 4900
    assert not wrong["unresolved"]
    exact, rough = edit(model, known)["fields"]["rent"], gap["fields"]["rent"]
    assert rough["low"] <= exact["low"] and rough["low"] % 100 == 0


def test_a_household_is_still_queried_but_gets_no_donor_s_age():
    frame = households()
    older = (
        'all(h.age >= c.age + 15 for h where relation == "head" for c where relation == "child")'
    )
    spec = spec_for(frame, group="home", id=["home", "person"], rules=[{"check": older}])
    del spec["variables"]["person"]
    people = ("head", 40), ("child", 95), ("child", None)
    members = [{"person": str(k), "relation": r, "age": age} for k, (r, age) in enumerate(people)]
    model = fit(spec, frame)
    full, blind = (
        edit(model, {"home": "V"}, donor_values=shown, members=members, complete=True)["members"]
        for shown in (True, False)
    )
    for one, other in zip(full, blind, strict=True):
        for name, field in one["fields"].items():
            hidden = field["flagged"] or field["reason"] == "missing"
            assert other["fields"][name]["flagged"] == field["flagged"]
            assert other["fields"][name].get("suggested") == (
                None if hidden else field["suggested"]
            )
    assert any(field["flagged"] for member in blind for field in member["fields"].values())
