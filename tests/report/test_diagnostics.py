"""Imputed against reported values, the pattern of gaps, and accuracy on hidden answers."""

import numpy as np
import pandas as pd
import pytest

from emendo.report.tallies import gaps
from emendo.report.tallies.amounts import is_amount
from emendo.report.wording import change, relative
from tests.report.pages import number, report
from tests.support import load, spec_for


@pytest.fixture
def survey(workspace):
    """`near` is x with an error of 1, and `noise` has nothing to do with x."""
    random = np.random.default_rng(1)
    x = random.normal(100, 20, 1500).round(1)
    frame = pd.DataFrame({"x": x, "near": x + random.normal(0, 1, 1500)})
    frame["noise"] = random.normal(50, 10, 1500)
    frame["side"] = np.where(x > 100, "high", "low")
    frame.loc[(x > 110) & (random.random(1500) < 0.3), ["near", "side"]] = np.nan
    frame.loc[random.random(1500) < 0.1, "noise"] = np.nan
    frame.to_csv("in.csv", index=False)
    numbers = {"targets": ["near", "noise"], "covariates": ["x"]}
    steps = (
        {**numbers, "rules_only": {}, "imputation": "nearest_neighbour"},
        {"targets": ["side"], "covariates": ["x"]},
    )
    workspace.fit(spec_for(frame, *steps), "in.csv")
    return frame


def test_the_diagnostics_of_a_file_whose_making_is_known(workspace, survey, small_batches):
    workspace.run("impute m in.csv -o out.csv")
    page, out = report(workspace, "m in.csv"), pd.read_csv("out.csv")
    row, imputed = page.table("imputed-numbers")["near"], out.near[survey.near.isna()]
    expected = [survey.near.mean(), imputed.mean(), survey.near.std(), imputed.std()]
    assert [float(number(cell)) for cell in row.values()][2:] == pytest.approx(expected, rel=1e-3)

    header, *rows = page.tables["items-patterns"]
    shown = {
        frozenset(name for name, cell in zip(header, row, strict=True) if cell == "●"): int(row[-2])
        for row in rows
    }
    missing = survey.isna().apply(lambda row: frozenset(row.index[row]), axis=1)
    assert shown == missing[missing.map(len) > 0].value_counts().to_dict()

    # Two independent normal values differ by 1.13 standard deviations on average. A model that
    # had seen the hidden answers would find each as its own nearest donor, with no error.
    errors = page.table("masking-numbers")
    assert 0.9 < float(errors["near"]["Average error"]) < 2  # The donor's x differs a little too.
    assert float(errors["noise"]["Average error"]) == pytest.approx(11.3, rel=0.25)
    median = float(errors["near"]["Average error of filling in the median"])
    assert median == pytest.approx(0.8 * survey.near.std(), rel=0.25)
    assert number(page.table("masking-codes")["side"]["Imputed rightly"]) > 95
    assert {"Imputed near", "Imputed side", "near: true against imputed"} < set(page.titles())


@pytest.mark.full
def test_a_refit_that_fails_leaves_a_notice_and_the_rest_of_the_page(workspace, survey):
    survey.head(400).assign(noise=np.nan).to_csv("new.csv", index=False)
    page = report(workspace, "m new.csv")
    assert "The accuracy of imputation was not tested." in page.text
    assert "masking-numbers" not in page.tables and "imputed-numbers" in page.tables


@pytest.mark.full
def test_a_large_file_is_tested_on_a_sample(workspace, survey):
    pd.concat([survey] * 8).to_csv("large.csv", index=False)
    text = report(workspace, "m large.csv").text
    assert 4800 < number(text.partition("on a random sample of ")[2].split()[0]) < 5200


@pytest.mark.full
def test_an_evaluation_gives_significant_errors_and_a_plot_of_true_against_edited(workspace):
    raw, true = (load(f"businesses-{kind}").head(1000) for kind in ("raw", "true"))
    raw = raw[["id", "register", "turnover"]]
    raw.to_csv("in.csv", index=False)
    true.to_csv("true.csv", index=False)
    step = {"targets": ["turnover"], "covariates": ["register"], "robust_tree": {"threshold": 0.1}}
    workspace.fit(spec_for(raw, step), "in.csv")
    workspace.run("evaluate spec.json in.csv --truth true.csv --points -o scores.json")
    page = report(workspace, "m in.csv --evaluation scores.json --no-masking")
    significant = ((raw.turnover - true.turnover).abs() > true.turnover.abs()).sum()
    assert page.table("evaluation-1-errors")["turnover"]["Significant errors"] == str(significant)
    assert {"Gaps", "Errors replaced"} < set(dict(page.charts)["turnover: true against edited"])


def test_patterns_stay_few_and_keep_the_commonest(monkeypatch):
    monkeypatch.setattr(gaps, "MOST_PATTERNS", 100)
    random, patterns = np.random.default_rng(2), gaps.GapPatterns(30)
    for _ in range(5):
        patterns.add(np.vstack([random.random((200, 30)) < 0.5, [np.arange(30) == 17] * 20]))
    (first,), (count,) = patterns.commonest(1)
    assert (np.flatnonzero(first).tolist(), count, patterns.incomplete) == ([17], 100, 1100)
    assert len(patterns) <= 100 and not patterns.is_exact


def test_amounts_are_told_from_ages_whatever_they_are_called():
    assert is_amount("v1", load("businesses-true").turnover.to_numpy(), False)
    assert not is_amount("v1", load("persons-true").age.to_numpy(float), False)
    assert not is_amount("wages_per_head", load("businesses-true").turnover.to_numpy(), False)


def test_a_share_far_above_the_whole_is_written_as_a_multiple():
    assert [relative(share) for share in (0.138, 1, 13.853)] == ["13.8%", "100.0%", "13.9 times"]
    assert [change(share) for share in (0.8, 13.853)] == ["+80.0%", "\N{MULTIPLICATION SIGN}14.9"]
