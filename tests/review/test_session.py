"""A file under review: its figures must be those that `impute` and `estimate` then give."""

import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import emendo
from emendo.review import claims
from emendo.review.clerks import Clerk, Clerks
from emendo.review.decisions import Action, Decision
from emendo_client.errors import InvalidRequest
from tests.review.test_queue import CENSUS, firms
from tests.support import spec_for

TRUE = firms(400).assign(weight=np.where(np.arange(400) % 2, 5.0, 2.0), phone="555")
TRUE["wages"] = (TRUE["sales"] * np.random.default_rng(1).uniform(0.2, 0.4, 400)).round()
RAW = TRUE.copy()
RAW.loc[[11, 12, 13, 14, 15, 20], "sales"] *= 1000
RAW.loc[TRUE["size"].nlargest(3).index, "sales"] = np.nan
STEP = {"targets": ["sales", "wages"], "covariates": ["size"]}
SPEC = spec_for(TRUE.drop(columns="phone"), STEP, weight="weight")
ESTIMATES = {
    "id": "id",
    "weight": "weight",
    "totals": {"margins": [{"variable": "region", "counts": {"large": 2000, "small": 500}}]},
    "estimates": [
        {"statistic": "total", "variable": "sales", "by": ["region"]},
        {"statistic": "ratio", "variable": "wages", "denominator": "sales"},
        {"statistic": "mean", "variable": "sales", "where": "size > 100"},
        {"statistic": "share", "variable": "region"},
        {"statistic": "total"},
        {"statistic": "quantile", "variable": "sales", "quantiles": [0.5, 0.9]},
    ],
}
FIRST, SECOND = Clerk("clerk 1", "a"), Clerk("clerk 2", "b")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    store = f"sqlite:///{tmp_path_factory.mktemp('store') / 'store.db'}"
    with emendo.local(store, on_notice=lambda _: None) as client:
        client.fit(SPEC, RAW)
        yield client


@pytest.fixture
def log(tmp_path):
    return tmp_path / "decisions.csv"


def decide(client, log, *rows, model="m", ids=("id",)):
    table = pd.DataFrame(rows, columns=[*ids, "variable", "decision", "value"])
    client.decide(model, table, decisions=log, by="clerk 3")


def totals(table):
    return [table["weight"] @ table[item] for item in ("sales", "wages")]


@pytest.mark.parametrize("keep", [False, True])
def test_the_figures_follow_the_decisions_as_impute_does(client, log, keep):
    review = client.review("m", RAW, decisions=log, keep_flagged=keep)
    before = totals(client.impute("m", RAW, replace_flagged=not keep).table)
    np.testing.assert_allclose(review.figures()["estimate"], before)
    rows = [("F11", "sales", "confirm", ""), ("F12", "sales", "change", "77")]
    decide(client, log, *rows, ("F13", "sales", "blank", ""), ("F300", "wages", "change", "1"))
    after = totals(client.impute("m", RAW, replace_flagged=not keep, decisions=log).table)
    assert not np.isclose(before, after).any()
    for opened in (review, client.review("m", RAW, decisions=log, keep_flagged=keep)):
        np.testing.assert_allclose(opened.figures()[["before", "estimate"]].T, [before, after])
        assert set(opened.queue().query("decided")["id"]) - {"F11"} == {"F12", "F13"}
    log.write_text(log.read_text().splitlines()[0] + "\n")
    np.testing.assert_allclose(review.figures()["estimate"], before)


@pytest.mark.parametrize("keep", [False, True])
def test_the_review_list_of_detect_is_the_pages_queue(client, log, keep):
    queue = client.review("m", RAW, decisions=log, keep_flagged=keep).queue()
    listed = client.detect("m", RAW, review=True, replace_flagged=not keep).review
    for column in ("id", "variable", "effect", "needed"):
        assert listed[column].tolist() == queue[column].tolist()
    assert (queue["reason"][0] == "imputed") != keep


def test_correcting_an_absurd_answer_leaves_the_rest_of_the_total_exact(client, log):
    raw = RAW.assign(sales=RAW["sales"].mask(RAW.index == 30, 1e29))
    review = client.review("m", raw, decisions=log, keep_flagged=True)
    decide(client, log, ("F30", "sales", "change", "500"))
    expected = totals(client.impute("m", raw, decisions=log).table)
    np.testing.assert_allclose(review.figures()["estimate"], expected)


def test_a_spec_gives_the_figures_their_final_weights_and_standard_errors(client, log):
    def estimated():
        edited = client.impute("m", RAW, replace_flagged=True, decisions=log).table
        return client.estimate(ESTIMATES, edited).table

    review = client.review("m", RAW, decisions=log, rank_by=ESTIMATES)
    figures, expected = review.figures(), estimated()
    columns = ["estimate", "standard_error"]
    np.testing.assert_allclose(figures[columns], expected[columns], atol=1e-9)
    assert figures.index[1] == "Total of sales, region small"
    np.testing.assert_allclose(figures["tolerance"][:4], 0.3 * expected["standard_error"][:4])
    low = RAW["id"][RAW["sales"] < RAW["sales"].median()][:20]
    decide(client, log, *((each, "sales", "change", "9000") for each in low))
    moved, exact = review.figures()["estimate"].to_numpy(), estimated()["estimate"].to_numpy()
    np.testing.assert_allclose(moved[:-2], exact[:-2])
    assert moved[-2] - figures["estimate"].iloc[-2] == pytest.approx(
        exact[-2] - expected["estimate"].iloc[-2], rel=0.4
    )


def test_an_error_matters_more_in_the_more_precise_of_two_equal_totals(client, log):
    """Each region has the same firms, but only one region is sampled nearly in full."""
    half = TRUE[:200].assign(weight=2.0, sales=TRUE["sales"].mask(TRUE.index == 5, 3e5))
    raw = pd.concat([half.assign(region=r, id=r + half["id"]) for r in ("large", "small")])
    raw = raw.assign(firms=np.where(raw["region"] == "small", 201, 1e6))
    spec = {"weight": "weight", "design": {"strata": ["region"], "population": ["firms"]}}
    spec["estimates"] = ESTIMATES["estimates"][:1]
    options = {"decisions": log, "keep_flagged": True}
    assert client.review("m", raw, domains="region", **options).queue()["id"][0] == "largeF5"
    assert client.review("m", raw, rank_by=spec, **options).queue()["id"][0] == "smallF5"


def test_the_figures_are_settled_once_the_needed_records_are_decided(client, log):
    slight = RAW.assign(wages=RAW["wages"].mask(RAW.index == RAW["size"].argmin(), 300))
    review = client.review("m", slight, decisions=log, keep_flagged=True)
    needed = review.queue().query("needed == 1")["id"]
    assert f"{len(needed)} more can still" in repr(review) and len(needed) < len(review.queue())
    true = TRUE.set_index("id").loc[needed, ["sales", "wages"]].stack()
    decide(client, log, *((*cell, "change", str(value)) for cell, value in true.items()))
    assert "unlikely to change" in repr(review)
    np.testing.assert_allclose(review.figures()["estimate"], totals(TRUE), rtol=0.005)


def test_settled_figures_are_not_called_right_if_many_values_are_imputed(client, log):
    large = pd.concat([TRUE] * 25, ignore_index=True).assign(id=np.arange(10_000))
    assert "biased" not in repr(client.review("m", large, decisions=log))
    large.loc[large["size"].nsmallest(2000).index, "wages"] = np.nan
    said = repr(client.review("m", large, decisions=log))
    assert (
        "unlikely to change the figures. They may still be biased: 20% of the values of w" in said
    )


def test_clerks_at_two_servers_are_never_handed_the_same_record(client, log, monkeypatch):
    servers = [Clerks(client.review("m", RAW, decisions=log)._session) for _ in range(2)]

    def handed(k):
        return servers[k % 2].next(Clerk(f"clerk {k}", f"page {k}"))["case"]["rank"]

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(handed, range(6))) == [1, 2, 3, 4, 5, 6]
    for k in range(6):
        servers[0].leave(Clerk("", f"page {k}"))
    monkeypatch.setattr(claims, "CLAIM_SECONDS", -1)
    assert [handed(0), handed(1)] == [1, 1]


def test_a_decision_on_an_outdated_view_is_not_saved(client, log):
    servers = [Clerks(client.review("m", RAW, decisions=log)._session) for _ in range(2)]
    version = servers[0].open(FIRST, "F11")["case"]["version"]
    assert servers[1].open(SECOND, "F11")["holder"] == "clerk 1"
    saved = servers[0].decide(FIRST, version, [Decision("F11", "sales", Action.CONFIRM)])
    late = servers[1].decide(SECOND, version, [Decision("F11", "wages", Action.BLANK)])
    assert (saved["conflict"], late["conflict"]) == (False, True)
    assert late["case"]["version"] == saved["case"]["version"] != version
    assert pd.read_csv(log)["decision"].tolist() == ["confirm"]


def test_a_decision_whose_answer_has_changed_is_shown_again(client, log):
    clerks = Clerks(client.review("m", RAW, decisions=log)._session)
    version = clerks.open(FIRST, "F11")["case"]["version"]
    reply = clerks.decide(FIRST, version, [Decision("F11", "sales", Action.CHANGE, "5")])
    late = RAW.assign(sales=RAW["sales"].mask(RAW.index == 11, 9e6))
    case = Clerks(client.review("m", late, decisions=log)._session).open(FIRST, "F11")["case"]
    (cell,) = next(each["cells"] for each in case["questions"] if each["variable"] == "sales")
    assert cell["open"] and cell["decision"]["reopened"] and not case["done"]
    assert case["version"] != reply["case"]["version"] and case["others"] == [["phone", ["555"]]]


def test_a_check_that_clerks_keep_confirming_is_marked(client, log):
    review = client.review("m", RAW, decisions=log)
    clerks = Clerks(review._session)
    for name in ("F11", "F12", "F13", "F14", "F15"):
        version = clerks.open(FIRST, name)["case"]["version"]
        action = Action.BLANK if name == "F15" else Action.CONFIRM
        assert not review.checks()["mostly_confirmed"].any()
        clerks.decide(FIRST, version, [Decision(name, "sales", action)])
    ((variable, _, *counts),) = review.checks().to_numpy().tolist()
    assert (variable, counts) == ("sales", [5, 4, True])


def test_a_value_of_the_household_counts_once_and_is_decided_for_all_members(client, log):
    raw = pd.read_csv(CENSUS / "persons.csv").query("household < 'H0100'")
    raw = raw.assign(rent=raw["household"].str[1:].astype(float))
    home = raw["household"].value_counts().index[0]
    raw.loc[raw["household"] == home, "rent"] = 5000
    spec = tomllib.loads((CENSUS / "census.toml").read_text())
    spec["variables"]["rent"] = {"type": "number", "per": "group"}
    client.fit(spec | {"steps": [], "rules": [{"check": "rent < 999", "severity": "soft"}]}, raw)
    review = client.review("census", raw, decisions=log)
    clerks = Clerks(review._session)
    case = clerks.open(FIRST, f"{home}/2")["case"]
    decision = Decision(case["id"], "rent", Action.CHANGE, "50")
    clerks.decide(FIRST, case["version"], [decision])
    rents = raw.groupby("household")["rent"].first()
    figure = review.figures().loc["Total of rent"]
    assert (figure["before"], figure["estimate"]) == (rents.sum(), rents.sum() - 4950)
    edited = client.impute("census", raw, replace_flagged=True, decisions=log).table
    assert set(edited["rent"][edited["household"] == home]) == {50}


def test_a_file_with_nothing_in_doubt_has_an_empty_queue(client, log):
    client.fit({"name": "plain", "id": "id", "variables": {"region": {"type": "category"}}}, TRUE)
    review = client.review("plain", TRUE, decisions=log)
    assert review.queue().empty and "0 records in doubt" in repr(review)
    assert Clerks(review._session).next(FIRST)["case"] is None


def test_the_data_file_is_never_taken_for_the_decisions(client, tmp_path):
    RAW.to_csv(data := tmp_path / "in.csv", index=False)
    with pytest.raises(InvalidRequest, match=r"in\.csv"):
        client.review("m", data, decisions=data)
    assert len(pd.read_csv(data)) == len(RAW)
