"""The section of estimates, from the file that `estimate` writes."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.commands import LEDGER
from tests.report.pages import number, report

TABLES = {
    "weight": "w",
    "estimates": [
        {"statistic": "mean", "variable": "goods", "by": ["region"]},
        {"statistic": "share", "variable": "region"},
    ],
}


@pytest.fixture
def sample(workspace):
    random = np.random.default_rng(1)
    goods = random.integers(20, 60, 61) + 30 * (np.arange(61) < 30)
    frame = pd.DataFrame({"id": range(61), "region": ["N"] * 30 + ["S"] * 30 + ["<b>"], "w": 10})
    frame.assign(goods=goods, services=1, turnover=goods + 1).to_csv("in.csv", index=False)
    workspace.write("tables.json", json.dumps(TABLES))
    workspace.fit(LEDGER)
    workspace.run("estimate tables.json in.csv -o tables.csv")
    return workspace


def test_each_interval_is_drawn_where_its_figures_say(sample):
    page = report(sample, "ledger in.csv --estimates tables.csv")
    means = pd.read_csv("tables.csv").query("statistic == 'mean'").set_index("region")
    shown = page.table("estimates-1")
    for region, row in means.iterrows():
        assert float(number(shown[region]["Estimate"])) == pytest.approx(row.estimate, abs=0.05)
    assert (
        "few records" in shown["<b>"]["Check"] and shown["<b>"]["Standard error"] == "\N{EN DASH}"
    )
    first, last = map(float, page.tables["estimates-1"][0][1].split())
    lines = [a["style"] for _, a in page.elements if a.get("class") == "line"][:2]
    left, right = np.array([re.findall(r"[\d.]+", style) for style in lines], float).T / 100
    ends = means.loc[["N", "S"]]
    assert first + left * (last - first) == pytest.approx(ends.low.to_numpy(), abs=0.02)
    assert last - right * (last - first) == pytest.approx(ends.high.to_numpy(), abs=0.02)
    assert float(number(page.table("estimates-2")["N"]["Estimate"])) == round(100 * 30 / 61, 1)
    assert "should be checked before publishing" in page.text


@pytest.mark.full
@pytest.mark.parametrize("name", ["tables.xlsx", "tables.parquet", "tables.sav", "tables.dta"])
def test_any_format_gives_the_same_section(sample, name):
    sample.run(f"estimate tables.json in.csv -o {name}")
    plain, other = (report(sample, f"ledger in.csv --estimates {n}") for n in ("tables.csv", name))
    assert other.tables == plain.tables


def test_another_file_or_a_bad_figure_is_refused_by_name(sample):
    refusal = sample.refusal("report ledger in.csv --estimates in.csv -o page.html")
    assert "not what `emendo estimate` writes" in refusal
    pd.read_csv("tables.csv").assign(low="x").to_csv("bad.csv", index=False)
    refusal = sample.refusal("report ledger in.csv --estimates bad.csv -o page.html")
    assert "bad.csv" in refusal and 'low: "x"' in refusal
