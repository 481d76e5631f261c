import numpy as np
import pandas as pd
import pytest

from emendo.editing.batch import batches
from emendo_client.errors import InvalidRequest
from tests.editing.surveys import TREE, firms, households
from tests.interviews import edit, records_of
from tests.support import detect, fit, impute, spec_for

SPEC = {
    "name": "m",
    "id": ["home", "person"],
    "group": "home",
    "variables": {"relation": {"type": "category"}, "age": {"type": "integer", "minimum": 0}},
    "steps": [
        {"targets": ["relation"], "covariates": ["age"]},
        {"targets": ["age"], "by": ["relation"], "imputation": "donor", "zeros": "pooled", **TREE},
    ],
    "rules": [
        {"name": "one head", "check": 'count(relation == "head") == 1'},
        {
            "name": "parent",
            "check": 'all(age <= min(age where relation == "head") - 15 where relation == "child")',
        },
    ],
}
TRUE = households()


def spoilt(seed):
    random, frame = np.random.default_rng(seed), TRUE.copy()
    frame.loc[random.random(len(frame)) < 0.05, "relation"] = "head"
    frame.loc[random.random(len(frame)) < 0.05, "age"] = 33.0
    frame.loc[random.random(len(frame)) < 0.05, "age"] = np.nan
    frame.loc[random.random(len(frame)) < 0.05, "relation"] = None
    return frame


def passes(home):
    heads, children = (home["age"][home["relation"] == r] for r in ("head", "child"))
    return len(heads) == 1 and bool((children <= heads.min() - 15).all())


@pytest.fixture(scope="module")
def model():
    return fit(SPEC, spoilt(0))


def test_every_repaired_household_passes_or_is_marked_unresolved(model):
    raw = spoilt(1)
    assert sum(not passes(home) for _, home in raw.dropna().groupby("home")) > 30
    filled = impute(model, raw, replace_flagged=True)
    unresolved = filled[["age_status", "relation_status"]].eq("unresolved").any(axis=1)
    for name, home in filled.groupby("home"):
        assert passes(home) or unresolved[home.index].any(), name
    assert unresolved.mean() < 0.01


def test_the_fewest_fields_change_and_the_donor_is_named(model):
    members = [("head", 50.0), ("head", 51.0), ("child", 20.0)]
    home = pd.DataFrame(members, columns=["relation", "age"]).assign(home="X", person=list("123"))
    filled = impute(model, home, replace_flagged=True)
    assert sorted(filled["relation"]) == ["child", "head", "spouse"]
    assert filled[["age_changed", "relation_changed"]].sum().tolist() == [0, 1]
    assert filled["relation_donor"].dropna().item().startswith("H")
    assert detect(model, home)["relation_flag"].tolist() == filled["relation_changed"].tolist()


def test_a_household_that_nothing_can_repair_is_unresolved(model):
    home = pd.DataFrame({"home": "X", "person": ["1", "2"], "relation": "head", "age": [40.0, 41]})
    filled = impute(model, home.assign(relation_status=["manual", "manual"]), replace_flagged=True)
    assert filled["relation"].tolist() == ["head"] * 2 and set(filled["failed_rules"]) == {
        "one head"
    }


def test_a_household_larger_than_any_donor_is_repaired(model):
    crowd = pd.DataFrame({"home": "X", "person": list("123456789"), "relation": "head"})
    filled = impute(model, crowd.assign(age=[50.0, *range(10, 18)]), replace_flagged=True)
    assert filled["relation"].tolist() == ["head", *["child"] * 8]
    assert filled["age_changed"].sum() == 0


def test_an_unsorted_file_in_small_batches_gives_the_same_result(model, monkeypatch):
    raw = spoilt(2)
    expected = impute(model, raw, replace_flagged=True)
    monkeypatch.setattr(batches, "BATCH_CELLS", 1)
    shuffled = raw.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(impute(model, shuffled, True), expected.loc[shuffled.index])


def test_capture_answers_for_each_member_as_the_file_does(model):
    raw = spoilt(3).iloc[:250]
    filled = impute(model, raw, replace_flagged=True)
    for name, home in raw.groupby("home"):
        reply = edit(model, {"home": name}, members=records_of(home.drop(columns="home")))
        got = [
            {k: field["suggested"] for k, field in m["fields"].items()} for m in reply["members"]
        ]
        assert got == records_of(filled.loc[home.index, ["relation", "age"]])


def test_members_need_a_model_with_a_group():
    model = fit(spec_for(firms(5)))
    with pytest.raises(InvalidRequest, match="has no group"):
        edit(model, {}, members=[{"sales": 1}])
