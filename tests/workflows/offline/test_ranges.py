import re

import numpy as np
import pandas as pd
import pytest

import emendo
from emendo.workflows.offline.survey_solutions import identifiers, table_text
from tests.support import load, spec_for
from tests.workflows.offline.lookups import looked_up

ITEMS = ["residential", "commercial", "industrial", "other", "total"]


def fit(workspace, frame, *steps, **options):
    frame.to_csv("in.csv", index=False)
    workspace.fit(spec_for(frame, *steps, **options), "in.csv")


def firms(items=("y",)):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"size": np.tile([1, 10, 100], 80), "kind": np.repeat(["7", "12"], 120)})
    level = frame["size"] * np.where(frame.kind == "7", 10, 1000)
    return frame.assign(**{item: level * random.lognormal(0, 0.1, 240) for item in items})


def test_a_row_holds_the_range_that_capture_gives_its_records(workspace):
    raw = load("utilities-raw").query("state in ['AK', 'TX', 'NY', 'MN']")
    step = {"targets": ITEMS, "covariates": ["register"], "by": ["state"], "robust_regression": {}}
    fit(workspace, raw, step)
    workspace.run("ranges m in.csv --bands 20 --key key.csv -o ranges.tab")
    records = raw[["register", "state"]].iloc[::5].reset_index(drop=True)
    records.loc[0, "register"], records.loc[1, "state"] = np.nan, "unheard of"
    rows, slack = looked_up(records, "ranges.tab", "key.csv"), []
    with emendo.local() as client:
        for record, row in zip(records.to_dict("records"), rows.to_dict("records"), strict=True):
            field = client.edit("m", record, ranges=True).fields["total"]
            assert row["total_low"] <= field.low < field.high <= row["total_high"]
            slack.append(row["total_high"] / field.high)
    assert slack[0] < 1.01 and np.median(slack) < 1.2


def test_tables_meet_the_designers_format_and_split_at_ten_columns(workspace):
    items = ["a", "A", "2nd rate", "доход", "x" * 40, "f", "g"]
    fit(workspace, firms(items), {"targets": items, "covariates": ["size", "kind"]})
    said = workspace.run("ranges m in.csv -o r.tab").stdout
    for name, columns in (("r.tab", 11), ("r-2.tab", 5)):
        header, *rows, end = (line.split("\t") for line in workspace.read(name).split("\n"))
        assert end == [""] and header[0] == "rowcode" and len({*map(str.lower, header)}) == columns
        assert all(re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,30}[A-Za-z0-9]", word) for word in header)
        assert [row[0] for row in rows] == [str(k) for k in range((3 + 1) * (2 + 1))]
        assert all(re.fullmatch(r"-?\d+(\.\d+)?", cell) for row in rows for cell in row)
        assert all(f"].{column}" in said for column in header[1:])
    assert "Upload r-2.tab (12 rows) as the lookup table ranges2." in said


def test_the_expressions_lead_to_the_right_row(workspace):
    fit(
        workspace,
        firms(),
        {"targets": ["y"], "covariates": ["size", "kind"], "robust_regression": {}},
    )
    said = workspace.run("ranges m in.csv -o r.tab").stdout
    sizes = "(size < 10 ? 3 : size < 100 ? 6 : size != null ? 9 : 0)"
    assert f"{sizes} + (kind == 7 ? 1 : kind == 12 ? 2 : 0)\n" in said
    row = "ranges[(int)ranges_row]"
    assert f"self == 0 || !(self < {row}.y_low || self > {row}.y_high)" in said
    low, high = pd.read_csv("r.tab", sep="\t", index_col="rowcode").loc[6 + 2]
    assert 5000 < low < 10 * 1000 and 99 * 1000 < high < 200_000  # sizes 10 to 99


def test_a_code_in_words_is_a_string_literal(workspace):
    frame = firms().replace({"kind": {"7": 'a"\\', "12": "é"}})
    fit(workspace, frame, {"targets": ["y"], "covariates": ["size", "kind"]})
    said = workspace.run("ranges m in.csv --by kind -o r.tab").stdout
    assert r'(kind == "a\"\\" ? 1 : kind == "\u00e9" ? 2 : 0)' in said and "size" not in said


def test_records_that_no_step_serves_have_empty_ends(workspace):
    fit(workspace, firms(), {"targets": ["y"], "covariates": ["size"], "where": 'kind == "7"'})
    workspace.run("ranges m in.csv --key key.csv -o r.tab")
    rows = looked_up(pd.DataFrame({"size": 10, "kind": ["7", "12"]}), "r.tab", "key.csv")
    assert rows.isna().to_numpy().tolist() == [[False, False], [True, True]]
    assert "gives y no range" in workspace.run("ranges m in.csv --by size -o r.tab").stderr


def test_the_frame_needs_only_the_classes_and_a_size_of_zero_has_its_own_band(workspace):
    fit(workspace, firms(), {"targets": ["y"], "covariates": ["size"]})
    workspace.write("frame.csv", "size\n0\n" + "".join(f"{size}\n" for size in range(3, 100)))
    workspace.run("ranges m frame.csv --bands 3 --key key.csv -o r.tab")
    assert workspace.column("key.csv", "below") == ["3", "51", ""]


def test_last_periods_value_can_class_an_item(workspace):
    frame = firms().assign(id=lambda f: f.index.astype(str), last=lambda f: f.y.round())
    spec = spec_for(
        frame.drop(columns="last"), {"targets": ["y"]}, variables={"y": {"previous": "last"}}
    )
    frame.drop(columns="last").to_csv("in.csv", index=False)
    frame.assign(y=frame["last"] * np.linspace(0.9, 1.1, 240)[::-1]).to_csv("old.csv", index=False)
    workspace.fit(spec, "in.csv --previous old.csv")
    workspace.run("ranges m in.csv --previous old.csv --by last --key key.csv -o r.tab")
    rows = looked_up(pd.DataFrame({"last": [10, 100_000]}), "r.tab", "key.csv")
    assert rows.y_high[0] < rows.y_low[1]


@pytest.mark.parametrize(
    ("frame", "options", "said"),
    [
        ("size\n1\n", "", 'frame.csv: it has no column "kind"'),
        ("size,kind\nbig,7\n", "", '"big" is not a number'),
        ("size,kind\n1,7\n", "--by sizes", 'no variable "sizes". Did you mean "size"'),
        ("size,kind\n1,7\n", "--key frame.csv", "this is an input"),
        ("size,kind\n" + "".join(f"{k},{k}\n" for k in range(600)), "", "the limit is 15,000"),
    ],
    ids=["column", "cell", "by", "input", "rows"],
)
def test_bad_input_is_refused_and_nothing_is_written(workspace, frame, options, said):
    fit(workspace, firms(), {"targets": ["y"], "covariates": ["size", "kind"]})
    workspace.write("frame.csv", frame)
    assert said in workspace.refusal(f"ranges m frame.csv {options} -o r.tab")


def test_a_model_without_a_step_for_numbers_is_refused(ledger):
    ledger.write("in.csv", "id\n1\n")
    assert "has no ranges" in ledger.refusal("ranges ledger in.csv -o r.tab")


def test_ends_are_rounded_outward_in_plain_notation():
    ends = [[1234.5, 98765.4], [1995.25, 2010.75], [-0.0, 1e-7], [-np.inf, 1e20], [-12.34, -12.34]]
    cells = table_text(["y"], np.array(ends)[:, None]).split()[3:]
    assert " ".join(cells) == "0 1230 98800 1 1995.2 2010.8 2 0 0.0000001 3 4 -12.4 -12.3"
    assert list(identifiers(["net pay", "Net-pay", "é"]).values()) == ["net_pay", "Net_pay2", "v"]


def test_a_missing_code_is_neither_queried_nor_a_size_and_a_reserved_name_is_noticed(workspace):
    frame = firms().rename(columns={"kind": "state"})
    step = {"targets": ["y"], "covariates": ["size", "state"], "robust_regression": {}}
    spec = spec_for(frame, step)
    spec["variables"]["y"]["missing_codes"] = ["-99", "NA"]
    spec["variables"]["size"]["not_applicable_codes"] = ["-8"]
    frame.to_csv("in.csv", index=False)
    workspace.fit(spec, "in.csv")
    result = workspace.run("ranges m in.csv -o r.tab")
    assert "self == 0 || self == -99 || !(self <" in result.stdout
    assert "(size == -8 ? 0 : size < 10 ? 3 :" in result.stdout
    assert "(q_state == 7 ?" in result.stdout and 'reserves the name "state"' in result.stderr
