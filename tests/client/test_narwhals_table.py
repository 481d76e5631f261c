import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from emendo_client import codec
from emendo_client.errors import InvalidTable
from emendo_client.tables import records_of
from tests.client.test_pandas_table import refilled

BIG = 2**53 + 1
DAY, MOMENT = date(2026, 3, 1), datetime(2026, 3, 1, 9, tzinfo=UTC)
LEDGER = pl.DataFrame(
    {
        "id": [BIG, BIG - 1, 3],
        "region": pl.Series(["01", "1", "NA"], dtype=pl.Enum(["NA", "1", "01", "unused"])),
        "goods": pl.Series([None, 0, -9], dtype=pl.Int16),
        "services": pl.Series([Decimal("2.00"), Decimal(5), Decimal(1)], dtype=pl.Decimal(9, 2)),
        "turnover": pl.Series([6, 5, 3], dtype=pl.Float32),
        "remark": [[1], None, [2, 3]],
        "seen": pl.Series([1, None, 3]).cast(pl.Datetime("ns", "UTC")),
    }
)
libraries = pytest.mark.parametrize("own", [pl.DataFrame, pl.DataFrame.to_arrow])


def ordered(indices, levels):
    return pa.DictionaryArray.from_arrays(pa.array(indices, pa.int8()), levels, ordered=True)


@libraries
def test_a_table_comes_back_in_its_own_kind_with_only_its_gaps_changed(local, own):
    table = own(LEDGER)
    result = local.impute("ledger", table, audit=True)
    right = own(LEDGER.with_columns(goods=pl.Series([4, 0, 2], dtype=pl.Int16)))
    kept = result.table.select(LEDGER.columns)
    assert kept.schema == table.schema and kept.equals(right)
    assert type(result.table) is type(result.audit) is type(table)
    assert list(pl.Series(result.table["goods_status"])) == ["deduced", "reported", "deduced"]
    assert list(pl.Series(result.audit["id"])) == [str(BIG), "3"]


@libraries
def test_flags_and_weights_keep_the_id_column_as_it_was(local, own):
    found = local.detect("ledger", own(LEDGER.with_columns(turnover=pl.Series([6, 99, 3]))))
    assert_frame_equal(
        pl.DataFrame(found.table).select("id", "failed_rules"),
        LEDGER.select("id", failed_rules=pl.Series([None, "sum", None])),
    )
    spec = {"name": "w", "id": "id", "totals": {"margins": [{"total": 30}]}}
    weights = pl.DataFrame(local.calibrate(spec, own(LEDGER)).table)
    assert_frame_equal(weights, LEDGER.select("id", final_weight=10.0))


@libraries
@pytest.mark.parametrize(
    ("value", "dtype"),
    [
        (0.1, pl.Float32),
        (47, pl.UInt8),
        (2**63 + 1, pl.UInt64),
        (True, pl.Boolean),
        ("a", pl.String),
        ("a", pl.Categorical),
        ("a", pl.Enum(["z", "a"])),
        (DAY, pl.Date),
        (MOMENT, pl.Datetime("ns", "UTC")),
        (Decimal("1.50"), pl.Decimal(5, 2)),
    ],
)
def test_an_imputed_code_comes_back_as_the_value_that_it_stands_for(own, value, dtype):
    gaps, full = (own(pl.DataFrame({"x": [value, v, None]}, {"x": dtype})) for v in (None, value))
    edited = refilled(gaps, "x", 1)
    assert edited.schema == full.schema and edited.equals(full)


@libraries
@pytest.mark.parametrize(
    ("first", "dtype", "new", "right"),
    [
        (1, pl.Int8, 2.5, [1, 2.5]),
        (1, pl.Int8, 300.0, [1, 300]),
        (1, pl.Int8, "07", ["1", "07"]),
        (BIG, pl.Int64, 2.5, [str(BIG), "2.5"]),
        (0.1, pl.Float32, 16_777_217.0, [0.1, 16_777_217]),
        (Decimal("1.5"), pl.Decimal(3, 1), 0.125, [Decimal("1.5"), Decimal("0.125")]),
        (True, pl.Boolean, "maybe", ["True", "maybe"]),
        ("a", pl.Enum(["a"]), "b", ["a", "b"]),
        (DAY, pl.Date, "2026-04-01", [DAY, date(2026, 4, 1)]),
        (DAY, pl.Date, "soon", ["2026-03-01", "soon"]),
        (
            MOMENT,
            pl.Datetime("ms", "UTC"),
            "2026-03-02 09:00:00+00:00",
            [MOMENT, MOMENT.replace(day=2)],
        ),
        (None, pl.Null, 2.5, [None, 2.5]),
    ],
)
def test_a_value_is_never_rounded_or_dropped_to_fit_its_column(own, first, dtype, new, right):
    table = own(pl.DataFrame({"x": [first, None]}, {"x": dtype}))
    assert list(pl.Series(refilled(table, "x", 1, new)["x"])) == right


@libraries
@pytest.mark.parametrize("name", ["^a$", "*"])
@pytest.mark.parametrize(
    ("value", "dtype"), [(7, pl.Int64), (0.1, pl.Float32), ("b", pl.String), (DAY, pl.Date)]
)
def test_a_name_that_polars_reads_as_a_pattern_is_only_a_name(own, name, value, dtype):
    gaps, full = (
        own(pl.DataFrame([pl.Series("a", [5, 6]), pl.Series(name, [value, last], dtype)]))
        for last in (None, value)
    )
    assert refilled(gaps, name, 1).equals(full)


def test_the_other_cells_of_a_changed_column_keep_their_nanoseconds():
    table = pl.DataFrame({"x": [0, None, 1001]}).cast(pl.Datetime("ns"))
    assert list(refilled(table, "x", 1)["x"].cast(pl.Int64)) == [0, 0, 1001]


def test_an_arrow_dictionary_keeps_its_order_and_unused_levels():
    table = pa.table({"x": ordered([2, None], ["low", "middle", "high"])})
    edited = refilled(table, "x", 1, "low")["x"].combine_chunks()
    assert edited.equals(ordered([2, 0], ["low", "middle", "high"]))


def test_an_arrow_table_from_pandas_still_converts_back_once_a_column_is_widened():
    table = pa.Table.from_pandas(pd.DataFrame({"x": pd.array([1, None], "Int64")}))
    assert list(refilled(table, "x", 1, 2.5).to_pandas()["x"]) == [1, 2.5]


@libraries
def test_no_value_is_rounded_on_its_way(own):
    table = pl.DataFrame(
        {
            "big": [-BIG, None],
            "narrow": pl.Series([0.1, float("nan")], dtype=pl.Float32),
            "exact": [Decimal(10**20 + 1), Decimal("0.5")],
            "day": [DAY, None],
        }
    )
    assert codec.columns_of(records_of(own(table)).chunks()) == {
        "big": [str(-BIG), None],
        "narrow": [0.1, None],
        "exact": [str(10**20 + 1), "0.5"],
        "day": ["2026-03-01", None],
    }


def test_what_cannot_be_read_is_refused_with_its_cause(monkeypatch):
    with pytest.raises(InvalidTable, match=r"collect\(\)"):
        records_of(LEDGER.lazy())
    with pytest.raises(InvalidTable, match='2 columns named "id"'):
        records_of(pa.table([[1], [2]], ["id", "id"]))
    monkeypatch.setitem(sys.modules, "narwhals", None)
    with pytest.raises(InvalidTable, match="pip install narwhals"):
        records_of(LEDGER)
