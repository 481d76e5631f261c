"""No reply to a caller with `donor_values = false` holds another respondent's value."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest

from emendo.steps import registry
from emendo_client.v1.imputation_pb2 import ImputationOptions
from tests.editing.surveys import households
from tests.interviews import edit
from tests.support import fit, spec_for

OPTIONS = {
    "linked": [["pay", "rent"]],
    "max_donor_uses": [1],
    "neighbours": [1],
    "residual": ["none", "normal", "observed"],
    "use_previous": [False],
    "trend": ["none"],
    "expected_trends": [[{"ratio": 1.0}]],
    "min_pairs": [1],
}
COPYING = ("linked", "max_donor_uses")
TAKES = {
    "mean": (),
    "donor": COPYING,
    "ratio": ("residual", "use_previous"),
    "regression": ("residual", "use_previous"),
    "historic": ("residual", "trend", "expected_trends", "min_pairs"),
    "nearest_neighbour": (*COPYING, "neighbours", "use_previous"),
    "predictive_mean_matching": (*COPYING, "neighbours", "use_previous"),
}
TEMPLATES = {"default": {"please_check": "From {low} to {high}.", "missing": "{low} {high}"}}


def survey():
    """Amounts are to the cent, and codes are words that no caller could know.

    In the class `few` one answer stands alone, and in `tied` all give the same.
    """
    random, n = np.random.default_rng(0), 141
    frame = pd.DataFrame({"id": [f"secret-id-{row}" for row in range(n)], "size": 1.0})
    frame["class"] = ["many"] * 101 + ["tied"] * 39 + ["few"]
    frame.loc[:100, "size"] = random.choice([1.0, 2.0, 3.0], 101)
    for name in ("pay", "rent"):
        amounts = (5000 * frame["size"] * random.lognormal(0, 0.2, n)).round() + 0.37
        frame[name] = amounts.mask(frame["class"] == "tied", amounts[101])
        frame[f"last_{name}"] = frame["size"] * 4000
    frame["job"] = random.choice(["secret-baker", "secret-judge"], n)
    return frame.assign(total=frame["pay"] + frame["rent"])


FRAME = survey()
SECRETS = np.unique(FRAME[["pay", "rent", "total"]])


def requests():
    """Gaps, wild answers and ordinary ones, in every class, alone and with the ranges asked for."""
    amounts = (None, None), (None, 5000), (5e6, 5000), (0, 5000), (5000, 5000), ("5,0", 5000)
    jobs = itertools.cycle([None, "secret-bakr", "other"])
    for k, (kind, (pay, rent)) in enumerate(itertools.product(("many", "tied", "few"), amounts)):
        known = {"id": f"v{k}", "class": kind, "size": 1, "last_pay": 4000, "last_rent": 4000}
        yield {"record": known | {"pay": pay, "rent": rent, "total": None, "job": next(jobs)}}
        if pay == 0:
            yield {"record": known, "ranges": True}
            yield {"record": known, "complete": True}


def leaks(model, donor_values=False):
    """Search every field of every reply, messages included, for numbers and words."""
    found = set()
    for request in requests():
        text = json.dumps(edit(model, donor_values=donor_values, **request))
        found.update(re.findall(r"secret-(?:id|baker|judge)", text))
        numbers = re.findall(r"\d+\.?\d*", re.sub(r"(?<=\d),(?=\d{3})", "", text))
        numbers = np.array(numbers, float)
        found.update(SECRETS[(np.abs(numbers[:, None] - SECRETS) < 0.3).any(axis=0)].tolist())
    return found


def model_of(step):
    history = {name: {"previous": f"last_{name}"} for name in ("pay", "rent")}
    rules = [{"check": "total == pay + rent"}]
    return fit(spec_for(FRAME, step, variables=history, rules=rules, messages=TEMPLATES), FRAME)


def number_step(method, imputation, options=None):
    step = {"targets": ["pay", "rent"], method: {}, "imputation": imputation, "by": ["class"]}
    if method != "rules_only" or registry.imputer_class(method, imputation).step_options:
        step["covariates"] = ["size"]
    return step | {"min_class_size": 1} | ({"imputation_options": options} if options else {})


def number_cases():
    """The default suite has every method, imputation and option. The full one crosses them."""
    for method, imputation in itertools.product(registry.NUMBER_METHODS, TAKES):
        chosen = [{name: value} for name in TAKES[imputation] for value in OPTIONS[name]]
        for options in (None, *chosen):
            quick = method == "rules_only" or (imputation == "mean" and not options)
            marks = () if quick else pytest.mark.full
            yield pytest.param(
                method, imputation, options, marks=marks, id=f"{method}-{imputation}-{options}"
            )


def test_the_cases_cover_every_imputation_and_option():
    assert TAKES.keys() == registry.NUMBER_IMPUTATIONS.keys()
    assert {name for names in TAKES.values() for name in names} == OPTIONS.keys()
    assert set(OPTIONS) == set(ImputationOptions.DESCRIPTOR.fields_by_name)


def test_the_search_finds_what_an_ordinary_caller_is_given():
    step = number_step("rules_only", "regression", {"residual": "observed"})
    assert leaks(model_of(step), donor_values=True) & set(SECRETS.tolist())


@pytest.mark.parametrize(("method", "imputation", "options"), list(number_cases()))
def test_no_number_method_gives_a_value_away(method, imputation, options):
    assert not leaks(model_of(number_step(method, imputation, options)))


@pytest.mark.parametrize("imputation", registry.CATEGORY_IMPUTATIONS)
@pytest.mark.parametrize("method", registry.CATEGORY_METHODS)
def test_no_category_method_gives_a_code_away(method, imputation):
    step = {"targets": ["job"], "covariates": ["class"], method: {}, "imputation": imputation}
    assert not leaks(model_of(step))


def test_varying_a_limit_does_not_tell_on_which_side_of_it_a_donor_lies():
    frame = FRAME[["id", "pay"]].assign(cap=1e6)
    step = {"targets": ["pay"], "rules_only": {}, "imputation": "donor"}
    model = fit(spec_for(frame, step, rules=[{"check": "pay <= cap"}]), frame)
    low, high = (
        edit(model, {"id": "v", "pay": None, "cap": cap}, donor_values=False)["fields"]["pay"]
        for cap in (1, 1e6)
    )
    assert low == high


def test_the_respondent_is_still_told_what_the_answers_imply():
    model = model_of({"targets": ["pay", "rent", "total"], "covariates": ["size"]})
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
