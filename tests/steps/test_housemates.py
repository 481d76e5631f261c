"""Predictors from the other members of a household."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from emendo.steps.housemates import MAIN, REST, Housemates, Summary
from tests.editing.surveys import households
from tests.interviews import edit, records_of
from tests.support import detect, fit, impute


def test_the_columns_match_a_slow_count_of_the_other_members():
    random = np.random.default_rng(0)
    homes = np.sort(random.integers(60, size=200))
    values = random.integers(4, size=(200, 3)).astype(float)
    values[random.random(values.shape) < 0.2] = np.nan
    summaries = (Summary(1, MAIN, REST, False), Summary(2, REST, REST, True))
    columns = Housemates(0, np.array([1]), summaries).columns(values, homes)
    for row, home in enumerate(homes):
        others = pd.DataFrame(values[(homes == home) & (np.arange(200) != row)])
        main, rest = others[others[0] == 1], others[others[0].isin([0, 2, 3])]
        heads = len(main) or (np.nan if others[0].isna().any() else 0)
        expected = [main[1].mean(), rest[2].mode().min(), len(others) + 1, heads]
        if values[row, 0] not in (0, 2, 3):
            expected[:2] = np.nan, np.nan
        np.testing.assert_allclose(columns[row], expected)


@cache
def complete_file():
    """Neither the names nor the order of the codes say who is the head."""
    frame, random = households(500), np.random.default_rng(0)
    frame["q7"] = frame.pop("relation").map({"head": "z", "spouse": "a", "child": "m"})
    frame["age"] += random.integers(-2, 3, len(frame)) * (frame.q7 == "a")
    frame["coin"] = random.choice(["x", "y"], len(frame))
    frame["rooms"] = frame.groupby("home").age.transform("size") + 1.0
    return frame


@cache
def fitted():
    variables = {"age": {"type": "integer"}, "rooms": {"type": "integer", "per": "group"}}
    variables |= {"q7": {"type": "category"}, "coin": {"type": "category"}}
    spec = {"name": "m", "id": ["home", "person"], "group": "home", "variables": variables}
    return fit(spec | {"steps": [{"targets": list(variables)}]}, complete_file())


@pytest.mark.full
def test_the_roles_and_what_they_predict_are_learnt_from_the_data():
    model = fitted()
    names = [v.name for v in model.steps[0].plan.housemates.variables(model.schema.variables)]
    assert "age of other members with q7 z or a, if also such a member" in names
    assert "coin of other members with q7 z or a, if also such a member" not in names
    assert model.info.steps[0].targets[1].reported == len(complete_file())


@pytest.mark.full
@pytest.mark.parametrize("lacking", [["a"], ["z"], ["z", "a"]])
def test_spouses_imputed_ages_fit_each_other(lacking):
    raw = complete_file().assign(home="new" + complete_file().home)
    raw = raw.assign(age=raw.age.mask(raw.q7.isin(lacking)))
    out = impute(fitted(), raw, True)
    ages = out.pivot_table("age", "home", "q7")
    # The true gaps have a deviation of 1.4 years, and those of unrelated adults one of 18.
    assert (ages.z - ages.a).std() < 3 and ages.z.std() > 11
    assert (out.age == raw.age)[raw.age.notna()].all()


@pytest.mark.full
def test_a_households_value_follows_its_size():
    out = impute(fitted(), complete_file().assign(rooms=np.nan))
    assert (out.rooms == complete_file().rooms).mean() > 0.95


@pytest.mark.full
def test_a_result_depends_on_the_household_alone_and_is_the_same_in_an_interview():
    raw, random = complete_file().head(60).copy(), np.random.default_rng(1)
    for name in ("age", "q7", "rooms"):
        raw[name] = raw[name].mask(random.random(60) < 0.5)
    out = impute(fitted(), raw, True)
    shuffled = impute(fitted(), raw.sample(frac=1, random_state=0), True)
    pd.testing.assert_frame_equal(shuffled.sort_index(), out)
    assert not detect(fitted(), raw).filter(like="_note").any().any()
    for _, members in raw.groupby("home"):
        replies = edit(fitted(), {}, members=records_of(members), complete=True)["members"]
        names = ["age", "q7", "rooms"]
        suggested = [{name: r["fields"][name]["suggested"] for name in names} for r in replies]
        assert suggested == records_of(out.loc[members.index, names])


@pytest.mark.full
def test_an_age_is_judged_beside_the_spouses():
    couple = {"home": "new", "person": ["1", "2"], "q7": ["z", "a"], "coin": "x", "rooms": 3.0}
    young, old = (
        detect(fitted(), pd.DataFrame(couple | {"age": [head, 30.0]})).loc[1]
        for head in (29.0, 66.0)
    )
    assert old.age_expected > young.age_expected + 15 and old.age_score > young.age_score
