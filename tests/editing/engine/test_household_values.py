"""Variables with per = "group": one value for all the members of a household."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from emendo.editing.batch.runner import Runner
from emendo_client.errors import InvalidSpec, InvalidValue
from tests.editing.surveys import TREE, households, written_back
from tests.interviews import edit, records_of
from tests.support import detect, fit, frame_of, impute, table_of

VARIABLES = {
    "relation": {"type": "category"},
    "age": {"type": "integer", "minimum": 0},
    "water": {"type": "category", "levels": ["piped", "well", "truck"], "per": "group"},
    "rent": {"type": "number", "minimum": 0, "per": "group"},
    "fee": {"type": "integer", "per": "group", "applicable_if": 'water == "piped"'},
}
STEPS = [
    {"targets": ["water"], "covariates": ["relation"]},
    {"targets": ["rent"], "imputation": "donor", **TREE},
    {"targets": ["fee"], "imputation": "donor", "rules_only": {}},
]
SPEC = {"name": "m", "id": ["home", "person"], "group": "home", "variables": VARIABLES}
SHARED = ["water", "rent", "fee"]


@cache
def complete_file():
    frame, random = households(), np.random.default_rng(1)
    homes = pd.DataFrame({"home": frame.home.unique()})
    homes["water"] = random.choice(["piped", "well", "truck"], len(homes))
    homes["rent"] = random.normal(500, 50, len(homes)).round()
    homes["fee"] = np.where(homes.water == "piped", random.integers(10, 90, len(homes)), np.nan)
    return frame.merge(homes)


@cache
def with_gaps():
    frame, random = complete_file().copy(), np.random.default_rng(2)
    frame.loc[frame.home.isin(["H3", "H4", "H5"]), "rent"] = 50_000.0
    for name in SHARED:
        frame.loc[random.random(len(frame)) < 0.5, name] = None
    return frame


@cache
def fitted():
    return fit(SPEC | {"steps": STEPS}, complete_file())


def family(**columns):
    people = {"person": ["1", "2", "3"], "relation": ["head", "spouse", "child"]}
    usual = {"home": "new", "age": [40.0, 41.0, 9.0], "water": "well", "rent": 500.0, "fee": np.nan}
    return pd.DataFrame(people | usual | columns)


def has_one_value(frame):
    return (frame.groupby("home")[SHARED].nunique(dropna=False) == 1).all().all()


@pytest.mark.parametrize("replace_flagged", [False, True])
def test_all_members_end_with_one_value_in_any_order_of_rows(replace_flagged):
    raw = with_gaps()
    out = impute(fitted(), raw, replace_flagged)
    assert has_one_value(out) and out.water.notna().all() and out.rent.notna().all()
    assert (out.fee.notna() == (out.water == "piped")).all()
    for name in ("water", "fee"):
        given = raw.groupby("home")[name].transform("first")
        assert (out[name] == given)[given.notna() & out[name].notna()].all()
    taken = raw.water.isna() & raw.groupby("home").water.transform("count").gt(0)
    assert set(out.water_status[taken]) == {"deduced"}
    assert set(out.water_status[raw.water.isna() & ~taken]) == {"imputed"}
    shuffled = impute(fitted(), raw.sample(frac=1, random_state=0), replace_flagged)
    pd.testing.assert_frame_equal(shuffled.sort_index(), out)
    again = impute(fitted(), written_back(raw, out), replace_flagged)
    columns = [*SHARED, *(f"{name}_status" for name in SHARED)]
    pd.testing.assert_frame_equal(again[columns], out[columns])


def test_each_of_several_imputations_has_one_value_for_a_household():
    runner = Runner(fitted(), [table_of(with_gaps())], imputations=3)
    (batch,) = runner.impute()
    files = [frame_of(table) for table in runner.columns(batch)]
    assert all(map(has_one_value, files)) and (files[0].water != files[1].water).any()


def test_an_interview_gets_the_values_of_a_file():
    raw = with_gaps().head(60)
    out = impute(fitted(), raw, True)
    for _, members in raw.groupby("home"):
        replies = edit(fitted(), {}, members=records_of(members), complete=True)["members"]
        suggested = [{name: r["fields"][name]["suggested"] for name in SHARED} for r in replies]
        assert suggested == records_of(out.loc[members.index, SHARED])


def test_a_flag_and_its_replacement_reach_all_members():
    raw = family(rent=[np.nan, 50_000.0, 50_000.0], rent_status=["", "", "suspect"])
    assert detect(fitted(), raw).rent_flag.tolist() == [0, 1, 1]
    out = impute(fitted(), raw)
    assert out.rent.nunique() == 1 and out.rent[0] < 1000
    assert out.rent_status.tolist() == ["imputed", "corrected", "corrected"]


def test_a_flagged_value_that_is_kept_is_the_value_of_all():
    raw = family(rent=[np.nan, 5.0, 5.0])
    assert detect(fitted(), raw).rent_flag.tolist() == [0, 1, 1]
    assert impute(fitted(), raw).rent.tolist() == [5, 5, 5]
    replaced = impute(fitted(), raw, True).rent
    assert replaced.nunique() == 1 and replaced[0] > 300


def test_a_clerks_value_for_one_member_holds_for_all():
    out = impute(fitted(), family(water=["well", "truck", None], water_status=["", "manual", ""]))
    assert out.water.tolist() == ["truck"] * 3
    assert out.water_status.tolist() == ["corrected", "manual", "deduced"]


def test_an_invalid_answer_is_replaced_by_the_households_only_on_request():
    raw = family(water=["wel", "truck", None])
    out = impute(fitted(), raw)
    assert out.water.tolist() == ["wel", "truck", "truck"] and out.water_status[0] == "unresolved"
    out = impute(fitted(), raw, True)
    assert out.water.tolist() == ["truck"] * 3 and out.water_status[0] == "corrected"


def test_members_who_disagree_are_refused_in_a_file_and_flagged_in_an_interview():
    raw = family(water=["well", None, "truck"])
    with pytest.raises(
        InvalidValue, match=r'row 1 and row 3, water: .* "new" .* "well" and "truck"'
    ):
        impute(fitted(), raw)
    replies = edit(fitted(), {}, members=records_of(raw))["members"]
    fields = [reply["fields"]["water"] for reply in replies]
    assert [field["flagged"] for field in fields] == [True, False, True]
    assert fields[0]["reason"] == "failed_rule" and not fields[0]["warning_key"]


@pytest.mark.parametrize("check", ["rent >= 15 * age", "rent >= 7 * sum(age)"])
def test_an_imputed_value_gives_way_to_the_members_answers(check):
    model = fit(SPEC | {"steps": STEPS, "rules": [{"check": check}]}, complete_file())
    out = impute(model, family(rent=np.nan), True)
    assert out.age.tolist() == [40, 41, 9] and not out.failed_rules.any()
    assert out.rent.nunique() == 1 and out.rent[0] >= 615


def test_a_households_answer_counts_as_one_in_a_repair():
    rule = {"check": 'if count(relation == "child") > 1 then water != "truck"'}
    variables = VARIABLES | {"relation": {"type": "category", "reliability": 1.5}}
    spec = SPEC | {"variables": variables, "steps": STEPS, "rules": [rule]}
    raw = family(relation=["head", "child", "child"], water=[None, "truck", "truck"])
    out = impute(fit(spec, complete_file()), raw, True)
    assert out.relation.tolist() == ["head", "child", "child"] and has_one_value(out)
    assert out.water_status.tolist() == ["imputed", "corrected", "corrected"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"variables": {"water": VARIABLES["water"]}}, "water.per: The spec has no group"),
        (SPEC | {"variables": {"water": {"type": "category", "per": "home"}}}, "record, group"),
        (
            SPEC | {"variables": VARIABLES | {"water": {"type": "category"}}},
            'fee.applicable_if: .* "water" may differ between members',
        ),
    ],
)
def test_a_variable_that_cannot_be_the_households_is_refused(spec, message):
    with pytest.raises(InvalidSpec, match=message):
        fit({"name": "m"} | spec, complete_file())


def test_a_fit_refuses_members_who_disagree_and_names_their_household():
    raw = pd.concat([complete_file().head(4), family(rent=[510.0, 510.0, 490.0])])
    with pytest.raises(InvalidValue, match=r'row 5 and row 7, rent: .* home "new" .* "510" and'):
        fit(SPEC | {"steps": STEPS}, raw)


def test_a_fit_counts_a_household_once():
    homes = ["large"] * 9 + ["a", "b", "c"]
    frame = pd.DataFrame({"home": homes, "person": [*map(str, range(12))]})
    frame["rent"] = [np.nan] * 8 + [800, 400, 400, 400]
    step = {"targets": ["rent"], "imputation": "mean", "rules_only": {}}
    model = fit(SPEC | {"variables": {"rent": VARIABLES["rent"]}, "steps": [step]}, frame)
    assert impute(model, family(rent=np.nan)).rent.tolist() == [500] * 3


def test_a_code_that_the_fit_never_saw_is_shared_and_compared_as_text():
    water = {"water": {"type": "category", "per": "group"}}
    model = fit(SPEC | {"variables": water}, complete_file())
    out = impute(model, family(water=[None, "rain", None]))
    assert out.water.tolist() == ["rain"] * 3 and out.water_status[0] == "deduced"
    with pytest.raises(InvalidValue, match='"rain" and "river"'):
        impute(model, family(water=[None, "rain", "river"]))


def test_an_interview_offers_what_the_household_meant():
    members = records_of(family().drop(columns="water"))
    reply = edit(fitted(), {"water": "Well"}, members=members)["members"][0]
    assert reply["fields"]["water"]["meant"] == "well"
