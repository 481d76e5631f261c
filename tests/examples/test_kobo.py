import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests import manual

ROOT = Path(__file__).parents[2]


@pytest.mark.full
def test_the_page_on_forms_goes_from_an_export_to_a_table(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "kobo", tmp_path / "kobo")
    manual.follow(ROOT / "docs" / "forms.md", folder)
    raw = pd.read_excel(folder / "export.xlsx", engine="calamine")
    edited = pd.read_excel(folder / "edited.xlsx", engine="calamine")
    households = edited[edited["_member"] <= 1].reset_index()
    bills, sound = households["water/bill"], raw["water/bill"].between(1, 100)
    assert list(bills.notna()) == list(raw["water/pays"] == "yes")
    assert bills.dropna().between(1, 100).all() and not sound[bills.notna()].all()
    assert (bills == raw["water/bill"])[sound].all()
    assert households["water/tank"].equals(raw["water/tank"])
