"""What `impute`, `detect` and `report` say about totals and held values, against pandas."""

import shutil

import numpy as np
import pandas as pd
import pytest

import emendo
from tests.compatibility.release import HERE
from tests.editing.surveys import TREE, firms
from tests.report.pages import report
from tests.support import spec_for


@pytest.fixture
def survey(workspace):
    """The register exposes a slip in one firm's sales. Nothing speaks for or against one grant."""
    frame = firms()[["id", "size", "sales"]]
    random = np.random.default_rng(1)
    frame["w"] = random.integers(1, 4, len(frame))
    frame["grants"] = random.lognormal(5, 0.6, len(frame)).round()
    frame["rent"] = 10.0
    frame.loc[3, "sales"] *= 1000
    frame.loc[8, "grants"] = 9000
    frame.loc[20:29, "sales"] = np.nan
    frame.to_csv("in.csv", index=False)
    step = {"targets": ["grants", "rent", "sales"], "covariates": ["size"], **TREE}
    workspace.fit(spec_for(frame, step, weight="w"), "in.csv")
    return frame


def test_the_reply_parts_each_move_into_replacing_and_filling(survey):
    with emendo.local() as client:
        result = client.impute("m", survey, replace_flagged=True)
    changes = {change.name: change for change in result.changes}
    assert list(changes) == ["grants", "rent", "sales"]
    for name, change in changes.items():
        old, new = survey.w * survey[name], survey.w * result.table[name]
        assert (change.reported, change.replaced, change.filled, change.edited) == pytest.approx(
            (old.sum(), (new - old).sum(), new[old.isna()].sum(), new.sum())
        )
    assert changes["sales"].held == 0 and -9000 < changes["grants"].held / survey.w[8] < -8000


def test_impute_ends_with_the_largest_moves_and_warns_of_a_large_one(workspace, survey):
    run = workspace.run("impute m in.csv --replace-flagged -o out.csv")
    old, new = (survey.w * frame.sales for frame in (survey, pd.read_csv("out.csv")))
    share = (new - old).sum() / old.sum()
    _, sales, grants, rest = run.stdout.split("\n\n")[-1].splitlines()
    assert sales.split()[:4] == ["sales", f"{old.sum():,.0f}", f"{new.sum():,.0f}", f"{share:+.2%}"]
    assert grants.startswith("grants") and rest == "1 other total did not move."
    *_, held, warning = run.stderr.splitlines()
    assert "held as reported" in held and "grants 1." in held and "--review" in held
    assert f"by 5% or more: sales {share:+.1%}." in warning


def test_filling_gaps_alone_gets_no_warning(workspace, survey):
    run = workspace.run("impute m in.csv -o out.csv")
    assert "by filling gaps" in run.stdout and "or more" not in run.stderr


def test_an_imputation_that_swamps_a_total_gets_a_warning(workspace, survey):
    survey.loc[3, "sales"] /= 1000
    survey.loc[20, "size"] = survey["size"].sum()
    survey.to_csv("in.csv", index=False)
    workspace.fit(spec_for(survey, {"targets": ["sales"], "covariates": ["size"]}), "in.csv")
    assert "far larger than the answers" in workspace.run("impute m in.csv -o out.csv").stderr


def test_a_held_value_is_in_the_review_list_and_shows_in_the_report(workspace, survey):
    workspace.run("detect m in.csv -o flags.csv --review review.csv")
    first, held, *_ = pd.read_csv("review.csv").itertuples()
    assert (held.id, held.variable, held.reported, held.held) == ("F0008", "grants", 9000, 1)
    assert 50 < held.suggested < 500
    assert (first.id, first.held) == ("F0003", 0) and first.effect > held.effect
    page = report(workspace, "m in.csv --replace-flagged")
    assert page.table("items-counts")["grants"]["Held"] == "1"
    assert page.table("review-list")["F0008"]["Item"] == "grants (held)"


def test_a_clerks_value_keeps_the_held_one_as_what_was_reported(workspace, survey):
    workspace.run("impute m in.csv --replace-flagged -o out.csv")
    workspace.write("clerk.csv", "id,grants,grants_status\nF0008,90,manual\n")
    workspace.run("update m out.csv clerk.csv -o new.csv")
    row = workspace.rows("new.csv")[8]
    assert (float(row["grants"]), float(row["grants_reported"])) == (90, 9000)


def test_a_model_of_the_first_release_says_that_it_has_no_guard(workspace):
    for name in ("tree.emendo", "firms.csv"):
        shutil.copy(HERE / "0.1.0" / name, name)
    workspace.run("import tree.emendo")
    assert (
        "Fit it again" in workspace.run("impute tree firms.csv --replace-flagged -o out.csv").stderr
    )
