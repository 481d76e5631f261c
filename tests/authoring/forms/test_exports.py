"""The same interviews, as each system exports them, give the same records."""

import zipfile

import pandas as pd
import pytest

import emendo
from tests.authoring.forms.building import row, workbook, xlsform

FULL = pytest.mark.full
FORM = xlsform(
    row("begin group", "water"),
    row("select_multiple source", "sources", required="yes"),
    row("end group"),
    row("begin repeat", "people"),
    row("begin group", "basics"),
    row("integer", "age", required="yes", constraint=". < 120"),
    row("end group"),
    row("end repeat"),
    row("calculate", "size", calculation="count(${people})"),
)
SOURCES = ["piped well", "", "well", *["piped"] * 12]
AGES = [[40, None], [], [31], *([30 + k, 5 + k] for k in range(12))]


def households(key, text, indicator):
    return [
        {key: k + 1, text: answer}
        | {
            indicator + c: int(c in answer) if answer else None
            for c in ("piped", "well", "truck", "none")
        }
        for k, answer in enumerate(SOURCES)
    ]


def members(link, age):
    """Entries need not be in the order of their submissions."""
    entries = [{link: k + 1, age: each} for k, ages in enumerate(AGES) for each in ages]
    return sorted(entries, key=lambda entry: -entry[link])


def write_csv(name, rows):
    pd.DataFrame(rows, dtype=object).to_csv(name, index=False)
    return name


def kobo(workspace):
    sheets = {"Survey": households("_index", "water/sources", "water/sources/")}
    sheets["people"] = members("_parent_index", "people/basics/age")
    workspace.write("export.xlsx", workbook(sheets))
    return "export.xlsx", "people/basics/age", "water/sources/"


def odk(workspace):
    write_csv("export.csv", households("KEY", "water-sources", "water-sources/"))
    write_csv(
        "export-people.csv",
        [m | {"KEY": k} for k, m in enumerate(members("PARENT_KEY", "basics-age"))],
    )
    return "export.csv", "basics-age", "water-sources/"


def odk_by_its_repeat(workspace):
    return "export-people.csv", *odk(workspace)[1:]


def odk_zipped(workspace):
    columns = odk(workspace)[1:]
    with zipfile.ZipFile("export.zip", "w") as archive:
        for name in ("export.csv", "export-people.csv"):
            archive.write(name)
    return "export.zip", *columns


def surveycto_wide(workspace):
    rows = households("KEY", "sources", "sources_")
    write_csv(
        "export.csv",
        [
            r | {f"age_{k}": a for k, a in enumerate(ages, 1)}
            for r, ages in zip(rows, AGES, strict=True)
        ],
    )
    return "export.csv", "age", "sources_"


@pytest.mark.parametrize(
    "export",
    [
        odk,
        *(
            pytest.param(e, marks=FULL)
            for e in (kobo, odk_by_its_repeat, odk_zipped, surveycto_wide)
        ),
    ],
)
def test_an_export_is_edited_as_it_comes(workspace, export):
    workspace.write("form.xlsx", FORM)
    data, age, indicator = export(workspace)
    workspace.run(f"init {data} --form form.xlsx -o spec.toml --name m")
    workspace.run(f"fit spec.toml {data}")
    workspace.run(f"impute m {data} -o out.csv")
    out = pd.read_csv("out.csv")
    expected = [
        (1, 1, "reported", 2),
        (1, 2, "imputed", 2),
        (2, 0, "not_applicable", 0),
        (3, 1, "reported", 1),
    ]
    if export is surveycto_wide:  # It cannot show a last entry that has no answers.
        expected[:2] = [(1, 1, "reported", 1)]
    shown = out[["_household", "_member", f"{age}_status", "size"]][: len(expected)]
    assert list(shown.itertuples(index=False, name=None)) == expected
    assert list(out[age][out._household == 15]) == [41, 16]
    assert out.filter(like=indicator).filter(regex="(piped|well)$")[out._household == 2].sum().sum()
    workspace.run("impute m out.csv -o again.csv")
    assert pd.read_csv("again.csv").equals(out)


def test_an_entry_without_its_submission_is_refused(workspace):
    workspace.write("form.xlsx", FORM)
    odk(workspace)
    write_csv("export.csv", households("KEY", "water-sources", "water-sources/")[:-1])
    problem = 'in export-people.csv, row 1 (line 2), PARENT_KEY is "15"'
    assert problem in workspace.refusal("init export.csv --form form.xlsx")


def test_without_the_repeats_file_only_the_households_answers_are_drafted(workspace):
    workspace.write("form.xlsx", FORM)
    write_csv("export.csv", households("KEY", "water-sources", "water-sources/"))
    draft = emendo.local().draft("export.csv", form="form.xlsx")
    assert (draft["id"], list(draft["variables"])) == ("KEY", ["sources"])
    assert any("no sheet or file beside it has the repeat people" in n for n in draft.notices)


def test_an_export_with_labels_is_refused(workspace):
    workspace.write("form.xlsx", FORM)
    write_csv("export.csv", [{"Your sources of water": "Piped", "_id": 1}])
    assert "XML values and headers" in workspace.refusal("init export.csv --form form.xlsx")


def test_a_table_in_memory_is_drafted_with_its_form(workspace):
    workspace.write("form.xlsx", FORM)
    table = pd.DataFrame(households("_id", "sources", "sources/"))
    draft = emendo.local().draft(table, form="form.xlsx", repeat="none")
    assert draft["id"] == "_id" and "allow_empty" not in draft["variables"]["sources"]
    assert 'statistic = "share"' in draft.estimates
