"""What the review list holds, and in which order."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from emendo.editing.batch import batches
from emendo.editing.batch.runner import Runner
from emendo.review.figures import Publication
from emendo.review.queue import Ranking, as_table
from tests.support import fit, frame_of, impute, spec_for, table_of

CENSUS = Path(__file__).parents[2] / "examples" / "census"
STEP = {"targets": ["sales"], "covariates": ["size"]}


def firms(count=600):
    random = np.random.default_rng(3)
    size = np.exp(random.normal(5, 1, count)).round() + 1
    sales = (10 * size * random.lognormal(0, 0.3, count)).round()
    region = np.where(np.arange(count) % 20, "large", "small")
    ids = [f"F{k}" for k in range(count)]
    return pd.DataFrame({"id": ids, "size": size, "region": region, "sales": sales})


def listed(model, frame, domains=(), replace_flagged=False, limit=1000):
    ranking = Ranking(model.schema, Publication.usual(model.schema, domains), replace_flagged)
    for batch in Runner(model, [table_of(frame)]).detect(suggest=True):
        ranking.add(batch.table, batch.work)
    return frame_of(as_table(model.schema, ranking.result(limit)))


@pytest.fixture(scope="module")
def model():
    return fit(spec_for(firms(), STEP), firms())


def test_large_non_respondents_come_before_a_small_certain_error(model):
    raw = firms()
    raw.loc[[1, 2, 3], "size"] = raw["size"].sum() * np.array([0.05, 0.04, 0.03])
    raw.loc[[1, 2, 3, 4], "sales"] = np.nan
    raw.loc[[4, 5], ["size", "sales"]] = [[5, np.nan], [5, 900]]
    review = listed(model, raw).set_index("id")
    assert list(review.index[:3]) == ["F1", "F2", "F3"] and "F4" not in review.index
    assert set(review["reason"][:3]) == {"imputed"} and review["reported"][:3].isna().all()
    assert review["suggested"]["F1"] == impute(model, raw)["sales"][1]
    assert review["needed"][["F1", "F5"]].tolist() == [1, 0]


def test_a_plausible_answer_that_dominates_its_total_is_listed_until_it_is_confirmed(model):
    raw = firms()
    raw.loc[7, ["size", "sales"]] = np.array([1, 10]) * raw["size"].sum() / 2
    assert listed(model, raw).loc[0, ["id", "reason"]].tolist() == ["F7", "dominant"]
    confirmed = raw.assign(sales_status=np.where(raw.index == 7, "confirmed", ""))
    assert "F7" not in set(listed(model, confirmed)["id"])


def test_an_error_counts_against_the_total_of_its_own_domain(model):
    raw = firms()
    raw.loc[[20, 21], ["size", "sales"]] = [[10, 100_000], [20, 200_000]]
    assert listed(model, raw)["id"][:2].tolist() == ["F21", "F20"]
    review = listed(model, raw, ["region"])
    assert review["id"][:2].tolist() == ["F20", "F21"]
    small = raw["sales"][raw["region"] == "small"].sum() - 99_900
    assert review["effect"][0] == pytest.approx(99_900 / small, rel=0.01)


def test_a_sure_correction_needs_no_clerk_once_flagged_values_are_replaced(model):
    raw = firms()
    raw.loc[9, ["size", "sales"]] = [30, 300_000]
    assert impute(model, raw, replace_flagged=True)["sales"][9] == 300
    kept, replaced = (listed(model, raw, replace_flagged=r).set_index("id") for r in (False, True))
    assert (kept["needed"]["F9"], replaced["needed"]["F9"]) == (1, 0)


def test_a_failed_soft_rule_is_listed():
    rule = {"name": "modest", "check": "sales < 20 * size", "severity": "soft"}
    raw = firms(200)
    review = listed(fit(spec_for(raw, rules=[rule])), raw)
    review = review[review["reason"] != "dominant"]
    assert set(review["id"]) == set(raw["id"][raw["sales"] >= 20 * raw["size"]]) != set()
    assert set(review["reason"] + review["failed_rules"]) == {"soft_rulemodest"}


@pytest.mark.full
def test_the_census_lists_every_second_head_whatever_the_batches(monkeypatch):
    raw = pd.read_csv(CENSUS / "persons.csv")
    model = fit(tomllib.loads((CENSUS / "census.toml").read_text()), raw)
    review = listed(model, raw)
    heads = raw[raw["relation"] == "head"].groupby("household").size()
    second = review[(review["variable"] == "relation") & (review["reported_code"] == "head")]
    assert set(second["household"]) >= set(heads.index[heads > 1]) != set()
    assert second["failed_rules"].str.contains("exactly one head").all()
    monkeypatch.setattr(batches, "BATCH_CELLS", 5000)
    pd.testing.assert_frame_equal(listed(model, raw), review)
    first = listed(model, raw, limit=5)
    pd.testing.assert_frame_equal(first, review[: len(first)], check_dtype=False)


def test_an_error_in_a_term_counts_in_the_totals_that_are_derived_from_it():
    raw = pd.DataFrame({"home": [1, 1, 2, 2], "id": [*"abcd"], "pay": [10, 20, 30, -40]})
    variables = {
        "pay": {"type": "number", "minimum": 0},
        "yearly": {"type": "number", "formula": "12 * pay"},
        "income": {"type": "number", "formula": "sum(pay)", "per": "group"},
    }
    step = {"targets": ["pay"], "imputation": "mean"}
    model = fit(spec_for(raw, step, variables=variables, group="home"), raw)
    usual = Publication.usual(model.schema)
    effects = []
    for estimate in usual.estimates:
        ranking = Ranking(model.schema, replace(usual, estimates=[estimate]), replace_flagged=True)
        for batch in Runner(model, [table_of(raw)]).detect(suggest=True):
            ranking.add(batch.table, batch.work)
        effects += list(as_table(model.schema, ranking.result(9))["effect"])
    assert len(effects) == 3 and effects == pytest.approx([effects[0]] * 3) and effects[0] > 0


def test_an_invalid_code_is_listed_as_it_was_written():
    raw = firms(50).assign(region=["north"] * 49 + ["nrth"])
    spec = spec_for(raw[["id", "region"]], variables={"region": {"levels": ["north", "south"]}})
    review = listed(fit(spec, raw), raw)
    assert review[["id", "reason", "reported_code"]].to_numpy().tolist() == [
        ["F49", "invalid", "nrth"]
    ]
