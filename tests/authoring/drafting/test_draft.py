import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from emendo.authoring.drafting import profiles
from tests.authoring.drafting.drafts import drafted, edited_by_draft, follow
from tests.support import load


def test_roles_types_and_codes_are_guessed(workspace):
    generator, rows = np.random.default_rng(4), 200
    frame = pd.DataFrame(
        {
            "household_id": np.arange(rows) // 2,
            "person": np.arange(rows) % 2,
            "design weight": generator.uniform(1, 50, rows).round(2),
            "name": [f"Person {number}" for number in range(rows)],
            "country": generator.choice(["NA", "ZA", "BW"], rows),
            "area": generator.choice(["01", "02", "10"], rows),
            "tenure": generator.choice([1, 2, 3, 99], rows),
            "mood": generator.integers(-2, 3, rows),
            "age": [999, 999, *generator.integers(0, 99, rows - 2)],
            "income": ["-9", "n/a", *map(str, generator.integers(0, 90_000, rows - 2))],
            "income_prev": generator.integers(0, 90_000, rows),
            "profit": [-9, *generator.integers(-5000, 5000, rows - 1)],
        }
    )
    spec = drafted(workspace, frame, sep=";", decimal=",")
    assert (spec["id"], spec["weight"]) == (["household_id", "person"], "design weight")
    assert {n: (v["type"], v.get("missing_codes")) for n, v in spec["variables"].items()} == {
        "country": ("category", None),
        "area": ("category", None),
        "tenure": ("category", ["99"]),
        "mood": ("integer", None),
        "age": ("integer", ["999"]),
        "income": ("number", ["-9", "n/a"]),
        "profit": ("number", None),
    }
    assert spec["variables"]["income"]["previous"] == "income_prev"


def test_labelled_codes_are_categories_and_labels_are_kept(workspace):
    frame = pd.DataFrame({"job": np.arange(60) % 20 * 100.0, "pay": np.arange(60) * 1.5})
    labels = {"job": {code * 100.0: f"Job {code}" for code in range(20)}}
    pyreadstat.write_sav(frame, "in.sav", column_labels=["Job", None], variable_value_labels=labels)
    spec = tomllib.loads(workspace.run("init in.sav").stdout)
    assert spec["variables"]["job"] == {"type": "category", "label": "Job"}


@pytest.mark.parametrize("survey", ["utilities", "persons"])
def test_init_fit_and_impute_work_at_once(workspace, survey):
    frame = load(f"{survey}-raw").iloc[:600].rename(columns={"other": 'if "other".', "age": "Âge"})
    frame.to_csv("My returns (2).csv", index=False)
    follow(workspace, "'My returns (2).csv'")
    edited = pd.read_csv("edited.csv")
    assert frame.isna().any(axis=None) and edited[frame.columns].notna().all(axis=None)
    assert ("total ==" in workspace.read("spec.toml")) == (survey == "utilities")


def test_a_column_that_only_resembles_a_status_does_not_break_the_fit(workspace):
    statuses = {"pay_status": ["reported", "imputed"] * 5, "job_status": ["full", "part"] * 5}
    spec = drafted(
        workspace, pd.DataFrame({"pay": np.arange(10) * 1.5, "job": ["a", "b"] * 5, **statuses})
    )
    assert list(spec["variables"]) == ["pay", "job_status"]


def test_an_existing_spec_is_not_replaced_unless_forced(workspace):
    workspace.write("in.csv", "id,x\n1,5.5\n2,6\n")
    workspace.write("spec.toml", "name = 'mine'")
    assert "--force" in workspace.refusal("init in.csv -o spec.toml")
    workspace.run("init in.csv -o spec.toml --force --name theirs")
    assert tomllib.loads(workspace.read("spec.toml"))["name"] == "theirs"


def returns(rows=120):
    generator = np.random.default_rng(5)
    sales = generator.lognormal(6, 1, rows).round().astype(int)
    return pd.DataFrame({"id": np.arange(rows) + 1, "weight": 2.5, "sales": sales}).astype(object)


def test_what_only_labels_a_record_is_not_edited(workspace):
    generator, rows = np.random.default_rng(6), 300
    frame = pd.DataFrame(
        {
            "Org. nr": generator.choice(10**8, rows, replace=False),
            "period": 202603,
            "hhweight": generator.uniform(1, 9, rows),
            "repwt1": generator.uniform(1, 9, rows),
            "NACE": generator.choice(["47.11", "10.10"], rows),
            "postcode": generator.integers(1000, 9999, rows),
            "received": generator.choice(["01.04.2026", "02.04.2026"], rows),
            "date sent": generator.integers(46_000, 46_050, rows),
            "comment": generator.choice(["phoned", "new owner", ""], rows),
            "exports": [5.5] * 9 + [None] * (rows - 9),
            "age group": generator.integers(1, 6, rows),
            "birth_year": generator.integers(1950, 2000, rows),
            "income_month": 100 * generator.integers(10, 60, rows),
        }
    )
    spec = drafted(workspace, frame, sep=";", decimal=",")
    assert (spec["id"], spec["weight"]) == ("Org. nr", "hhweight")
    assert {name: variable["type"] for name, variable in spec["variables"].items()} == {
        "NACE": "category",
        "age group": "category",
        "birth_year": "number",
        "income_month": "number",
    }


@pytest.mark.parametrize("sample_cells", [30, 10_000])
@pytest.mark.parametrize(
    ("column", "cell", "said"),
    [
        ("sales", "twelve", 'sales has ["twelve"] among its figures'),
        ("sales", "1e40", 'sales has ["1e40"] among its figures'),
        ("id", 3, 'row 100 (line 101): the id "3" is also that of row 3'),
        ("id", None, "row 100 (line 101), id: the id is empty"),
        ("weight", None, "The draft has no weight"),
        ("weight", -1, "The draft has no weight"),
        ("sales", 0.5, ""),
    ],
)
def test_one_odd_cell_is_noticed_and_the_draft_still_fits(
    workspace, monkeypatch, sample_cells, column, cell, said
):
    monkeypatch.setattr(profiles, "SAMPLE_CELLS", sample_cells)
    frame = returns()
    frame.loc[99, column] = cell
    frame.to_csv("in.csv", index=False)
    notices, spec = follow(workspace, "in.csv")
    assert said in notices and list(spec["variables"]) == ["sales"]


def test_codes_that_differ_only_in_case_are_noticed(workspace):
    returns().assign(region=["North", "South", "north"] * 40).to_csv("in.csv", index=False)
    assert 'region has "North" and "north"' in workspace.run("init in.csv").stderr


def test_the_advised_commands_read_the_file_as_init_did_and_keep_its_format(workspace):
    frame = returns().assign(sales=[f"{number}.000" for number in range(1, 121)])
    with pd.ExcelWriter("in.xlsx") as book:
        returns().to_excel(book, sheet_name="February", index=False)
        frame.to_excel(book, sheet_name="March 2026", index=False)
    follow(workspace, "in.xlsx --sheet 'March 2026' --decimal comma")
    assert pd.read_excel("edited.xlsx", engine="openpyxl")["sales"][:2].tolist() == [1000, 2000]


def test_a_file_without_a_header_is_refused_but_years_are_names(workspace):
    workspace.write("in.csv", "1,814,210,N\n2,90,12,S\n3,50,8,S\n")
    assert "looks like a record" in workspace.refusal("init in.csv")
    workspace.write("in.csv", "id,2025,2026\n1,90,12\n2,50,8\n")
    assert list(tomllib.loads(workspace.run("init in.csv").stdout)["variables"]) == ["2025", "2026"]


def test_one_column_with_decimal_commas_is_not_taken_for_two(workspace):
    workspace.write("in.csv", "pay\n132,5\n12,25\n669,0\n")
    assert '\npay = { type = "number" }  # 12.25 to 669\n' in workspace.run("init in.csv").stdout


def test_one_column_whose_first_cells_are_empty_is_one_column(workspace):
    workspace.write("in.csv", 'pay\n""\n""\n""\n132,5\n12,25\n')
    assert "# 12.25 to 132.5" in workspace.run("init in.csv").stdout


def test_a_code_labelled_not_applicable_is_not_imputed(workspace):
    frame = returns().astype(float).assign(job=["clerk", "cook", "Not applicable"] * 40)
    frame.loc[:3, "sales"] = [-8, -8, -9, -9]
    labels = {"sales": {-8: "Not applicable", -9: "Refused"}}
    pyreadstat.write_sav(
        frame, "in.sav", missing_ranges={"sales": [-8, -9]}, variable_value_labels=labels
    )
    _, spec = follow(workspace, "in.sav")
    assert spec["variables"]["job"]["not_applicable_codes"] == ["Not applicable"]
    assert "2 missing; the file's missing codes are -9\n" in workspace.read("spec.toml")
    statuses = pyreadstat.read_sav("edited.sav")[0]["sales_status"]
    assert statuses[:5].tolist() == [*["not_applicable"] * 2, *["imputed"] * 2, "reported"]


def test_a_survey_solutions_export_without_its_preset_is_noticed(workspace):
    workspace.write("in.tab", "id\tage\n1\t-999999999\n2\t\n3\t40\n4\t31\n")
    assert "pass --preset survey-solutions" in workspace.run("init in.tab").stderr
    assert "Notice" not in workspace.run("init in.tab --preset survey-solutions").stderr


def test_the_terminal_says_what_was_guessed_and_what_was_left_out(workspace):
    frame = returns().assign(region=["N", "S"] * 60, seen="2026-03-01")
    frame.loc[:3, "sales"] = -9
    frame.to_csv("in.csv", index=False)
    assert workspace.run("init in.csv -o spec.toml").stdout.split("\n\n")[0].splitlines() == [
        "Id             id",
        "Weight         weight",
        "Checked        sales, region",
        "Missing codes  sales: -9",
        "Left out       seen: only one value",
    ]


def test_answers_in_words_among_figures_stay_as_they_are(workspace):
    frame = returns()
    frame.loc[:2, "sales"] = ["<5", "9000+", "none"]
    edited = edited_by_draft(workspace, frame)
    assert edited["sales"][:3].tolist() == ["<5", "9000+", "none"]


def test_negative_answers_are_told_from_missing_codes(workspace):
    generator, rows = np.random.default_rng(8), 600
    frame = pd.DataFrame(
        {
            "frost": generator.normal(6, 5, rows).round().clip(-4),
            "rooms": [-1] * 20 + [-2] * 9 + [*generator.integers(1, 9, rows - 29)],
            "age": [999] * 30 + [850] + [*generator.integers(0, 90, rows - 31)],
        }
    )
    variables = drafted(workspace, frame.astype(int))["variables"].values()
    assert [each.get("missing_codes") for each in variables] == [None, ["-2", "-1"], ["999"]]


def test_a_duration_is_left_out_and_its_gaps_are_not_filled(workspace):
    lengths = ["" if row % 4 == 0 else f"{row % 30}:{row % 2 * 30:02}:00" for row in range(200)]
    rows = (f"r{row},{1000 + row * row},{length}" for row, length in enumerate(lengths))
    workspace.write("in.csv", "\n".join(["id,pay,length", *rows]))
    assert "length is left out: a time or a duration" in workspace.run("init in.csv").stdout
