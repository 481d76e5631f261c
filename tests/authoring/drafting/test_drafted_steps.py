import numpy as np
import pandas as pd
import pytest

from tests.authoring.drafting.drafts import drafted, edited_by_draft

ROWS = 400


def test_a_swapped_height_and_weight_are_found_in_a_complete_file(workspace):
    generator = np.random.default_rng(0)
    height = generator.normal(171, 9, ROWS)
    weight = height - 103 + generator.normal(0, 8, ROWS)
    true = pd.DataFrame({"weight": weight, "height": height}).round()
    frame = true.copy()
    frame.loc[11] = true.loc[11].to_numpy()[::-1]
    assert [step["targets"] for step in drafted(workspace, frame)["steps"]] == [
        ["weight", "height"]
    ]
    assert edited_by_draft(workspace, frame)[["weight", "height"]].equals(true)


def firms():
    """`trade` moves the amounts, `division` only repeats it, and `colour` is noise."""
    generator = np.random.default_rng(1)
    staff, trade = generator.lognormal(3, 1, ROWS).round() + 1, generator.integers(0, 4, ROWS)
    money = (40 * staff * 1.6**trade)[:, None] * generator.lognormal(0, 0.3, (ROWS, 3))
    return pd.DataFrame(money.round(), columns=["sales", "wages", "costs"]).assign(
        staff=staff,
        trade=np.array(list("abcd"))[trade],
        division=np.where(trade < 2, "x", "y"),
        colour=generator.choice(["red", "green", "blue"], ROWS),
    )


def test_a_head_count_is_checked_first_and_then_predicts_the_amounts(workspace):
    first, second, _ = drafted(workspace, firms())["steps"]
    assert (first["targets"], second["targets"]) == (
        ["staff"],
        ["sales", "wages", "costs", "division", "colour"],
    )
    assert second["covariates"] == ["staff", "trade"]


def test_a_register_is_never_changed_but_its_gaps_are_filled(workspace):
    frame = firms().assign(register=lambda f: f["staff"] * 90 + f.index)
    frame.loc[:1, "register"] = [np.nan, 9e7]
    step = drafted(workspace, frame)["steps"][0]
    assert "staff" in step["targets"] and step["covariates"] == ["register", "trade"]
    register = edited_by_draft(workspace, frame)["register"]
    assert register[0] > 0 and register[1:].equals(frame["register"][1:])


def test_a_unit_far_larger_than_any_respondent_gets_amounts_of_its_size(workspace):
    frame = firms().assign(register=lambda f: f["staff"] * 90 + f.index)
    staff = 10 * frame["staff"].max()
    frame.loc[0, ["sales", "wages", "costs", "staff"]] = np.nan
    frame.loc[0, ["register", "trade", "division"]] = 90 * staff, "d", "y"
    giant = edited_by_draft(workspace, frame).loc[0]
    assert giant["staff"] == pytest.approx(staff, rel=0.5)
    assert giant[["sales", "wages", "costs"]].mean() == pytest.approx(40 * staff * 1.6**3, rel=0.5)


def test_the_draft_gives_several_imputations_that_keep_a_relation(workspace):
    true = firms()
    frame = true.assign(**{n: true[n].mask(true.index % 7 == k) for k, n in enumerate(true)})
    edited_by_draft(workspace, frame)
    workspace.run("impute m in.csv --imputations 2 -o out.csv")
    first, second = pd.read_csv("out.csv"), pd.read_csv("out-2.csv")
    assert first[[*true]].notna().all(axis=None) and not first["sales"].equals(second["sales"])
    for other in ("wages", "staff"):
        kept, right = (f["sales"].corr(f[other], method="spearman") for f in (first, true))
        assert kept == pytest.approx(right, abs=0.03)


def test_an_unlikely_code_is_kept_and_a_gap_is_filled(workspace):
    frame = pd.DataFrame({"home": ["town", "farm"] * 1500, "water": ["pipe", "well"] * 1500})
    frame.loc[[0, 2], "water"] = ["well", None]
    edited = edited_by_draft(workspace, frame)
    assert edited["water"][:3].tolist() == ["well", "well", "pipe"]


def test_a_property_of_the_stratum_is_not_checked(workspace):
    frame = firms().assign(firms=lambda f: f["trade"].map({"a": 9, "b": 120, "c": 310, "d": 7150}))
    assert not any("firms" in step["targets"] for step in drafted(workspace, frame)["steps"])


def test_many_numbers_in_few_records_are_edited_in_several_steps(workspace):
    figures = np.random.default_rng(7).lognormal(6, 2, (20, 22)).round()
    frame = pd.DataFrame(figures).add_prefix("v").eval("total = v0 + v21")
    frame.iloc[0] = np.nan
    targets = [step["targets"] for step in drafted(workspace, frame.assign(id=range(20)))["steps"]]
    assert targets[0] == ["v0", "v21", "total"] and list(map(len, targets[1:])) == [10, 10]
