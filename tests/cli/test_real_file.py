"""The README's commands on a real file that is already about right."""

import shutil

import pandas as pd
import pytest

from tests.support import DATA


@pytest.mark.full
def test_the_largest_universities_keep_their_expenses(workspace):
    shutil.copy(DATA / "college-expenses.csv", "colleges.csv")
    workspace.run("init colleges.csv -o colleges.toml")
    workspace.run("fit colleges.toml colleges.csv")
    workspace.run("impute colleges colleges.csv --replace-flagged -o edited.csv")
    raw = pd.read_csv("colleges.csv").filter(regex=r"^F2E\d+$")
    edited = pd.read_csv("edited.csv")[raw.columns].where(raw.notna())
    assert edited.sum().to_numpy() == pytest.approx(raw.sum().to_numpy(), rel=0.01)
    assert edited["F2E131"].sum() == pytest.approx(raw["F2E131"].sum(), rel=0.0005)
    assert (edited - raw).abs().gt(0).mean(axis=None) < 0.001
