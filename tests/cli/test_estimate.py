import openpyxl
import pandas as pd
import pyreadstat
import pytest

import emendo
from tests.estimation.samples import STRATIFIED, of, sample

SPEC = STRATIFIED | {"name": "Schools", "id": "id"} | of("total", by=["domain"])
TOTALS, ERRORS = [1328825.4, 1757183.2], [122149.31, 120671.93]  # from R's survey


@pytest.fixture
def schools(workspace):
    frame = sample("stratified").rename_axis("id").reset_index()
    frame.to_csv("in.csv", index=False)
    workspace.write("spec.json", SPEC)
    return frame


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("out.csv", pd.read_csv),
        ("out.parquet", pd.read_parquet),
        ("out.dta", pd.read_stata),
        ("out.xlsx", lambda name: pd.read_excel(name, engine="openpyxl")),
    ],
)
def test_the_tidy_table_is_written_in_any_format(workspace, schools, name, read):
    printed = workspace.run(f"estimate spec.json in.csv -o {name}").stdout
    got = read(name)
    assert list(got.domain) == ["No", "Yes"]
    assert (list(got.estimate), list(got.standard_error)) == (
        pytest.approx(TOTALS),
        pytest.approx(ERRORS),
    )
    assert "No      1,328,825         122,149" in printed


def test_a_workbook_has_a_formatted_sheet_in_which_text_stays_text(workspace, schools):
    schools.assign(domain=["=1+1"] * 3 + ["b"] * 197).to_csv("in.csv", index=False)
    workspace.write("spec.json", SPEC | of("share", "code", by=["domain"], name="=A1"))
    workspace.run("estimate spec.json in.csv -o out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    assert book.sheetnames == ["estimates", "Table 1", "notes"]
    sheet = book["Table 1"]
    assert [c.value for c in sheet[3]][:5] == [
        "domain",
        "code",
        "estimate",
        "standard error",
        "95% from",
    ]
    assert [(c.value, c.data_type) for c in (sheet["A1"], sheet["A4"])] == [
        ("=A1", "s"),
        ("=1+1", "s"),
    ]
    assert sheet["C7"].number_format.endswith("%") and 0 < sheet["C7"].value < 1
    assert sheet["C4"].font.italic and not sheet["C7"].font.italic
    assert sheet["A11"].value == "few_records: it rests on few records."


def test_decimal_commas_and_a_column_that_only_where_names_are_read(workspace, schools):
    schools.assign(y=schools.y / 10).to_csv("in.csv", index=False, sep=";", decimal=",")
    workspace.write("spec.json", SPEC | of("total", where='domain == "No" and weight > 1.5'))
    workspace.run("estimate spec.json in.csv -o out.csv")
    assert pd.read_csv("out.csv").estimate[0] == pytest.approx(TOTALS[0] / 10)


@pytest.mark.parametrize("others", ["bad.csv", "--previous bad.csv"])
def test_an_error_names_the_file_and_line_that_has_it(workspace, schools, others):
    schools.assign(y=schools.y.mask(schools.id == 4)).to_csv("bad.csv", index=False)
    said = workspace.refusal(f"estimate spec.json in.csv {others} -o out.csv")
    assert "Error: bad.csv, row 5 (line 6), y: the cell is empty" in said


def test_files_that_are_no_imputations_of_one_sample_are_refused(workspace, schools):
    schools[:100].to_csv("half.csv", index=False)
    assert "half.csv has 100 records, and in.csv has 200" in workspace.refusal(
        "estimate spec.json in.csv half.csv"
    )
    assert "in.csv is given twice" in workspace.refusal("estimate spec.json in.csv ./in.csv")


def test_files_frames_and_the_command_give_the_same_tables(workspace, schools):
    second, last = schools.assign(y=schools.y + schools.id % 2), schools.assign(y=schools.y - 7)
    second.to_csv("in-2.csv", index=False)
    last.to_csv("last.csv", index=False)
    workspace.run("estimate spec.json in.csv in-2.csv --previous last.csv --drivers d.csv -o o.csv")
    with emendo.local() as client:
        frames = client.estimate(SPEC, schools, second, previous=last, drivers=True)
        files = client.estimate("spec.json", "in.csv", second, previous="last.csv", drivers=3)
    for result in (frames, files):
        for table, name in ((result.table, "o.csv"), (result.drivers, "d.csv")):
            written = pd.read_csv(name).select_dtypes("number").dropna(axis=1)
            pd.testing.assert_frame_equal(
                table[written.columns].astype(float), written.astype(float)
            )
    assert len(frames.drivers) == 2 * 2 * 3 and frames.table.imputation_variance_share.min() > 0


def test_an_spss_files_labels_are_shown_and_its_missing_codes_heeded(workspace):
    frame = pd.DataFrame({"sex": [1.0, 1, 2, 2, 8], "y": [10.0, 20, 30, 99, 50]})
    pyreadstat.write_sav(
        frame,
        "in.sav",
        variable_value_labels={"sex": {1: "Men", 2: "Women"}},
        missing_ranges={"sex": [8], "y": [99]},
    )
    workspace.write("spec.json", of("total", by=["sex"]) | {"not_applicable_codes": [8]})
    assert "row 4, y: the cell is empty" in workspace.refusal("estimate spec.json in.sav")
    workspace.write("spec.json", of("total", by=["sex"]) | {"not_applicable_codes": [8, 99]})
    printed = workspace.run("estimate spec.json in.sav -o out.csv").stdout
    assert "\nMen  " in printed and "\nWomen  " in printed
    assert [(r["sex"], r["estimate"]) for r in workspace.rows("out.csv")] == [
        ("1", "30"),
        ("2", "30"),
    ]


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_an_estimate_that_applies_to_nobody_gives_a_table_without_rows(workspace, name):
    workspace.write("in.csv", "y,y_status\n,not_applicable\n,not_applicable\n")
    workspace.write("spec.json", of("share"))
    done = workspace.run(f"estimate spec.json in.csv -o {name} --drivers d.csv")
    assert "Estimated 0 cells" in done.stdout and "No record has the codes" in done.stderr


def test_a_mistake_in_last_periods_spec_names_that_file(workspace, schools):
    workspace.write("last.json", SPEC | {"design": {"single_cluster": "x"}})
    said = workspace.refusal(
        "estimate spec.json in.csv --previous in.csv --previous-spec last.json"
    )
    assert "Error: last.json: " in said


def test_a_failed_rule_is_printed_beside_its_cell(workspace, schools):
    rules = [{"name": "small", "check": "n < 1500000", "message": "Ask."}]
    workspace.write("spec.json", SPEC | of("total", by=["domain"], name="n") | {"rules": rules})
    done = workspace.run("estimate spec.json in.csv -o out.csv")
    assert done.stdout.endswith("113  fails small\n")
    assert 'The rule "small" fails for domain=Yes. Ask.' in done.stderr
