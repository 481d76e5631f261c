"""Statuses out, and back in for a rerun."""

import numpy as np
import pandas as pd
import pytest

from emendo_client.errors import InvalidValue
from tests.editing.surveys import TREE, blank, firms, written_back
from tests.support import detect, fit, impute, spec_for

ITEMS = ["goods", "services", "sales"]
STEP = {"targets": ITEMS, "covariates": ["size"], "imputation": "donor", **TREE}
BALANCE = {"name": "adds up", "check": "sales == goods + services"}
TRUE = firms()
RAW = blank(blank(TRUE, "goods", np.s_[::7]), "sales", np.s_[::5])
RAW.loc[[1, 2], "services"] *= 1000
SPEC = spec_for(TRUE, STEP, rules=[BALANCE])


@pytest.fixture(scope="module")
def model():
    return fit(SPEC, RAW)


def test_each_cell_says_how_it_came_about(model):
    filled = impute(model, RAW, replace_flagged=True)
    assert filled.loc[7, ["goods", "goods_status"]].tolist() == [TRUE["goods"][7], "deduced"]
    assert filled.loc[0, ["goods_status", "sales_status"]].tolist() == ["imputed"] * 2
    assert filled.loc[1, ["services", "services_status"]].tolist() == [
        TRUE["services"][1],
        "corrected",
    ]
    assert float(filled["services_reported"][1]) == RAW["services"][1]
    assert (filled["sales"] == filled["goods"] + filled["services"]).all()


def test_reported_values_change_only_on_request(model):
    filled, reported = impute(model, RAW), RAW[ITEMS].notna()
    assert filled[ITEMS][reported].equals(RAW[ITEMS][reported])
    assert filled.loc[1, ["services_status", "failed_rules"]].tolist() == ["unresolved", "adds up"]


@pytest.mark.parametrize("replace_flagged", [False, True])
def test_fitting_on_its_own_output_gives_the_same_imputations(model, replace_flagged):
    first = written_back(RAW, impute(model, RAW, replace_flagged))
    again = written_back(first, impute(fit(SPEC, first), first, replace_flagged))
    pd.testing.assert_frame_equal(again, first)


def test_a_rerun_keeps_corrections_without_being_asked_again(model):
    first = written_back(RAW, impute(model, RAW, replace_flagged=True))
    pd.testing.assert_frame_equal(written_back(first, impute(model, first)), first)


def test_an_earlier_imputation_is_made_afresh_and_never_donates():
    frame = TRUE.assign(goods_status="reported")
    frame.loc[:99, ["goods", "goods_status"]] = [frame["goods"].median() + 0.25, "imputed"]
    filled = impute(fit(spec_for(TRUE, STEP), frame), frame)
    assert set(filled["goods"][:100]) <= set(TRUE["goods"][100:])


@pytest.mark.parametrize("status", ["confirmed", "manual"])
def test_a_confirmed_or_manual_value_is_never_replaced(model, status):
    record = RAW.loc[[1]].assign(services_status=status)
    filled = impute(model, record, replace_flagged=True).iloc[0]
    assert filled[["services", "services_status"]].tolist() == [RAW["services"][1], status]
    assert filled["sales"] == filled["goods"] + filled["services"]
    assert detect(model, record)["services_flag"].item() == 0


def test_a_suspect_value_is_always_replaced_and_stays_so_in_a_rerun(model):
    record = TRUE.loc[[3]].assign(goods=TRUE["goods"][3] + 1, goods_status="suspect")
    first = written_back(record, impute(model, record))
    assert first[["goods", "goods_status"]].iloc[0].tolist() == [TRUE["goods"][3], "corrected"]
    pd.testing.assert_frame_equal(written_back(first, impute(model, first)), first)


def test_an_unknown_status_is_refused(model):
    with pytest.raises(InvalidValue, match=r'row 1, goods_status: "confirm" .* mean "confirmed"'):
        impute(model, TRUE.assign(goods_status="confirm"))


def test_a_record_that_cannot_be_repaired_keeps_its_values_and_stops_nothing():
    frame = pd.DataFrame({"a": [60.0, 1], "b": [np.nan, np.nan], "total": [50.0, 3]})
    model = fit(spec_for(frame, rules=[{"check": "a + b == total"}, {"check": "b >= 0"}]))
    filled = impute(model, frame, replace_flagged=True)
    assert filled["b_status"].tolist() == ["unresolved", "deduced"]
    assert filled.loc[0, ["a", "total"]].tolist() == [60, 50] and filled["b"][1] == 2
