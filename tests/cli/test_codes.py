"""A category and an id mean the same by whichever way they arrive."""

import numpy as np
import pandas as pd
import pytest

import emendo

SPEC = {
    "name": "codes",
    "id": "id",
    "variables": {"kind": {"type": "category"}, "pay": {"type": "number"}},
    "steps": [
        {"targets": ["kind"], "imputation": "probability"},
        {"targets": ["pay"], "by": ["kind"], "imputation": "donor"},
    ],
}
WAYS = ("csv", "parquet", "xlsx")


def survey(first, second):
    """The two kinds have no pay in common, and each gap's donor is drawn by its id."""
    rows = np.arange(48)
    kind = pd.Series([first, second] * 24).mask(rows >= 46)
    pay = pd.Series(100.0 + rows + 900 * (rows % 2)).mask(rows < 6)
    return pd.DataFrame({"id": 1000.0 + rows, "kind": kind, "pay": pay})


@pytest.mark.parametrize("fitted_from", WAYS[:2])
@pytest.mark.parametrize(
    ("codes", "spellings"),
    [
        ((47, 5), (47, 47.0, "47", "47.0", "4.7E+01")),
        ((True, False), (True, "TRUE", "true", 1)),
        (("Su\u0308d ", "Nord"), ("Süd", " Su\u0308d")),
    ],
)
def test_files_frames_and_records_get_the_same_donors(workspace, fitted_from, codes, spellings):
    frame = survey(*codes)
    frame.to_csv("in.csv", index=False)
    frame.to_parquet("in.parquet")
    frame.to_excel("in.xlsx", index=False)
    workspace.fit(SPEC, f"in.{fitted_from}")
    with emendo.local() as client:
        right = client.impute("codes", frame).table["pay"]
        records = [
            {"id": key, "kind": spelling, "pay": None}
            for key in (1000, "1000", "1000 ")
            for spelling in spellings
        ]
        suggested = {client.edit("codes", record).fields["pay"].suggested for record in records}
    assert (right[:6] > 1000).tolist() == [False, True] * 3
    assert suggested == {right[0]}
    for way in WAYS:
        workspace.run(f"impute codes in.{way} -o out.csv")
        assert pd.read_csv("out.csv")["pay"].tolist() == right.tolist()


def test_float_codes_meet_the_specs_codes_and_new_ones_are_spelt_like_them(workspace):
    survey(47, 5).to_csv("in.csv", index=False)
    kind = {"type": "category", "levels": ["47", "5"]}
    workspace.fit({**SPEC, "variables": {**SPEC["variables"], "kind": kind}}, "in.csv")
    workspace.run("impute codes in.csv -o edited.csv")
    workspace.write("late.csv", "id,kind\n1000,5\n")
    assert "appended 0" in workspace.run("update codes edited.csv late.csv -o out.csv").stdout
    assert workspace.column("out.csv", "kind")[0] == "5.0"
    assert set(workspace.column("out.csv", "kind")) == {"47.0", "5.0"}
    assert workspace.column("out.csv", "kind_status").count("reported") == 46


def test_a_code_that_only_resembles_a_level_is_named(workspace):
    workspace.fit(
        {"name": "m", "variables": {"area": {"type": "category", "levels": ["East", "West"]}}}
    )
    workspace.write("in.csv", "area\nWest\nEAST\n")
    assert (
        'has "EAST", which is not read as the spec\'s "East"'
        in workspace.run("detect m in.csv").stderr
    )
