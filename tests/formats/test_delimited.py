import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emendo.formats import delimited, opening
from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.formats.reading import Reading
from emendo.formats.source import opened
from emendo_client import load_spec
from emendo_client.errors import InvalidRequest
from emendo_client.v1.spec_pb2 import Spec

VARIABLES = {"name": {"type": "category"}, "turnover": {"type": "number"}}
NEEDS = Needs.of_spec(load_spec({"id": "id", "variables": VARIABLES}, Spec))
CLEAN = 'id,name,turnover\n01,Café,1234.5\n02,"Smith, Jones",-7\n03,NA,\n'
RIGHT = {
    "id": ["01", "02", "03"],
    "name": ["Café", "Smith, Jones", "NA"],
    "turnover": [1234.5, -7, None],
}
SEMICOLONS = "id;name;turnover\n01;Café;1.234,5\n02;Smith, Jones;-7\n03;NA;\n"
SAVED = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "windows-1252": CLEAN.encode("cp1252"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "accents apart": CLEAN.replace("é", "e\u0301"),
    "semicolons": SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t"),
    "bars": SEMICOLONS.replace(";", "|"),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Returns, March 2026\n\n" + CLEAN,
    "padded title": "Returns;;\n;;\n" + SEMICOLONS,
    "header of two rows": "Unit,,Money\n" + CLEAN,
    "row of units": CLEAN.replace("01", ",,1000 EUR\n01"),
    "empty rows": CLEAN.replace("02", ",,\n\n  \n02") + ",,\n\n",
    "names in capitals": CLEAN.replace("turnover", "TURNOVER ").replace("id", "ID"),
    "spaces after commas": CLEAN.replace(",", ", ").replace(",  ", ", "),
    "comma at each end": CLEAN.replace("\n", ",\n"),
    "comma after records only": CLEAN.replace("5\n", "5,\n"),
    "last empty cell left off": CLEAN.replace("NA,", "NA"),
    "header repeated": CLEAN.replace("02", "id,name,turnover\n02"),
    "totals": CLEAN + "Total,,1227.5\n",
    "notes": CLEAN + "\nSource: the register\n* provisional figures\n",
    "a note in two cells": CLEAN + "\nSource:,Business register,\n",
    "a note with a comma": CLEAN + "Source: Business register, 2026\n",
    "a note over two lines": CLEAN + "\nNotes,All figures are,\nstill to be revised\n",
    "spaces around quoted names": CLEAN.replace("id,name,turnover", '"id", "name" ,"turnover"'),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.50"'),
    "thousands spaces": CLEAN.replace("1234.5", "1\u202f234.5"),
    "swiss apostrophes": CLEAN.replace("1234.5", "1'234.5"),
    "currency": CLEAN.replace("1234.5", "€ 1234.5").replace("-7", "-$7"),
    "brackets": CLEAN.replace("-7", "(7)"),
    "trailing minus": CLEAN.replace("-7", "7-"),
    "typographic minus": CLEAN.replace("-7", "\u22127"),
    "wide digits": CLEAN.replace("-7", "-\uff17"),
}


@pytest.fixture
def read(workspace):
    def columns(content, **options):
        workspace.write("in.csv", content)
        with opened("in.csv", NEEDS, Reading(**options), Listener(print)) as source:
            batches = [source.columns(batch) for batch in source.file.batches()]
            columns.notices = " ".join(source.file.notices)
        return {name: [c for b in batches for c in b[name].to_pylist()] for name in batches[0]}

    return columns


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("block", [8, delimited.BLOCK])
def test_a_file_gives_the_clean_files_cells_however_it_was_saved(read, monkeypatch, way, block):
    monkeypatch.setattr(delimited, "BLOCK", block)
    assert read(SAVED[way]) == RIGHT


@pytest.mark.parametrize(
    ("way", "notice"),
    [
        ("windows-1252", "read as Windows-1252"),
        ("title", "The header is line 3"),
        ("empty rows", "Skipped its empty rows"),
        ("totals", "Skipped line 5"),
        ("notes", "note in line 6"),
        ("last empty cell left off", "The first is line 4"),
    ],
)
def test_what_was_assumed_or_skipped_is_noticed(read, way, notice):
    read(SAVED[way])
    assert notice in read.notices


def test_a_firm_called_total_is_a_record(read):
    assert read(CLEAN + "04,Total,900\n")["name"][-1] == "Total"


def test_a_first_record_without_figures_is_kept(read):
    assert read(CLEAN.replace("01", "00,,n/a\n01"))["id"][0] == "00"


def test_a_last_record_with_nothing_but_its_id_is_kept(read):
    assert read(CLEAN + "04,,\n")["id"][-1] == "04"


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (
            'id,name,turnover\n1,a,5\n2,b,"1,234"\n',
            'row 2 (line 3), turnover: "1,234" is ambiguous',
        ),
        ("id;name;turnover\n1;a;1.234\n", "Pass --decimal point for decimals"),
        ("id;name;turnover\n1;a;1,5\n2;a;2.5\n", '"2.5" needs a decimal point, but "1,5"'),
        ("id,name,turnover\n1,a,1,234\n", "line 2: it has 4 cells, but the header has 3"),
        ('id,name,turnover\n1,"a,5\n2,b,6\n', "line 2: a quotation mark is not closed"),
        ('id,name,turnover\n1,"a,5\n2,"b,6\n', "line 2: a quotation mark is not closed"),
        ('id,turnover,name\n1,5,a\n2,6,"b', "line 3: a quotation mark is not closed"),
        ("id,turnover,name,turnover \n1,2,a,3\n", 'columns 2 and 4 are both named "turnover"'),
        ("id,Turnover,name,TURNOVER\n1,2,a,3\n", 'both "Turnover" and "TURNOVER" could be'),
        ("idd,name,turnover\n1,a,2\n", 'no column "id". Did you mean "idd"?'),
        ("id,name,turnover\n", "column names but no records"),
        ("\n\n", "the file is empty"),
        (b"\x89PNG\0\0\x01\x02" + bytes(range(200, 256)), "neither text nor"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused_with_its_cause(read, content, said):
    with pytest.raises(InvalidRequest) as refusal:
        read(content)
    assert str(refusal.value).startswith("in.csv") and said in str(refusal.value)


@pytest.mark.parametrize(("mark", "right"), [(".", 1.234), (",", 1234)])
def test_the_decimal_option_settles_an_ambiguous_number(read, mark, right):
    assert read("id;name;turnover\n1;a;1.234\n", decimal=mark)["turnover"] == [right]


def test_a_decimal_option_that_the_file_contradicts_is_refused(read):
    with pytest.raises(InvalidRequest, match="needs a decimal point, but the options"):
        read("id,name,turnover\n1,a,1.234\n2,a,2.5\n", decimal=",")


def test_a_late_cell_proves_the_decimal_mark_of_earlier_ones(read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 64)
    early = "".join(f"{number},a,1.234\n" for number in range(100))
    assert set(read(f'id,name,turnover\n{early}x,a,"2,5"\n')["turnover"]) == {1234, 2.5}


@pytest.mark.parametrize("cell", ["12 34", "10²", "5%", "1.2.3", "inf", "1-2"])
def test_what_only_resembles_a_number_stays_text_for_the_service_to_refuse(read, cell):
    assert read(f"id,name,turnover\n1,a,{cell}\n")["turnover"] == [cell]


def test_another_encoding_can_be_named(read):
    content = "id,name,turnover\n1,Łódź,5\n".encode("cp1250")
    assert read(content, encoding="cp1250")["name"] == ["Łódź"]


CELLS = st.text('ab,;"\n\r\t é0', max_size=6)


@settings(max_examples=60)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=12), st.integers(1, 60))
def test_any_cells_survive_reading_and_writing_wherever_blocks_end(tmp_path, rows, block):
    table = [["id", "x", "y"], *([str(number), *row] for number, row in enumerate(rows))]
    saved = io.StringIO(newline="")
    csv.writer(saved).writerows(table)
    (tmp_path / "in.csv").write_bytes(saved.getvalue().encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK", block)
        with opening.opened(str(tmp_path / "in.csv"), Reading(), table[0]) as file:
            opening.write(file, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as written:
        assert list(csv.reader(written)) == table


def test_the_rows_in_which_qualtrics_describes_its_columns_are_skipped(read):
    ids = ",".join(f'"{{""ImportId"":""QID{number}""}}"' for number in range(3))
    assert read(CLEAN.replace("01", f"Response ID,Your firm?,Its turnover?\n{ids}\n01")) == RIGHT
    assert "Qualtrics" in read.notices


@pytest.mark.parametrize(
    ("codes", "right"),
    [
        (["47.0", "", "5.0"], [47, None, 5]),
        (["47,00", "", "5,00"], [47, None, 5]),
        (["47.0", "other", "5.0"], ["47", "other", "5"]),
        (["47.0", "47.1", "5.0"], None),
        (["1.0", "1.0", "1"], None),
        (["1.0", "1.00", "1.0"], None),
        (["1.000", "2.000", "3.000"], None),
    ],
)
def test_codes_are_whole_numbers_only_if_all_were_saved_as_floats(read, monkeypatch, codes, right):
    monkeypatch.setattr(delimited, "BLOCK", 8)
    rows = "".join(f"{number};{code};5\n" for number, code in enumerate(codes))
    assert read(f"id;name;turnover\n{rows}")["name"] == (right or codes)


@pytest.mark.parametrize("code", ["NA", "keine Angabe"])
def test_a_first_record_of_missing_codes_is_no_row_of_units(workspace, code):
    variables = {"x": {"type": "number", "missing_codes": [code]}, "y": {"type": "number"}}
    needs = Needs.of_spec(load_spec({"variables": variables}, Spec))
    workspace.write("in.csv", f"x,y\n{code},\n1,2\n3,4\n5,6\n")
    with opened("in.csv", needs, Reading(), Listener(print)) as source:
        assert source.rows == 4


@pytest.mark.parametrize("last", ["04,,", "04,North,", "04,Note: closed,", "Shop 4,,"])
def test_a_sparse_record_below_an_empty_row_is_no_note(read, last):
    content = CLEAN.replace("\n0", "\nShop ") if "Shop" in last else CLEAN
    assert len(read(f"{content}\n{last}\n")["id"]) == 4


def test_two_stray_quotes_are_noticed_but_an_address_of_two_lines_is_not(read):
    read('id,name,turnover\n1,"a,5\n2,b,6\n3,c",7\n')
    assert "lines 2 to 4" in read.notices
    read('id,name,turnover\n1,"1 High Street, Leeds\nEngland",7\n')
    assert not read.notices


def test_another_columns_decimal_comma_does_not_settle_what_looks_like_thousands(ledger):
    rows = "1;N;850;0,5;\n2;N;1,240;1,5;\n3;N;2,310;2,5;\n"
    ledger.write("in.csv", f"id;region;goods;services;turnover\n{rows}")
    assert 'goods: "1,240" is ambiguous' in ledger.refusal("impute ledger in.csv")
    ledger.run("impute ledger in.csv --decimal point -o out.tsv")
    assert "\t1240\t1.5\t1241.5\t" in ledger.read("out.tsv")


def test_survey_solutions_quotes_are_read_and_written_back_as_they_were(ledger, read):
    assert read('id\tname\tturnover\n1\t"A ""B"""\t5\n', preset="survey-solutions")["name"] == [
        'A "B"'
    ]
    record = '1\t"A ""B"""\t1\t1\t2\t"Best" shoes'
    ledger.write("in.tab", f"id\tregion\tgoods\tservices\tturnover\tnote\n{record}\n")
    for name in ("out.tab", "out.csv"):
        ledger.run(f"impute ledger in.tab --preset survey-solutions -o {name}")
    assert record in ledger.read("out.tab")
    assert [*ledger.rows("out.csv")[0].values()][1:6:4] == ['A "B"', '"Best" shoes']


@pytest.mark.parametrize(("cache", "passes"), [(opening.CACHE_BYTES, 1), (0, 3)])
def test_a_file_is_parsed_once_or_if_it_is_large_three_times(ledger, monkeypatch, cache, passes):
    """Those find the decimal marks, send the records, and write them back."""
    started, batches = [], delimited._Blocks.batches
    monkeypatch.setattr(
        delimited._Blocks, "batches", lambda self: started.append(1) or batches(self)
    )
    monkeypatch.setattr(opening, "CACHE_BYTES", cache)
    ledger.write("in.csv", "id,region,goods,services,turnover\n1,N,,1,5\n")
    assert "1,N,4,1,5" in ledger.run("impute ledger in.csv").stdout
    assert len(started) == passes
