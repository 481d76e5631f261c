"""Columns that the spec does not name come back as they went in.

The libraries' own readers, with their decoding turned off, say what a file holds.
"""

import csv
import io
import struct
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt
from odf import opendocument
from odf import table as ods
from odf.text import P
from pyreadstat._readstat_parser import parser_entry_point

from emendo.formats import data_file
from tests.commands import LEDGER

ROWS = 12
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.full) for seed in range(1, 8))]
WORDS = ["007", "1", "1.0", "NA", "=1+1", "é 漢", 'a "b", c', " lead", ".a", "1E3", ""]
KINDS = {"sav": "sav", "zsav": "sav", "por": "por", "dta": "dta", "xpt": "xport"}
DISPLAYS = {
    "SPSS": ["TIME8", "DTIME11", "DATE11", "ADATE10", "DATETIME20", "F8.3", "DOLLAR8.2"],
    "Stata": ["%td", "%tc", "%tcHH:MM:SS", "%tm", "%9.2f"],
    "SAS": ["TIME8.", "DATE9.", "DATETIME20.", "BEST12."],
}
CALC = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
STORED = [90_000.0, 144_000.0, -1800.0, 98.0, 99.0, 99_999_999.0, 0.0, 1e15, 13_166_064_000.25]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(data_file, "BATCH_CELLS", 100)


def returns(rows=ROWS):
    """Every second record has a gap, which must become 3."""
    goods = [None if row % 2 == 0 else 3.0 for row in range(rows)]
    ids = [f"r{row}" for row in range(rows)]
    same = {"region": "N", "services": 2.0, "turnover": 5.0}
    return {"id": ids, "goods": goods} | {name: [cell] * rows for name, cell in same.items()}


def drawn(random, pool):
    return [pool[k] for k in random.integers(len(pool), size=ROWS)]


def doubles(random):
    return (random.normal(size=ROWS) * 10.0 ** random.integers(-8, 14, ROWS)).tolist()


def save(name, columns, **options):
    suffix = Path(name).suffix[1:]
    writer = getattr(pyreadstat, f"write_{KINDS.get(suffix, suffix)}", None)
    if writer is None:
        pytest.skip(f"this pyreadstat cannot write .{suffix}")
    writer(pd.DataFrame(columns), name, **options)


def raw(name):
    suffix = Path(name).suffix[1:]
    options = {"user_missing": True, "disable_datetime_conversion": True, "output_format": "dict"}
    kind = "sav/zsav" if "sav" in suffix else KINDS.get(suffix, suffix)
    return parser_entry_point(name, kind, **options)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("given", "written", "family"),
    [
        ("sav", "sav", "SPSS"),
        ("sav", "zsav", "SPSS"),
        ("por", "sav", "SPSS"),
        ("dta", "dta", "Stata"),
        ("xpt", "xpt", "SAS"),
        ("sas7bdat", "xpt", "SAS"),
    ],
)
def test_statistical_files_keep_values_and_metadata(ledger, given, written, family, seed):
    random = np.random.default_rng(seed)
    displays = {f"T{k}": display for k, display in enumerate(DISPLAYS[family])}
    others = {name: drawn(random, [*STORED, None]) for name in displays}
    words = [word for word in WORDS if given != "por" or word.isascii()]
    others |= {"X": doubles(random), "W": drawn(random, words), "C": drawn(random, [1.0, 2.0])}
    options = {"variable_format": displays, "column_labels": {"X": "A measure"}}
    if given == "sav":
        options["missing_ranges"] = {
            "T2": [98.0, 99.0],
            "T0": [{"lo": -9e3, "hi": -1.0}],
            "W": ["NA"],
        }
        options["variable_value_labels"] = {"T2": {98.0: "Refused"}, "W": {"007": "Agent"}}
    if given in ("dta", "sas7bdat"):
        letters = ["a", "z"] if given == "dta" else ["B", "_"]
        others |= {name: drawn(random, [*letters, *STORED, 0.1]) for name in ("T0", "T1", "L")}
        options["missing_user_values"] = dict.fromkeys(("T0", "T1", "L", "C"), letters)
    if given == "dta":
        options["variable_value_labels"] = {"C": {1: "Yes", "a": "Unused"}, "L": {"z": "Refused"}}
    save(f"in.{given}", returns() | others, **options)
    ledger.run(f"impute ledger in.{given} -o once.{written}")
    ledger.run(f"impute ledger once.{written} -o out.{written}")
    (before, said), (after, says) = raw(f"in.{given}"), raw(f"out.{written}")
    assert after["GOODS" if given == "por" else "goods"] == [3] * ROWS
    for name in others:
        assert after[name] == before[name], name
        for about in (
            "column_names_to_labels",
            "original_variable_types",
            "variable_value_labels",
            "missing_ranges",
        ):
            assert getattr(says, about).get(name) == getattr(said, about).get(name), (name, about)


@pytest.mark.parametrize("seed", SEEDS)
def test_parquet_keeps_values_types_and_metadata(ledger, seed):
    random = np.random.default_rng(seed)
    whole = random.integers(-(2**62), 2**62, ROWS)
    others = {
        "big": pa.array(whole),
        "nanoseconds": pa.array(whole, pa.timestamp("ns", "Europe/Oslo")),
        "far": pa.array(whole, pa.timestamp("us")),
        "span": pa.array(whole, pa.duration("ms")),
        "single": pa.array(doubles(random), pa.float32()),
        "money": pa.array(drawn(random, [Decimal("1.10"), None]), pa.decimal128(30, 2)),
        "bytes": pa.array(drawn(random, [b"\xff", b"", None]), pa.binary()),
        "words": pa.array(drawn(random, [*WORDS, None]), pa.large_string()),
        "nested": pa.array([[{"a": word}] for word in drawn(random, WORDS)]),
    }
    table = pa.table(returns() | others, metadata={"survey": "retail"})
    required = pa.field("key", pa.int8(), nullable=False, metadata={"unit": "kg"})
    pq.write_table(table.append_column(required, pa.array(range(ROWS), pa.int8())), "in.parquet")
    ledger.run("impute ledger in.parquet -o out.parquet")
    before, after = (pq.read_table(f"{n}.parquet", columns=[*others, "key"]) for n in ("in", "out"))
    assert after.equals(before, check_metadata=True)
    ledger.run("impute ledger in.parquet -o out.csv")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sheet_keeps_each_cell_with_its_type_and_format(ledger, seed):
    random = np.random.default_rng(seed)
    days = [
        datetime(1887, 5, 1),
        datetime(1900, 1, 5),
        datetime(9999, 12, 31),
        datetime(2026, 3, 1, 9),
    ]
    spans = [timedelta(hours=25), timedelta(minutes=-30)]
    words = [word for word in WORDS if word[:1] not in "="]
    pools = {"day": days, "span": spans, "time": [time(0), time(9, 30)], "words": words}
    pools["any"] = [*days, *spans, *words, "2026-03-01 09:00:00", 1, True, "True", "#N/A", None]
    others = {name: drawn(random, pool) for name, pool in pools.items()} | {"x": doubles(random)}
    book = openpyxl.Workbook()
    book.active.title = "Returns"
    for row in zip(*([name, *cells] for name, cells in (others | returns()).items()), strict=True):
        book.active.append(row)
    for cell in book.active["F"]:
        cell.number_format = "0.0%"
    book.save("in.xlsx")
    ledger.run("impute ledger in.xlsx -o out.xlsx")
    before, after = (
        openpyxl.load_workbook(f"{n}.xlsx")["Returns"]["A2:F13"] for n in ("in", "out")
    )
    for old, new in zip(sum(before, ()), sum(after, ()), strict=True):
        assert (new.value, type(new.value)) == (old.value, type(old.value))
    assert after[0][5].number_format == "0.0%"


@pytest.mark.parametrize("seed", SEEDS)
def test_delimited_text_keeps_each_cell(ledger, seed):
    random = np.random.default_rng(seed)
    others = {name: drawn(random, [*WORDS, "1,5", "a\r\nb", "1" * 20]) for name in "abc"}
    saved = io.StringIO(newline="")
    rows = zip(*([name, *cells] for name, cells in (returns() | others).items()), strict=True)
    csv.writer(saved).writerows(rows)
    ledger.write("in.csv", saved.getvalue())
    ledger.run("impute ledger in.csv -o out.csv")
    assert {name: ledger.column("out.csv", name) for name in others} == others


def save_xls(name, rows):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("data"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            if value is not None and (c != 2 or not 1 <= r <= 3):
                sheet.write(r, c, value, *[dated] * isinstance(value, date))
    sheet.write_merge(1, 3, 2, 2, rows[1][2])
    book.save(name)


def save_ods(name, rows):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), ods.Table(name="data")
    for r, row in enumerate(rows):
        sheet.addElement(line := ods.TableRow())
        for c, value in enumerate(row):
            cell = ods.TableCell()
            if c == 2 and r in (2, 3):
                cell = ods.CoveredTableCell()
            elif isinstance(value, date):
                cell = ods.TableCell(valuetype="date", datevalue=value.isoformat())
            elif isinstance(value, float):
                cell = ods.TableCell(valuetype="float", value=repr(value))
            elif value:
                cell = ods.TableCell(
                    valuetype="string", numberrowsspanned=3 if (r, c) == (1, 2) else 1
                )
                cell.addElement(P(text=value))
            if value == "#DIV/0!":  # as LibreOffice saves it
                cell.setAttribute("stringvalue", "")
                cell.setAttrNS(CALC, "value-type", "error")
            line.addElement(cell)
    book.spreadsheet.addElement(sheet)
    book.save(name)


def save_xlsx(name, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active.merge_cells("C2:C4")
    book.save(name)


@pytest.mark.parametrize("saver", [save_xls, save_ods, save_xlsx])
def test_each_kind_of_workbook_is_read_with_a_region_merged_over_three_rows(ledger, saver):
    random, name = np.random.default_rng(0), f"in.{saver.__name__[5:]}"
    days = [date(2026, 3, 1), date(1900, 3, 1) if saver is save_xls else date(1887, 5, 1)]
    others = {"day": drawn(random, days), "words": drawn(random, ["007", "é 漢", "1"])}
    others["x"] = [0.1 + 0.2] * ROWS if saver is not save_xlsx else [0.25] * ROWS
    saver(
        name, [*zip(*([key, *cells] for key, cells in (returns() | others).items()), strict=True)]
    )
    assert "merged cells of region" in ledger.run(f"impute ledger {name} -o out.xlsx").stderr
    edited = pd.read_excel("out.xlsx", dtype=object, engine="openpyxl")
    edited["day"] = [moment.date() for moment in edited["day"]]
    assert edited[list(others)].to_dict("list") == others
    assert set(edited.region) == {"N"} and set(edited.goods) == {3}


def test_an_error_in_an_opendocument_sheet_is_not_taken_for_a_gap(ledger):
    given = returns(4) | {"goods": [3.0, "#DIV/0!", 3.0, 3.0]}
    save_ods("in.ods", [*zip(*([key, *cells] for key, cells in given.items()), strict=True)])
    assert '(sheet row 3), goods: "#DIV/0!"' in ledger.refusal("impute ledger in.ods")


def test_a_workbook_whose_two_zip_dates_differ_is_read(ledger):
    pd.DataFrame(returns(1)).to_excel("in.xlsx", index=False)
    content = bytearray(Path("in.xlsx").read_bytes())
    start = -1
    while (start := content.find(b"PK\3\4", start + 1)) >= 0:
        content[start + 12] ^= 1
    ledger.write("in.xlsx", bytes(content))
    assert "r0,3,N" in ledger.run("impute ledger in.xlsx").stdout


def test_int96_timestamps_keep_a_far_year_and_nanoseconds(ledger):
    others = {
        "far": pa.array([datetime(9999, 12, 31), datetime(1, 1, 1)], pa.timestamp("us")),
        "fine": pa.array([1_600_000_000_123_456_789, None], pa.timestamp("ns")),
    }
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(pa.table(returns(2) | others), "in.parquet", **options)
    ledger.run("impute ledger in.parquet -o out.parquet")
    assert pq.read_table("out.parquet", columns=list(others)) == pa.table(others)


def test_durations_and_coded_dates_are_shown_in_another_format(ledger):
    march = 86_400.0 * (date(2026, 3, 1) - date(1582, 10, 14)).days
    others = {"worked": [90_000.0, 144_000.0, -1800.0], "day": [march, 98.0, None]}
    displays = {"worked": "TIME8", "day": "DATE11"}
    save("in.sav", returns(3) | others, variable_format=displays, missing_ranges={"day": [98.0]})
    for suffix in ("csv", "parquet", "dta"):
        assert "those of day" in ledger.run(f"impute ledger in.sav -o out.{suffix}").stderr
    assert ledger.column("out.csv", "worked") == ["25:00:00", "40:00:00", "-00:30:00"]
    assert ledger.column("out.csv", "day") == ["2026-03-01", "98", ""]
    assert pq.read_table("out.parquet")["worked"][0].as_py() == timedelta(hours=25)
    stata, _ = raw("out.dta")
    assert stata["worked"] == [9e7, 1.44e8, -1.8e6]
    assert stata["day"] == [(date(2026, 3, 1) - date(1960, 1, 1)).days, 98, None]


@pytest.mark.full
def test_a_duration_that_a_drafted_spec_names_stays_a_time(workspace):
    worked = [90_000.0, 144_000.0, -1800.0] * 20
    frame = {"id": range(60), "y": np.random.default_rng(0).normal(50, 5, 60), "worked": worked}
    save("in.sav", frame | {"worked": [None, *worked[1:]]}, variable_format={"worked": "TIME8"})
    workspace.run("init in.sav -o spec.toml --name m")
    workspace.run("fit spec.toml in.sav")
    workspace.run("impute m in.sav -o out.sav")
    edited, meta = raw("out.sav")
    assert edited["worked"][1:] == worked[1:] and edited["worked"][0] in (*worked, None)
    assert meta.original_variable_types["worked"] == "TIME8"


def test_an_update_puts_a_date_and_a_missing_code_in_as_they_are_stored(ledger):
    options = {"variable_format": {"day": "%td"}, "missing_user_values": {"day": ["a"]}}
    save("in.dta", returns(3) | {"day": [1.0, 2.0, 99_999_999.0]}, variable_format={"day": "%td"})
    save("late.dta", {"id": ["r0", "r1"], "day": [366.0, "a"]}, **options)
    ledger.run("update ledger in.dta late.dta -o out.dta")
    assert raw("out.dta")[0]["day"] == [366, "a", 99_999_999]
    ledger.write("late.csv", "id,day\nr0,yesterday\n")
    assert '"yesterday" is no date' in ledger.refusal("update ledger in.dta late.csv -o bad.dta")


@pytest.mark.parametrize("code", [".b", ".B"])
def test_a_sas_letter_can_mean_not_applicable(workspace, code):
    goods = {"type": "number", "not_applicable_codes": [code]}
    workspace.fit({**LEDGER, "variables": {**LEDGER["variables"], "goods": goods}})
    given = returns(3) | {"goods": ["B", "A", 3.0]}
    save("in.sas7bdat", given, missing_user_values={"goods": ["A", "B"]})
    workspace.run("impute ledger in.sas7bdat -o out.xpt")
    edited, _ = raw("out.xpt")
    assert edited["goods"] == ["B", 3, 3] and edited["goods_status"][0] == "not_applicable"
    said = workspace.run("impute ledger out.xpt -o out.sav").stderr
    assert "out.sav has empty cells for the missing codes of goods" in said


def test_a_stata_float_keeps_its_exact_value(ledger):
    frame = pd.DataFrame(returns(2)).assign(share=np.float32([0.1, 1 / 3]))
    frame.to_stata("in.dta", write_index=False)
    ledger.run("impute ledger in.dta -o out.dta")
    assert raw("out.dta")[0]["share"] == frame.share.astype(float).tolist()


@pytest.mark.parametrize(
    ("version", "word"), [(10, "a"), (13, "a"), (14, "é"), (15, "é"), (13, "é")]
)
def test_statas_version_is_kept_or_noticed(ledger, version, word):
    save("in.dta", returns(2) | {"word": [word, ""]}, version=version)
    said = ledger.run("impute ledger in.dta -o out.dta").stderr
    before, after = (
        Path(f"{n}.dta").read_bytes()[: 1 if version < 13 else 31] for n in ("in", "out")
    )
    assert (before != after) == ("Stata 14 or later" in said) == ((version, word) == (13, "é"))
    assert raw("out.dta")[0]["word"] == raw("in.dta")[0]["word"]


def test_stata_notes_are_not_lost_in_silence(ledger):
    save("in.dta", returns(2), version=10)
    content = Path("in.dta").read_bytes()
    note = b"_dta".ljust(33, b"\0") + b"note1".ljust(33, b"\0") + b"Provisional\0"
    end = 109 + 5 * (1 + 33 + 2 + 49 + 33 + 81) + 2  # of the descriptions of five variables
    field = b"\1" + struct.pack("<i", len(note)) + note
    ledger.write("in.dta", content[:end] + field + content[end:])
    assert "does not keep its notes" in ledger.run("impute ledger in.dta -o out.dta").stderr


def test_spss_response_sets_and_weighting_are_not_lost_in_silence(ledger):
    save("in.sav", returns(2))
    content = bytearray(Path("in.sav").read_bytes())
    sets, end = b"$sales=C 0  goods services\n", content.index(struct.pack("<2i", 999, 0))
    content[end:end] = struct.pack("<4i", 7, 7, 1, len(sets)) + sets
    content[76] = 5
    ledger.write("in.sav", bytes(content))
    said = ledger.run("impute ledger in.sav -o out.sav").stderr
    assert "response sets (sales) or its WEIGHT BY" in said


def test_a_long_label_is_shortened_with_a_notice(ledger):
    save("in.sav", returns(2), column_labels={"goods": "x" * 245, "region": "é" * 100})
    assert (
        "shortens the label of goods, region" in ledger.run("impute ledger in.sav -o o.dta").stderr
    )
    assert raw("o.dta")[1].column_names_to_labels["goods"] == "x" * 80


@pytest.mark.parametrize(("other", "named"), [("note", "v" * 27 + "_status"), ("if", "if")])
def test_a_name_that_stata_cannot_hold_is_refused_before_the_work(workspace, other, named):
    variable = "v" * (27 if other == "note" else 25)
    workspace.fit({"name": "m", "variables": {variable: {"type": "number"}}})
    workspace.write("in.csv", f"{variable},{other}\nwhich the service would refuse,a\n")
    assert f'cannot name a column "{named}"' in workspace.refusal("impute m in.csv -o out.dta")


@pytest.mark.parametrize("suffix", ["parquet", "dta"])
def test_sums_of_32_bit_floats_pass_and_real_errors_do_not(workspace, suffix):
    cells = np.random.default_rng(0).lognormal(6, 4, (60, 2, 2))
    cells[0, 0] = 2500 / 12, 350 / 12
    parts = dict(zip("abcd", cells.reshape(-1, 4).T, strict=True))
    sums = {"t": "a + b", "u": "c + d", "v": "a + c", "w": "b + d", "g": "t + u"}
    frame = pd.DataFrame(parts).eval("\n".join(f"{k} = {v}" for k, v in sums.items()))
    frame.loc[1, "g"] *= 1.00001
    frame = frame.astype("float32")
    frame.to_parquet("in.parquet") if suffix == "parquet" else frame.to_stata("in.dta")
    checks = [*(f"{terms} == {total}" for total, terms in sums.items()), "v + w == g"]
    variables = {name: {"type": "number"} for name in frame}
    workspace.fit({"name": "m", "variables": variables, "rules": [{"check": c} for c in checks]})
    for name in (f"out.{suffix}", "out.csv"):
        workspace.run(f"impute m in.{suffix} --replace-flagged -o {name}")
    first = workspace.rows("out.csv")[0]
    assert (first["t"], first["t_status"]) == ("237.5", "reported")
    assert np.allclose(pd.read_csv("out.csv")[list(frame)][2:], frame[2:], rtol=1e-6, atol=0)
    for name in (f"in.{suffix}", f"out.{suffix}", "out.csv"):
        workspace.run(f"detect m {name} -o flags.csv")
        assert np.flatnonzero(workspace.column("flags.csv", "failed_rules")).tolist() == [1]


@pytest.mark.parametrize(("version", "label"), [(114, "x"), (118, "я")])
def test_statas_longest_names_and_labels_are_kept(ledger, version, label):
    names = ["v" * 32, "v" * 31 + "w"]
    frame = pd.DataFrame({name: pd.Categorical([name[-1], "no"]) for name in names} | returns(2))
    options = {"variable_labels": {names[0]: label * 80}, "write_index": False, "version": version}
    frame.to_stata("in.dta", **options)
    assert "out.dta" not in ledger.run("impute ledger in.dta -o out.dta").stderr
    assert pd.read_stata("out.dta")[names].equals(pd.read_stata("in.dta")[names])
    assert raw("out.dta")[1].column_labels[0] == label * 80


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
def test_a_time_zone_is_not_lost_in_silence(ledger, suffix):
    seen = pa.array([0, 3600], pa.timestamp("s", "Europe/Oslo"))
    pq.write_table(pa.table(returns(2) | {"seen": seen}), "in.parquet")
    said = ledger.run(f"impute ledger in.parquet -o out.{suffix}").stderr
    assert f"out.{suffix} has the local times, and not the time zone, of seen." in said
    assert "zone" not in ledger.run(f"impute ledger out.{suffix} -o out.csv").stderr
    assert ledger.column("out.csv", "seen")[0] == "1970-01-01 01:00:00"


@pytest.mark.parametrize(
    ("suffix", "lost", "plain"),
    [("dta", "%tm", "%9.2f"), ("sav", "N8", "F8.2"), ("xpt", "MONYY7.", "BEST12.")],
)
def test_a_format_that_gives_numbers_a_meaning_is_not_lost_in_silence(ledger, suffix, lost, plain):
    options = {"variable_format": {"code": lost, "goods": plain}}
    save(f"in.{suffix}", returns(2) | {"code": [793.0, 794.0]}, **options)
    assert not ledger.run(f"impute ledger in.{suffix} -o out.{suffix}").stderr.count("format")
    for output in ("out.csv", "out.sav" if suffix == "dta" else "out.dta"):
        said = ledger.run(f"impute ledger in.{suffix} -o {output}").stderr
        assert f"{output} has the stored numbers, and not the format {lost}, of code." in said
        assert said.count("format") == 1


def test_a_sheets_leading_zeros_and_percentages_are_not_lost_in_silence(ledger):
    book = openpyxl.Workbook()
    book.active.append([*returns(1), "postcode", "share"])
    book.active.append(["r0", 3, "N", 2, 5, 150, 0.25])
    for place, display in {"B2": "0.00", "F2": "0000", "G2": "0%"}.items():
        book.active[place].number_format = display
    book.save("in.xlsx")
    said = ledger.run("impute ledger in.xlsx -o out.csv").stderr
    assert "0000, of postcode." in said and "0%, of share." in said and "of goods" not in said
    assert "format" not in ledger.run("impute ledger in.xlsx -o out.xlsx").stderr


def test_labels_and_notes_are_not_lost_in_silence(ledger):
    save("in.sav", returns(2), column_labels={"id": "Key"}, note="Provisional")
    for output, lost in {
        "o.csv": "variable and value labels or its notes",
        "o.dta": "notes",
    }.items():
        said = ledger.run(f"impute ledger in.sav -o {output}").stderr
        assert f"{output} does not keep its {lost}." in said
    assert "keep" not in ledger.run("detect ledger in.sav -o flags.csv").stderr


def save_xls_ending_in(goods, computed=False):
    """Write two returns under a title, on a second sheet. The last cell of all is `goods`."""
    book, given = xlwt.Workbook(), returns(2)
    book.add_sheet("notes").row(3).set_cell_error(0, "#REF!")
    sheet = book.add_sheet("data")
    given["goods"] = [given.pop("goods")[0], None]
    sheet.write(0, 1, "Returns")
    for column, (name, cells) in enumerate(given.items(), 1):
        for row, cell in enumerate([name, *cells], 2):
            if cell is not None:
                sheet.write(row, column, cell)
    if computed:
        sheet.write(4, len(given), xlwt.Formula("1/0"))
    elif goods:
        sheet.row(4).set_cell_error(len(given), goods)
    book.save("in.xls")
    if computed:  # xlwt leaves an empty text as the result, where Excel puts the error's code
        empty, error = (start + b"\0\0\0\xff\xff" for start in (b"\3\0\0", b"\2\0\7"))
        Path("in.xls").write_bytes(Path("in.xls").read_bytes().replace(empty, error))


@pytest.mark.parametrize(
    ("code", "computed", "shown"),
    [(7, False, "#DIV/0!"), (42, False, "#N/A"), (7, True, "#DIV/0!")],
)
def test_an_error_in_an_xls_sheet_is_not_taken_for_a_gap(ledger, code, computed, shown):
    save_xls_ending_in(code, computed)
    assert f'(sheet row 5), goods: "{shown}"' in ledger.refusal("impute ledger in.xls")


def test_an_empty_cell_in_an_xls_sheet_is_doubted_only_if_errors_cannot_be_read(
    ledger, monkeypatch
):
    save_xls_ending_in(None)
    assert "save it as .xlsx" not in ledger.run("impute ledger in.xls -o a.csv").stderr
    monkeypatch.setattr("xlrd.open_workbook", lambda **_: 1 / 0)
    assert "save it as .xlsx" in ledger.run("impute ledger in.xls -o b.csv").stderr


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
def test_a_variable_with_a_space_in_its_name_is_written_and_found_again(workspace, suffix):
    variables = {name: {"type": "number"} for name in ("Other goods", "services", "turnover")}
    rules = [{"check": "`Other goods` + services == turnover"}]
    workspace.fit({"name": "m", "id": "id", "variables": variables, "rules": rules})
    given = returns(2)
    save(f"in.{suffix}", {"Other_goods": given.pop("goods"), **given})
    said = workspace.run(f"impute m in.{suffix} -o once.{suffix}").stderr
    assert 'has "_" for each space in the name of Other goods_status' in said
    workspace.run(f"impute m once.{suffix} -o twice.{suffix}")
    workspace.run(f"detect m in.{suffix} -o flags.{suffix}")
    once, twice = raw(f"once.{suffix}")[0], raw(f"twice.{suffix}")[0]
    assert once == twice and once["Other_goods_status"] == ["deduced", "reported"]
    assert "Other_goods_flag" in raw(f"flags.{suffix}")[0]


def test_names_that_differ_only_in_a_space_are_refused_for_spss(ledger):
    pd.DataFrame(returns(1) | {"a b": [1], "a_b": [2]}).to_csv("in.csv", index=False)
    assert 'too like "a b"' in ledger.refusal("impute ledger in.csv -o out.sav")
