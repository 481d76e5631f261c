import datetime
import sys
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from emendo.formats import data_file, workbook_writer
from emendo.formats.typed import typed
from tests.commands import LEDGER

DAY = datetime.date(2026, 3, 1)
HEADER = ["id", "region", "goods", "services", "turnover"]
CSV = "id,region,goods,services,turnover,note\n007,01,,2.5,10,=1+1\n008,NA,4,6,10,<b>é\n"


def frame(**columns):
    plain = {"goods": [np.nan, 4], "services": [2.5, 6], "turnover": [10.0, 10]}
    return pd.DataFrame({"id": ["007", "008"], "region": [1.0, 2.0], **plain, **columns})


def save_book(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)


@pytest.mark.parametrize(
    "suffix", ["parquet", "xlsx", "sav", "zsav", "dta", "xpt", "tsv", "csv.gz"]
)
def test_a_trip_through_any_format_gives_the_same_file(ledger, suffix):
    ledger.write("in.csv", CSV)
    ledger.run("impute ledger in.csv -o direct.csv")
    ledger.run(f"impute ledger in.csv -o middle.{suffix}")
    ledger.run(f"impute ledger middle.{suffix} -o back.csv")
    assert ledger.column("direct.csv", "goods") == ["7.5", "4"]
    assert ledger.read("back.csv") == ledger.read("direct.csv")


def test_locale_numbers_become_numbers_in_a_typed_file(ledger):
    ledger.write("in.csv", "id;region;goods;services;turnover\n1;01;1 000,50;;2.000\n")
    ledger.run("impute ledger in.csv -o out.parquet")
    row = pq.read_table("out.parquet").to_pylist()[0]
    assert [row[name] for name in HEADER] == [1, "01", 1000.5, 999.5, 2000]


def test_parquet_keeps_every_type_that_can_hold_its_new_cells(ledger, monkeypatch):
    monkeypatch.setattr(data_file, "BATCH_CELLS", 1)
    table = pa.table(
        {
            "id": pa.array([2**63 + 1, 2**63 + 2], pa.uint64()),
            "region": pa.array(["b", "a"]).dictionary_encode(),
            "goods": pa.array([1, None], pa.int16()),
            "services": pa.array([None, 0.1], pa.float32()),
            "turnover": [Decimal("3.00"), Decimal("0.60")],
            "visits": [[DAY], []],
        }
    )
    pq.write_table(table, "in.parquet")
    ledger.run("impute ledger in.parquet -o out.parquet")
    edited = pq.read_table("out.parquet")
    assert edited["goods"].to_pylist() == [1, 0.5]
    assert edited["services"].combine_chunks() == pa.array([2, 0.1], pa.float32())
    for name in ("id", "region", "turnover", "visits"):
        assert edited[name].to_pylist() == table[name].to_pylist()
        assert edited[name].type == pq.read_table("in.parquet")[name].type


def test_a_pandas_index_survives_in_parquet(ledger):
    frame().set_index("id").to_parquet("in.parquet")
    ledger.run("impute ledger in.parquet -o out.parquet")
    assert pd.read_parquet("out.parquet").loc["007", "goods"] == 7.5


def test_spss_labels_and_user_missing_codes_are_used_and_kept(ledger):
    labels = {"services": {99.0: "Refused"}, "region": {1.0: "North", 2.0: "South"}}
    missing = {"services": [{"lo": 97.0, "hi": 99.0}], "other": [-1.0]}
    pyreadstat.write_sav(
        frame(goods=[3.0, 4], services=[99.0, 6], other=[-1.0, 5], day=[DAY, DAY]),
        "in.sav",
        file_label="Returns",
        column_labels={"services": "Sales of services"},
        variable_value_labels=labels,
        missing_ranges=missing,
    )
    ledger.run("impute ledger in.sav -o out.sav")
    edited, meta = pyreadstat.read_sav("out.sav", user_missing=True)
    assert [list(edited[c]) for c in ("services", "other", "day")] == [[7, 6], [-1, 5], [DAY] * 2]
    assert meta.variable_value_labels == labels and meta.file_label == "Returns"
    assert meta.column_names_to_labels["services"] == "Sales of services"
    assert meta.missing_ranges == {**missing, "other": [{"lo": -1, "hi": -1}]}
    assert "cannot mark its user-missing" in ledger.run("impute ledger in.sav -o out.csv").stderr


def test_the_spec_can_say_that_a_user_missing_code_means_not_applicable(workspace):
    services = {"type": "number", "not_applicable_codes": ["-8"]}
    workspace.fit({**LEDGER, "variables": {**LEDGER["variables"], "services": services}})
    data = frame(goods=[3.0, 4], services=[-8.0, -7])
    pyreadstat.write_sav(data, "in.sav", missing_ranges={"services": [-8.0, -7.0]})
    workspace.run("impute ledger in.sav -o out.csv")
    assert workspace.column("out.csv", "services") == ["-8", "6"]
    assert workspace.column("out.csv", "services_status") == ["not_applicable", "deduced"]


def test_stata_lettered_missing_values_are_filled_or_kept(ledger):
    labels = {"other": {"b": "Not reached"}, "region": {1: "North"}}
    pyreadstat.write_dta(
        frame(goods=["a", 4.0], other=["b", 1.5], region=[1, 2]),
        "in.dta",
        missing_user_values={"goods": ["a"], "other": ["b"]},
        variable_value_labels=labels,
    )
    ledger.run("impute ledger in.dta -o out.dta")
    edited, meta = pyreadstat.read_dta("out.dta", user_missing=True)
    assert list(edited["goods"]) == [7.5, 4] and list(edited["other"]) == ["b", 1.5]
    assert meta.variable_value_labels == labels


def test_a_stata_float_is_the_decimal_that_it_shows(ledger):
    narrow = frame(goods=[0.1, 4], services=[0.2, 6], turnover=[0.3, 10])
    narrow.astype(dict.fromkeys(HEADER[2:], "float32")).to_stata("in.dta", write_index=False)
    ledger.run("impute ledger in.dta -o out.csv")
    assert ledger.column("out.csv", "goods") == ["0.1", "4"]
    assert ledger.column("out.csv", "failed_rules") == ["", ""]


def test_the_table_is_found_in_a_workbook_with_a_cover_and_titles(ledger):
    rows = [["March"], [], [None, *HEADER, "day"], [None, 7, "01", None, "2,5", 10, DAY]]
    save_book("in.xlsx", cover=[["About", "this file"]], returns=[*rows, [None, 8, 2, 4, 6, 10]])
    result = ledger.run("impute ledger in.xlsx")
    assert result.stdout.splitlines()[1].startswith("7,01,7.5,2.5,10,2026-03-01,")
    assert 'sheet "returns"' in result.stderr


def test_two_likely_sheets_need_a_choice(ledger):
    save_book("in.xlsx", March=[HEADER, [1, 1, 1, 1, 2]], April=[HEADER, [1, 1, None, 1, 5]])
    assert '"March", "April". Choose with --sheet' in ledger.refusal("impute ledger in.xlsx")
    assert "\n1,1,4,1,5," in ledger.run("impute ledger in.xlsx --sheet april").stdout


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_a_sheets_error_or_uncomputed_formula_is_not_taken_for_a_gap(ledger, cell):
    save_book("in.xlsx", data=[["Title"], HEADER, [1, 1, cell, 1, 2]])
    assert f'row 1 (sheet row 3), goods: "{cell}"' in ledger.refusal("impute ledger in.xlsx")


def test_text_stays_text_in_a_workbook(ledger):
    ledger.write("in.csv", CSV.replace("008", "12345678901234567890").replace("NA", "a\x01b"))
    ledger.run("impute ledger in.csv -o out.xlsx")
    first, second = list(openpyxl.load_workbook("out.xlsx").active.rows)[1:]
    assert [(c.value, c.data_type) for c in (first[0], first[2], first[5], second[0])] == [
        ("007", "s"),
        (7.5, "n"),
        ("=1+1", "s"),
        ("12345678901234567890", "s"),
    ]


def test_what_a_format_cannot_hold_is_refused(ledger, monkeypatch):
    ledger.write("in.csv", CSV.replace("note", "my-note"))
    monkeypatch.setattr(workbook_writer, "ROW_LIMIT", 1)
    assert "a sheet holds 1 records" in ledger.refusal("impute ledger in.csv -o out.xlsx")
    assert "my-note" in ledger.refusal("impute ledger in.csv -o out.dta")
    assert "Use .xpt" in ledger.refusal("impute ledger in.csv -o out.sas7bdat")


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "sav", "dta"])
def test_a_file_that_was_cut_short_is_refused(ledger, suffix):
    ledger.write("in.csv", CSV)
    ledger.run(f"impute ledger in.csv -o whole.{suffix}")
    whole = (ledger.folder / f"whole.{suffix}").read_bytes()
    ledger.write(f"cut.{suffix}", whole[: len(whole) // 2])
    assert "cannot be read" in ledger.refusal(f"impute ledger cut.{suffix} -o out.csv")


def test_a_format_whose_library_is_absent_says_what_to_install(ledger, monkeypatch):
    monkeypatch.delitem(sys.modules, "emendo.formats.workbook_writer")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "emendo[files]" in ledger.refusal("impute ledger in.csv -o out.xlsx")


def test_pandas_types_survive_in_parquet_when_another_column_must_widen(ledger):
    others = {"serial": pd.array([2**60 + 1, None], "Int64"), "nothing": None}
    given = frame(goods=pd.array([None, 4], "Int64"), **others).set_index("id")
    given.to_parquet("in.parquet")
    ledger.run("impute ledger in.parquet -o out.parquet")
    edited = pd.read_parquet("out.parquet")[given.columns]
    pd.testing.assert_frame_equal(edited, given.assign(goods=[7.5, 4]))


def test_a_sheets_column_of_mixed_types_comes_back_cell_for_cell(ledger):
    mixed = [datetime.datetime(2026, 3, 1), "not yet", "12", 13, True]
    rows = [[number, 1, 1, 1, 2, cell] for number, cell in enumerate(mixed)]
    save_book("in.xlsx", data=[[*HEADER, "returned"], *rows])
    ledger.run("impute ledger in.xlsx -o out.xlsx")
    assert [row[5] for row in openpyxl.load_workbook("out.xlsx").active.values][1:] == mixed


@pytest.mark.parametrize(
    ("display", "stored", "shown"),
    [("%td", 366.0, "1961-01-01"), ("%tc", 90_000.0, "1960-01-01 00:01:30")],
)
def test_a_stata_date_may_have_lettered_missing_values(ledger, display, stored, shown):
    pyreadstat.write_dta(
        frame(day=[stored, "a"]),
        "in.dta",
        missing_user_values={"day": ["a"]},
        variable_format={"day": display},
    )
    ledger.run("impute ledger in.dta -o out.dta")
    ledger.run("impute ledger out.dta -o out.csv")
    edited, _ = pyreadstat.read_dta("out.dta", user_missing=True, disable_datetime_conversion=True)
    assert list(edited["day"]) == [stored, "a"]
    assert ledger.column("out.csv", "day") == [shown, ".a"]


def test_spss_keeps_its_notes_its_widths_and_a_user_missing_date(ledger):
    never = 86_400.0 * (DAY - datetime.date(1582, 10, 14)).days
    options = {"missing_ranges": {"day": [never]}, "variable_display_width": {"id": 30}}
    pyreadstat.write_sav(frame(day=[DAY, DAY]), "in.sav", note="Second release", **options)
    ledger.run("impute ledger in.sav -o out.sav")
    edited, meta = pyreadstat.read_sav("out.sav")
    assert edited["day"].isna().all()
    assert (meta.notes, meta.variable_display_width["id"]) == (["Second release"], 30)


def test_a_sas_transport_file_keeps_its_tables_name(ledger):
    pyreadstat.write_xport(frame(), "in.xpt", table_name="RETURNS")
    ledger.run("impute ledger in.xpt -o out.xpt")
    assert pyreadstat.read_xport("out.xpt")[1].table_name == "RETURNS"


def test_a_sheets_text_that_looks_like_thousands_is_ambiguous_but_its_number_is_not(ledger):
    for name, cell in (("text.xlsx", "2.496"), ("number.xlsx", 2.496)):
        rows = [[1, 1, "850", 1, None], [2, 1, cell, 1, None]]
        save_book(name, data=[HEADER, *rows])
    assert '"2.496" is ambiguous' in ledger.refusal("impute ledger text.xlsx")
    assert ",3.496," in ledger.run("impute ledger number.xlsx").stdout


def test_timestamps_of_two_units_stay_timestamps():
    cells = [pa.array([1], pa.timestamp(unit)) for unit in ("us", "ns")]
    batches = [data_file.RowBatch([column]) for column in cells]
    _, table = typed(data_file.DataFile("parts", ["t"], lambda: iter(batches)))
    assert [batch.columns[0][0].value for batch in table.batches()] == [1000, 1]
