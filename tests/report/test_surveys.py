"""Whole surveys, against pandas on what `impute`, `detect` and `calibrate` write."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from emendo.report.page import MOST_DRAWN
from tests.examples.scripts import ROOT, run_example
from tests.processes import emendo_server
from tests.report.pages import number, report
from tests.support import load, spec_for

ITEMS = ["residential", "commercial", "industrial", "other", "total"]
RULE = {"check": "total == residential + commercial + industrial + other", "tolerance": 2}


def fit_utilities(workspace, targets=ITEMS, **method):
    raw = load("utilities-raw")
    raw["w"] = np.random.default_rng(1).uniform(1, 9, len(raw)).round(3)
    raw.to_csv("in.csv", index=False)
    step = {"targets": targets, "covariates": ["register"], **method}
    workspace.fit(spec_for(raw, step, weight="w", rules=[RULE] * (targets == ITEMS)), "in.csv")
    return raw


def details(workspace):
    return json.loads(workspace.run("describe m --json").stdout)["steps"][0]["details"]


@pytest.mark.full
def test_the_figures_are_those_of_the_imputed_file(workspace, small_batches):
    raw = fit_utilities(workspace)
    workspace.run("impute m in.csv --replace-flagged --audit audit.csv -o out.csv")
    workspace.run("detect m in.csv --replace-flagged --review review.csv -o flags.csv")
    out, audit, flags = (pd.read_csv(f"{name}.csv") for name in ("out", "audit", "flags"))
    audit["change"] = raw.w[audit.row - 1].to_numpy() * (audit.new - audit.old.fillna(0))
    page = report(workspace, "m in.csv --replace-flagged")
    for item in ITEMS:
        totals, causes = page.table("totals-overview")[item], page.table("totals-causes")[item]
        before, after = number(totals["Total before"]), number(totals["Total after"])
        assert (before, after) == (
            round((raw.w * raw[item]).sum()),
            round((out.w * out[item]).sum()),
        )
        assert (
            number(causes.pop("Change in all"))
            == sum(map(number, causes.values()))
            == after - before
        )
        cells = audit[audit.variable == item]
        for cause, chosen in (
            ("Unit errors corrected", cells.reason.isin(["wrong_unit", "power_of_ten"])),
            ("Gaps deduced from rules", cells.status == "deduced"),
            ("Gaps imputed", cells.status == "imputed"),
        ):
            assert float(number(causes[cause])) == pytest.approx(cells.change[chosen].sum(), abs=1)
        counts = page.table("items-counts")[item]
        assert number(counts["Missing"]) == int(raw[item].isna().sum())
        assert number(counts["Flagged"]) == int(flags[f"{item}_flag"].sum())
    unbalanced = (raw.total - raw[ITEMS[:4]].sum(axis=1, skipna=False)).abs() > 2
    failed = page.table("rules-failures")[RULE["check"]]["Failed before"]
    assert number(failed) == int(unbalanced.sum())
    assert list(page.table("review-list")) == workspace.column("review.csv", "id")[:25]
    assert [t for t in page.titles() if "mputed" not in t] == [*ITEMS, *ITEMS, "Threshold curve"]


def test_a_robust_tree_is_put_in_words_beside_its_threshold_curve(workspace):
    raw = fit_utilities(workspace, ["total"], robust_tree={"max_leaves": 4})
    page = report(workspace, "m in.csv --no-masking")
    _, root, first, *others = page.tables["tree"]
    cut = float(number(first[0].removeprefix("register is at most ")))
    fitted = raw[raw.total > 0]
    assert (root[0], number(root[1]), len(others)) == ("all records", len(fitted), 5)
    assert number(first[1]) == int((fitted.register <= cut).sum())
    assert "Errors found" in dict(page.charts)["Threshold curve"]


def test_a_trees_ranges_stay_within_the_variables_bounds(workspace):
    frame = pd.DataFrame({"x": np.arange(200.0), "y": np.arange(200.0) % 50})
    frame.to_csv("in.csv", index=False)
    step = {
        "targets": ["y"],
        "covariates": ["x"],
        "transform": "none",
        "robust_tree": {"threshold": 0.01},
    }
    workspace.fit(spec_for(frame, step, variables={"y": {"minimum": 0, "maximum": 50}}), "in.csv")
    assert report(workspace, "m in.csv").tables["tree"][1][-1] == "0 to 50"


def test_a_forward_search_has_its_plots(workspace):
    fit_utilities(workspace, ["total"], forward_search={})
    page = report(workspace, "m in.csv --no-masking")
    assert f"found {details(workspace)['searches'][0]['outliers']:.0f} outliers" in page.text
    assert page.titles()[-2:] == ["Forward plot", "Paths of single records"]


def test_categories_have_distributions_a_tree_and_a_cross_table(workspace, small_batches):
    raw, true = (load(f"persons-{kind}").head(3000) for kind in ("raw", "true"))
    raw.to_csv("in.csv", index=False)
    true.to_csv("true.csv", index=False)
    workspace.fit(spec_for(raw, {"targets": ["marital"], "covariates": ["age", "sex"]}), "in.csv")
    workspace.run("impute m in.csv -o out.csv")
    workspace.run("evaluate spec.json in.csv --truth true.csv --keep-flagged -o scores.json")
    page, out = report(workspace, "m in.csv --evaluation scores.json"), pd.read_csv("out.csv")
    for column, frame in (("Count before", raw), ("Count after", out)):
        shown = {code: number(row[column]) for code, row in page.table("marital").items()}
        assert shown == frame.marital.value_counts().to_dict()
    assert page.tables["tree"][2][0].startswith("age is below ")
    gaps = raw.marital.isna()
    cross = pd.crosstab(true.marital[gaps], out.marital[gaps])
    drawn = [word for word in dict(page.charts)["Cross-table"] if word.isdigit()]
    assert drawn == [str(count) for count in cross.to_numpy().ravel()]
    assert page.titles()[-2:] == ["Its margins", "Its diagonal"]


@pytest.mark.full
def test_the_monthly_example_with_its_past_and_its_weights(workspace, monkeypatch):
    folder = run_example("monthly", workspace.folder)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("EMENDO_STORE", f"sqlite:///{folder / 'store.db'}")
    options = "--previous february-edited.csv --replace-flagged --final-weights march-weights.csv"
    page = report(workspace, f"monthly march.csv {options}")
    out = pd.read_csv("march-edited.csv").merge(pd.read_csv("march-weights.csv"), on="id")
    totals = page.table("weights-totals")["turnover"]
    for title, weights in (("Design", out.weight), ("Final", out.final_weight)):
        assert number(totals[title]) == round((weights * out.turnover).sum())


@pytest.mark.full
def test_a_server_gives_the_same_page_and_ranges_for_unsorted_households(workspace, monkeypatch):
    shutil.copy(ROOT / "examples/census/census.toml", ".")
    raw = pd.read_csv(ROOT / "examples/census/persons.csv", dtype=str).sample(
        frac=1, random_state=1
    )
    raw.to_csv("in.csv", index=False)

    def outputs():
        workspace.run("fit census.toml in.csv")
        workspace.run("ranges census in.csv -o ranges.tab")
        return report(workspace, "census in.csv --replace-flagged"), workspace.read("ranges.tab")

    page, ranges = outputs()
    workspace.run("impute census in.csv --replace-flagged -o out.csv")
    corrected = (pd.read_csv("out.csv").age_status == "corrected").sum()
    assert number(page.table("items-counts")["age"]["Answers changed"]) == int(corrected)
    with emendo_server() as server:
        monkeypatch.setenv("EMENDO_SERVER", server.address)
        served, served_ranges = outputs()
    assert (served.tables, served.charts, served_ranges) == (page.tables, page.charts, ranges)


@pytest.mark.full
def test_a_wide_file_lists_every_item_and_draws_a_few(workspace):
    random = np.random.default_rng(1)
    size = random.lognormal(5, 1, 300)
    items = {f"v{k}": size * random.lognormal(0, 0.2, 300) for k in range(200)}
    frame = pd.DataFrame(items).round().mask(random.random((300, 200)) < 0.05)
    frame = frame.join(pd.Series(size, name="size"))
    frame.to_csv("in.csv", index=False)
    step = {"targets": list(items), "covariates": ["size"], "robust_tree": {"threshold": 0.1}}
    workspace.fit(spec_for(frame, step), "in.csv")
    page = report(workspace, "m in.csv --no-masking")
    assert list(page.table("totals-causes")) == list(items)
    assert len(page.charts) == 4 * MOST_DRAWN and "Shown are 12 of 200" in page.text
    assert len(page.html) < 1_500_000
