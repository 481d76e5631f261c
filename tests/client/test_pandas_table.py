import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from emendo_client import codec
from emendo_client.tables import records_of

DAYS = pd.Series(pd.to_datetime(["2026-03-01"] * 3))
FULL = {
    "floats": pd.Series([47.0] * 3),
    "nullable": pd.Series([47] * 3, dtype="UInt8"),
    "arrow": pd.Series([47] * 3, dtype="int64[pyarrow]"),
    "booleans": pd.Series([True] * 3, dtype="boolean"),
    "ordered": pd.Series(pd.Categorical(["a"] * 3, ["z", "a"], ordered=True)),
    "intervals": pd.cut(pd.Series([47] * 3), [0, 50, 99]),
    "days": DAYS,
    "zoned": DAYS.dt.tz_localize("UTC"),
    "months": DAYS.dt.to_period("M"),
    "arrow days": DAYS.astype("date32[pyarrow]"),
    "date objects": pd.Series([datetime.date(2026, 3, 1)] * 3),
    "durations": DAYS - DAYS,
}


def refilled(frame, name, row, cell=None):
    """Fill a gap as a reply would: by default, with the first cell as it was sent."""
    records = records_of(frame)
    first = codec.columns_of(records.chunks([name]))[name][0]
    return records.edited({name: {row: first if cell is None else cell}}, {})


@pytest.mark.parametrize("kind", FULL)
def test_an_imputed_code_comes_back_as_the_value_that_it_stands_for(kind):
    full = pd.DataFrame({"x": FULL[kind]}).set_axis([np.nan, 7, 7]).rename_axis(columns="items")
    full.attrs["source"] = "the register"
    edited = refilled(full.assign(x=full["x"].mask([False, False, True])), "x", 2)
    pd.testing.assert_frame_equal(edited, full)
    assert edited.attrs == full.attrs


@pytest.mark.parametrize("levels", [["x"], ["id", "x"]])
def test_a_variable_in_the_index_is_filled_there(levels):
    frame = pd.DataFrame({"id": [1, 2], "x": ["a", None], "y": 0}).set_index(levels)
    assert list(refilled(frame, "x", 1).index.get_level_values("x")) == ["a", "a"]


@pytest.mark.parametrize(
    ("column", "new", "right"),
    [
        (np.array([0.1, np.nan], "float32"), 16_777_217.0, [0.1, 16_777_217]),
        (pd.arrays.SparseArray([1, np.nan]), 2.5, [1, 2.5]),
        ([Decimal("1.50"), None], 0.1, [Decimal("1.50"), Decimal("0.1")]),
    ],
)
def test_an_imputed_number_is_never_rounded_to_fit_its_column(column, new, right):
    assert refilled(pd.DataFrame({"x": column}), "x", 1, new)["x"].tolist() == right


def test_numpy_dates_are_sent_as_dates_whatever_their_unit():
    days = np.array(["2026-03-01", "NaT"], "datetime64[ns]")
    assert codec.columns_of(records_of({"x": days}).chunks()) == {"x": ["2026-03-01", None]}
