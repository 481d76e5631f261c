import numpy as np
import pandas as pd
import pytest

from tests.interviews import edit
from tests.support import detect, fit, impute, spec_for

ROWS = 400
RANDOM = np.random.default_rng(0)
SEEN = np.datetime64("2021-02-20") + RANDOM.integers(0, 20, ROWS)
DAYS = RANDOM.integers(18 * 365, 85 * 365, ROWS)
TRUE = pd.DataFrame({"born": (SEEN - DAYS).astype(str), "seen": SEEN.astype(str)})
TRUE = TRUE.assign(age=DAYS // 365.25, id=np.arange(ROWS).astype(str))
TRUE.loc[:2, ["born", "seen", "age"]] = "1985-01-20", "2021-03-09", 36
RAW = TRUE.copy()
RAW.loc[0, "born"], RAW.loc[1, "seen"], RAW.loc[2, "seen"] = (
    "1895-01-20",
    "2012-03-09",
    "2021-09-03",
)


def fitted(frame):
    dates = {name: {"type": "date"} for name in ("born", "seen")}
    return fit(spec_for(frame, {"targets": ["born", "seen", "age"]}, variables=dates), frame)


@pytest.fixture(scope="module")
def model():
    return fitted(RAW)


def test_a_mistyped_year_and_a_day_for_a_month_are_restored_and_nothing_else_changes(model):
    edited = impute(model, RAW, replace_flagged=True)
    pd.testing.assert_frame_equal(edited[[*TRUE]], TRUE, check_dtype=False)


def test_capture_offers_the_date_that_was_meant(model):
    field = edit(model, RAW.loc[0].to_dict())["fields"]["born"]
    assert (field["reason"], field["meant"]) == ("slipped_digit", "1985-01-20")
    assert "1985-01-20" in field["message"]


def test_a_file_without_slips_gets_no_flag():
    assert not detect(fitted(TRUE), TRUE).filter(like="_flag").any(axis=None)
