import pandas as pd
import pytest

from emendo.editing.batch import batches
from tests.steps.categories.persons import blanked, capture, file_of, model_of, workers
from tests.support import impute

HOT_DECK = {"hot_deck": {}}


@pytest.mark.parametrize("batch_cells", [1, batches.BATCH_CELLS])
def test_a_gap_takes_the_previous_respondent_of_its_cell(monkeypatch, batch_cells):
    monkeypatch.setattr(batches, "BATCH_CELLS", batch_cells)
    frame = blanked(workers(), work=0.4)
    filled = impute(model_of(frame, "work", "region", step=HOT_DECK), frame)
    respondents = frame[["work", "id"]].where(frame["work"].notna())
    expected = respondents.groupby(frame["region"]).ffill()[frame["work"].isna()].dropna()
    assert filled["work"][expected.index].tolist() == expected["work"].tolist()
    assert filled["work_donor"][expected.index].tolist() == expected["id"].tolist()


def test_the_fit_supplies_the_first_donor_and_the_new_file_the_later_ones():
    model = model_of(file_of(x=[*"aabb"], y=[*"ppqq"]), "y", "x", step=HOT_DECK)
    new = pd.DataFrame({"id": [*"1234"], "x": [*"aaab"], "y": [None, "q", None, None]})
    filled = impute(model, new)
    assert filled["y"].tolist() == [*"pqqq"]
    assert filled["y_donor"].notna().tolist() == [True, False, False, True]
    assert capture(model, x="a", y=None)["y"].donor in ("p0", "p1")


def test_several_targets_take_the_last_donor_who_shares_the_reported_ones():
    frame = file_of(a=["x", "y", "x", None], b=["p", "q", None, None])
    filled = impute(model_of(frame, "a b", "", step=HOT_DECK), frame)
    assert filled[["a", "b", "b_donor"]][2:].to_numpy().tolist() == [
        ["x", "p", "p0"],
        ["y", "q", "p1"],
    ]


def test_a_code_in_a_failed_hard_rule_does_not_donate():
    frame = file_of(age=[30, 31, -5, 40], y=["b", "a", "b", None])
    for check, donated in (('if y == "b" then age >= 0', "a"), ("age >= 0", "b")):
        model = model_of(frame, "y", "", spec={"rules": [{"check": check}]}, step=HOT_DECK)
        assert impute(model, frame)["y"][3] == donated
