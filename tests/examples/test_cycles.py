import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.examples.scripts import run_example
from tests.support import fit, impute

pytestmark = pytest.mark.full

ITEMS = ["shop", "online", "turnover"]


@pytest.fixture(scope="module")
def monthly(tmp_path_factory):
    return run_example("monthly", tmp_path_factory.mktemp("examples"))


def read(folder, name):
    return pd.read_csv(
        folder / f"{name}.csv", index_col="id", dtype={"industry": str, "division": str}
    )


@pytest.mark.parametrize("month", ["january", "february", "march"])
def test_each_month_is_complete_consistent_and_near_its_true_total(monthly, month):
    edited, true = read(monthly, f"{month}-edited"), read(monthly, f"{month}-true")
    trading = edited[edited["trading"] == "open"]
    assert (trading["turnover"] == trading["shop"] + trading["online"]).all()
    assert set(edited["turnover_status"][edited["trading"] == "closed"]) <= {"not_applicable"}
    totals = [(file["turnover"] * edited["weight"]).sum() for file in (edited, true)]
    assert totals[0] == pytest.approx(totals[1], rel=0.03)


def test_late_returns_replace_imputations_and_clerks_values_stay(monthly):
    first, final = read(monthly, "february-first"), read(monthly, "february-edited")
    late, phoned = read(monthly, "february-late"), read(monthly, "february-clerk")
    assert set(first.loc[late.index, "turnover_status"]) == {"imputed"}
    assert (final.loc[late.index, ITEMS] == late[ITEMS]).all(axis=1).mean() > 0.97
    assert (final.loc[phoned.index, "turnover"] == phoned["value"]).all()
    audit = read(monthly, "february-audit")
    assert list(audit.index[audit["by"] == "clerk 1"]) == list(phoned.index)
    assert set(final.loc[phoned.index, "turnover_status"]) == {"manual"}
    still = final["turnover_status"] == "imputed"
    assert (final["turnover"] != first["turnover"])[still].mean() > 0.3


def test_last_months_values_lower_the_imputation_error_and_births_are_imputed_too(monthly):
    raw, edited, true = (read(monthly, f"march{kind}") for kind in ("", "-edited", "-true"))
    spec = tomllib.loads((monthly / "survey.toml").read_text())
    without = impute(fit(spec, raw.reset_index()), raw.reset_index(), True).set_index("id")
    gaps = raw["turnover"].isna() & true["turnover"].notna()
    errors = [
        np.log(f["turnover"] / true["turnover"])[gaps].abs().mean() for f in (edited, without)
    ]
    assert errors[0] < 0.6 * errors[1]
    births = gaps & ~raw.index.isin(read(monthly, "february").index)
    assert set(edited["turnover_status"][births]) == {"imputed"}


def test_the_take_all_firms_keep_their_weight_and_the_margins_are_met(monthly):
    march, weights = read(monthly, "march"), read(monthly, "march-weights")["final_weight"]
    assert set(weights[march["size"] == "large"]) == {1}
    assert weights.groupby(march["division"]).sum().tolist() == pytest.approx([3300, 7000])


def test_a_firm_whose_error_was_corrected_keeps_about_its_weight(monthly):
    march, weights = read(monthly, "march-edited"), read(monthly, "march-weights")["final_weight"]
    corrected = (march["turnover_status"] == "corrected") & (march["weight"] > 1)
    kept = (weights / march["weight"])[corrected]
    # A corrected value can itself be somewhat unusual. The error would leave a twentieth.
    assert kept.median() > 0.9 and kept.min() > 0.3


def test_every_household_of_the_census_is_consistent(tmp_path):
    folder = run_example("census", tmp_path)
    raw, edited, true = (pd.read_csv(folder / f"persons{k}.csv") for k in ("", "-edited", "-true"))
    assert edited[["household", "person"]].equals(raw[["household", "person"]])
    assert edited["marital"].notna().equals(edited["age"] >= 16)
    assert edited["hours"].notna().equals(edited["activity"] == "employed")
    heads = edited[edited["relation"] == "head"].set_index("household")["age"]
    assert sorted(heads.index) == sorted(set(raw["household"]))
    children = edited[edited["relation"] == "child"]
    assert (children["age"] <= children["household"].map(heads) - 15).all()
    for item in ("relation", "age", "marital"):
        right = raw[item] == true[item]
        assert (edited[item] == true[item])[right].mean() > 0.995
