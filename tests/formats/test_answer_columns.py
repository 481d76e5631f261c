"""Dates and multiple-choice answers come back in the form that their file or frame has."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import emendo
from emendo_client.errors import InvalidValue

# The rule forces the gap, which is a date that no row has.
STAYS = {
    "name": "stays",
    "variables": {
        "start": {"type": "date", "date_format": "DD/MM/YYYY"},
        "end": {"type": "date", "date_format": "DD/MM/YYYY", "missing_codes": ["-9"]},
    },
    "rules": [{"check": "days(start, end) == 2"}],
}
START, END = [date(2020, 1, 1), date(2020, 2, 28)], [date(2020, 1, 3), date(2020, 3, 1)]
GIVEN = {"start": START, "end": [END[0], None]}
WATER = {
    "name": "water",
    "id": "id",
    "variables": {"sources": {"type": "multiple", "levels": ["piped", "well", "truck"]}},
    "steps": [{"targets": ["sources"], "imputation": "mode"}],
}


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y"])
def test_a_new_date_is_written_like_the_others_in_its_column(workspace, form):
    workspace.fit(STAYS)
    workspace.write(
        "in.csv", f"start,end\n{START[0]:{form}},{END[0]:{form}}\n{START[1]:{form}},-9\n"
    )
    workspace.run("impute stays in.csv -o out.csv")
    assert workspace.column("out.csv", "end") == [f"{day:{form}}" for day in END]


def test_an_impossible_date_is_refused_with_its_line(workspace):
    workspace.fit(STAYS)
    workspace.write("in.csv", "start,end\n01/01/2020,\n31/04/2020,\n")
    assert 'row 2 (line 3), start: "31/04/2020"' in workspace.refusal(
        "impute stays in.csv -o o.csv"
    )


@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.timestamp("ns"), pa.timestamp("us", "Asia/Tokyo")]
)
@pytest.mark.full
def test_parquet_keeps_its_type_of_date(workspace, kind):
    def column(days):
        zone = ZoneInfo(kind.tz) if getattr(kind, "tz", None) else None
        moments = [day and datetime(day.year, day.month, day.day, tzinfo=zone) for day in days]
        return pa.array(days if kind == pa.date32() else moments, kind)

    workspace.fit(STAYS)
    pq.write_table(pa.table({name: column(days) for name, days in GIVEN.items()}), "in.parquet")
    workspace.run("impute stays in.parquet -o out.parquet")
    assert pq.read_table("out.parquet")["end"].combine_chunks().equals(column(END))


@pytest.mark.parametrize(("kind", "suffix"), [("sav", "sav"), ("dta", "dta"), ("xport", "xpt")])
@pytest.mark.full
def test_a_statistical_file_keeps_its_dates(workspace, kind, suffix):
    workspace.fit(STAYS)
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(GIVEN), f"in.{suffix}")
    workspace.run(f"impute stays in.{suffix} -o out.{suffix}")
    assert list(getattr(pyreadstat, f"read_{kind}")(f"out.{suffix}")[0]["end"]) == END


@pytest.mark.full
def test_a_missing_code_among_spss_dates_is_no_day_in_1582(workspace):
    workspace.fit(STAYS)
    seconds = [(day - date(1582, 10, 14)).total_seconds() for day in (*START, END[0])]
    frame = pd.DataFrame({"start": seconds[:2], "end": [seconds[2], -9]})
    pyreadstat.write_sav(frame, "in.sav", variable_format=dict.fromkeys(frame, "DATE11"))
    workspace.run("impute stays in.sav -o out.csv")
    assert workspace.column("out.csv", "end") == [str(day) for day in END]


@pytest.mark.full
def test_a_workbook_keeps_its_dates(workspace):
    workspace.fit(STAYS)
    pd.DataFrame(GIVEN).to_excel("in.xlsx", index=False)
    workspace.run("impute stays in.xlsx -o out.xlsx")
    cells = openpyxl.load_workbook("out.xlsx").active["B"][1:]
    assert [cell.value.date() for cell in cells] == END


@pytest.mark.parametrize(
    "table",
    [
        dict,
        pd.DataFrame,
        lambda days: pd.DataFrame(days).apply(pd.to_datetime),
        lambda days: pd.DataFrame(days).apply(lambda c: pd.to_datetime(c).dt.tz_localize("CET")),
        lambda days: {n: [day and f"{day:%d/%m/%Y}" for day in c] for n, c in days.items()},
        pl.DataFrame,
        lambda days: pl.DataFrame(days).select(
            pl.all().cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")
        ),
        pa.table,
    ],
)
@pytest.mark.full
def test_a_frame_keeps_its_dates(workspace, table):
    with emendo.local() as client:
        client.fit(STAYS)
        end = client.impute("stays", table(GIVEN)).table["end"]
    expected = table({"start": START, "end": END})["end"]
    assert end == expected if isinstance(end, list) else end.equals(expected)


@pytest.mark.parametrize("both", ["piped well", "piped;well", "piped, well"])
@pytest.mark.full
def test_new_choices_are_parted_like_the_others(workspace, both):
    workspace.write("in.csv", f'id,sources\n1,"{both}"\n2,"{both}"\n3,truck\n4,\n')
    workspace.fit(WATER, "in.csv")
    workspace.run("impute water in.csv -o out.csv")
    assert workspace.column("out.csv", "sources") == [both, both, "truck", both]


@pytest.mark.parametrize(
    ("joint", "no", "yes"), [("/", "0", "1"), ("_", "FALSE", "TRUE"), ("__", "No", "Yes")]
)
@pytest.mark.full
def test_indicators_are_one_answer_with_one_status(workspace, joint, no, yes):
    header = ",".join(f"sources{joint}{choice}" for choice in ("piped", "well", "truck"))
    both, none = f"{yes},{yes},{no}", f"{no},{no},{no}"
    workspace.write("in.csv", f"id,{header}\n1,{both}\n2,{both}\n3,{none}\n4,,,\n")
    workspace.fit(WATER, "in.csv")
    workspace.run("impute water in.csv -o out.csv")
    assert workspace.read("out.csv").splitlines() == [
        f"id,{header},sources_status",
        *(f"1,{both},reported", f"2,{both},reported", f"3,{none},reported", f"4,{both},imputed"),
    ]
    workspace.run("impute water out.csv -o again.csv")
    assert workspace.read("again.csv") == workspace.read("out.csv")
    workspace.write("clerk.csv", "id,sources,sources_status\n1,truck,manual\n")
    workspace.run("update water out.csv clerk.csv -o updated.csv")
    assert workspace.read("updated.csv").splitlines()[1].startswith(f"1,{no},{no},{yes},manual")


@pytest.mark.full
def test_survey_solutions_indicators_tell_a_skip_from_a_gap(workspace):
    spec = WATER | {"variables": {"sources": {"type": "multiple", "levels": [1, 2]}}}
    rows = "1\t1\t0\n2\t\t\n3\t-999999999\t-999999999\n"
    workspace.write("in.tab", f"id\tsources__1\tsources__2\n{rows}")
    workspace.fit(spec, "in.tab --preset survey-solutions")
    workspace.run("impute water in.tab --preset survey-solutions -o out.tab")
    lines = workspace.read("out.tab").splitlines()
    assert lines[2:] == ["2\t\t\tnot_applicable", "3\t1\t0\timputed"]


ODK = "id,sources,sources/piped,sources/well,sources/truck,sources_other\n1,well,0,1,0,x\n"


def test_a_text_and_its_indicators_are_kept_in_step(workspace):
    workspace.write("in.csv", f"{ODK}2,,0,0,0,\n")
    workspace.fit(WATER, "in.csv")
    workspace.run("impute water in.csv -o out.csv")
    assert workspace.read("out.csv").splitlines()[2] == "2,well,0,1,0,,imputed"


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (f"{ODK}2,well,1,1,0,\n", 'row 2 (line 3), sources: it is "well", but sources/piped is'),
        (f"{ODK}2,well,2,1,2,\n", 'sources/piped has "2", which is neither 1 nor 0'),
        ("id,sources/piped,sources/well\n1,1,0\n", '"sources/truck" is lacking'),
    ],
)
def test_indicators_that_give_no_one_answer_are_refused(workspace, content, said):
    workspace.write("in.csv", content)
    workspace.write("spec.json", WATER)
    assert said in workspace.refusal("fit spec.json in.csv")


@pytest.mark.parametrize("kind", ["Int64", "boolean"])
@pytest.mark.full
def test_a_frames_indicators_keep_their_type(workspace, kind):
    def frame(last):
        columns = [f"sources_{choice}" for choice in ("piped", "well", "truck")]
        ticks = pd.DataFrame([[1, 0, 1], [1, 0, 1], last], columns=columns).astype("Int64")
        return ticks.astype(kind).assign(id=[1, 2, 3])

    with emendo.local() as client:
        client.fit(WATER, frame([None] * 3))
        edited = client.impute("water", frame([None] * 3)).table
        assert list(edited.pop("sources_status")) == ["reported", "reported", "imputed"]
        assert edited.equals(frame([1, 0, 1]))
        with pytest.raises(InvalidValue, match="row 3, sources: "):
            client.impute("water", frame([1, 1, 1]).assign(sources="piped truck"))
        assert client.edit("water", {"sources": ["truck", "piped"]}).fields["sources"].reason == ""


@pytest.mark.full
def test_a_parquet_list_stays_a_list(workspace):
    lists = [["piped", "well"], ["piped", "well"], [], None]
    pq.write_table(pa.table({"id": [1, 2, 3, 4], "sources": lists}), "in.parquet")
    workspace.fit(WATER, "in.parquet")
    workspace.run("impute water in.parquet -o out.parquet")
    assert pq.read_table("out.parquet")["sources"].to_pylist() == [*lists[:3], lists[0]]
