import json

import numpy as np
import pandas as pd
import pytest
from google.protobuf.json_format import MessageToDict
from scipy import stats

from emendo_client.errors import CannotFit, InvalidSpec
from tests.support import detect, fit, impute, load, spec_for

ITEMS = ["a", "b", "c"]
STARTS = ["m_estimate", "minimal", "single_linkage", "random"]
RULES = [
    {},
    {"rule": "jump"},
    {"rule": "binomial"},
    {"rule": "binomial", "outlying_share": 0.9},
    {"rule": "single"},
    {"rule": "single", "bonferroni": True},
    {"refit": "robust", "start_share": 0.7},
]


def fitted(frame, targets, options, covariates=("x",), transform="none", **spec):
    step = {"targets": targets, "covariates": list(covariates), "transform": transform}
    return fit(spec_for(frame, {**step, "forward_search": options}, **spec), frame)


def flags(model, frame, targets):
    return detect(model, frame)[[f"{name}_flag" for name in targets]].to_numpy() == 1


def searches(model):
    return MessageToDict(model.info.steps[0].details)["searches"]


def rows_found(name, options, data=None):
    known = load(name)
    data = known if data is None else data
    *covariates, target = known.columns[1:]
    model = fitted(data, [target], {"alpha": 0.05, **options}, covariates)
    return (np.flatnonzero(flags(model, data, [target])) + 1).tolist()


def related(records=300, seed=1, freedom=1000):
    """Three items that share most of their error, so that they say much about each other."""
    random = np.random.default_rng(seed)
    x = random.normal(50, 10, records)
    errors = random.normal(0, 3, (records, 1)) + 0.3 * random.standard_t(freedom, (records, 3))
    return pd.DataFrame(x[:, None] * [1, 2, 3] + errors, columns=ITEMS).assign(x=x)


@pytest.mark.parametrize(
    "options",
    [{}, {"residuals": "atkinson"}, {"refit": "robust"}, *({"start": start} for start in STARTS)],
)
def test_every_variant_finds_the_accepted_outliers_of_stackloss(options):
    assert rows_found("stackloss", options) == [1, 3, 4, 21]


def test_the_giant_stars_are_found_unless_the_start_is_the_papers():
    for start in ("lts", "single_linkage", "random"):
        assert rows_found("stars", {"start": start}) == [11, 20, 30, 34]
    assert rows_found("stars", {"start": "m_estimate"}) == []
    assert rows_found("stars", {"rule": "single", "bonferroni": True}) == []


def test_a_search_starts_from_checked_records_by_column_or_by_status():
    stars = load("stars")
    checked = stars.index < 6
    by_column = {"start": "checked", "checked_column": "seen"}
    assert rows_found("stars", by_column, stars.assign(seen=checked * 1.0)) == [11, 20, 30, 34]
    confirmed = stars.assign(log_light_status=np.where(checked, "confirmed", "reported"))
    assert rows_found("stars", {"start": "checked"}, confirmed) == [11, 20, 30, 34]
    with pytest.raises(CannotFit, match="0 records are checked"):
        rows_found("stars", {"start": "checked"})


@pytest.mark.parametrize("multivariate", [False, True])
def test_a_cluster_of_two_fifths_of_the_records_is_found(multivariate):
    data = related()
    data.loc[:119, "x"] += 100
    found = flags(fitted(data, ITEMS, {"multivariate": multivariate}), data, ITEMS)
    assert np.flatnonzero(found.any(axis=1)).tolist() == list(range(120))


@pytest.mark.parametrize("options", RULES)
@pytest.mark.parametrize("targets", [["a"], ITEMS])
@pytest.mark.parametrize("records", [25, 400])
def test_scoring_the_searched_file_gives_the_searchs_own_flags(records, targets, options):
    data = related(records, seed=records, freedom=1.2).assign(kind=np.resize(["u", "v"], records))
    model = fitted(data, targets, {**options, "multivariate": len(targets) > 1}, ["x", "kind"])
    assert flags(model, data, targets).any(axis=1).sum() == searches(model)[0]["outliers"]


@pytest.mark.parametrize("start", ["mcd", *STARTS])
def test_a_joint_search_blames_the_item_that_is_plausible_only_alone(start):
    data = related()
    true = data.loc[7, "b"]
    data.loc[7, "b"] += 4
    assert not flags(fitted(data, ITEMS, {}), data, ITEMS)[7].any()
    model = fitted(data, ITEMS, {"multivariate": True, "start": start})
    assert np.argwhere(flags(model, data, ITEMS)).tolist() == [[7, 1]]
    assert detect(model, data)["b_expected"][7] == pytest.approx(true, abs=1)


def test_a_record_with_gaps_is_scored_on_its_other_targets():
    data = related()
    model = fitted(data, ITEMS, {"multivariate": True})
    dense = np.column_stack([np.ones(300), data["x"]])
    errors = (data[ITEMS] - dense @ np.linalg.lstsq(dense, data[ITEMS])[0])[["a", "c"]].to_numpy()
    distances = (errors @ np.linalg.inv(errors.T @ errors / 298) * errors).sum(axis=1)
    found = detect(model, data.assign(b=np.nan))
    np.testing.assert_allclose(found["a_score"], np.sqrt(distances), rtol=1e-5)


def test_without_its_covariate_a_record_is_still_checked_for_consistency():
    data = related()
    model = fitted(data, ITEMS, {"multivariate": True})
    data["x"] = np.nan
    data.loc[7, "b"] += 6
    assert np.argwhere(flags(model, data, ITEMS)).tolist() == [[7, 1]]


@pytest.mark.parametrize("multivariate", [False, True])
def test_a_whole_record_can_be_rejected(multivariate):
    data = related()
    data.loc[7, ["b", "c"]] = 1e4, np.nan
    model = fitted(data, ITEMS, {"multivariate": multivariate, "reject_record": True})
    assert np.argwhere(flags(model, data, ITEMS)).tolist() == [[7, 0], [7, 1]]


def test_targets_that_are_never_reported_together_are_searched_alone():
    data = related()
    data.loc[:149, "a"] = data.loc[150:, "b"] = np.nan
    data.loc[7, "b"] = 1e4
    model = fitted(data, ITEMS, {"multivariate": True})
    assert "searched alone" in " ".join(model.info.notices)
    assert flags(model, data, ITEMS)[7, 1]


def test_targets_that_add_up_exactly_can_be_searched_together():
    data = related().assign(c=lambda frame: frame["a"] + frame["b"])
    data.loc[7, "c"] += 0.5
    found = flags(fitted(data, ITEMS, {"multivariate": True}), data, ITEMS)
    assert np.flatnonzero(found.any(axis=1)).tolist() == [7]


@pytest.mark.parametrize("rule", ["hadi_simonoff", "single"])
def test_gaps_are_filled_from_the_weighted_fit_of_the_unflagged_records(rule):
    data = related().assign(weight=np.resize([1.0, 5, 20], 300))
    data.loc[:4, "a"] *= 50
    model = fitted(data, ["a"], {"rule": rule}, weight="weight")
    clean = data[5:]
    line = np.polyfit(clean["x"], clean["a"], 1, w=np.sqrt(clean["weight"]))
    filled = impute(model, data.assign(a=np.nan))["a"]
    np.testing.assert_allclose(filled, np.polyval(line, data["x"]))


def test_the_trace_runs_to_the_end_and_crosses_its_cutoff_at_the_stop():
    data = related(2000)
    data.loc[:29, "a"] += 40
    (search,) = searches(fitted(data, ["a"], {}))
    trace = search["trace"]
    beyond = np.array(trace["next_distance"]) > trace["cutoff"]
    assert trace["size"][beyond.argmax()] == search["subset"] == 1970
    assert trace["size"][-1] == 2000
    assert trace["paths"][-1][beyond.argmax()] > search["cutoff"]
    assert trace["coefficients"]["a"]["x"][beyond.argmax()] == pytest.approx(1, abs=0.03)


def test_the_summary_of_a_wide_survey_stays_small():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(140, 40))).add_prefix("v")
    model = fitted(data, list(data.columns[1:]), {}, ["v0"])
    assert len(json.dumps(searches(model))) < 200_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "jumps"}, 'mean "?jump'),
        ({"alpha": 0}, "alpha"),
        ({"rule": "jump", "alpha": 0.05}, "alpha: It has no effect"),
        ({"bonferroni": True}, "bonferroni: It has no effect"),
        ({"rule": "single", "start": "lts"}, "start: It has no effect"),
        ({"start": "random", "start_share": 0.6}, "start_share: It has no effect"),
        ({"start": "mcd"}, "not one of lts"),
        ({"multivariate": True}, "two targets"),
    ],
)
def test_a_wrong_option_is_refused_by_name(options, message):
    with pytest.raises(InvalidSpec, match=message):
        fitted(related(30), ["a"], options)


def test_the_share_of_outlying_steps_is_that_of_a_plain_search():
    random = np.random.default_rng(3)
    x = random.normal(50, 10, 80)
    y = 2 * x + random.standard_t(3, 80)
    frame = pd.DataFrame(
        {"x": x, "y": y, "ok": 1.0 * (np.argsort(np.argsort(abs(y - 2 * x))) < 40)}
    )
    model = fitted(frame, ["y"], {"rule": "binomial", "start": "checked", "checked_column": "ok"})
    design, inside, outlying = np.column_stack([np.ones(80), x]), frame.ok.to_numpy() > 0, []
    for size in range(40, 81):
        inverse = np.linalg.inv(design[inside].T @ design[inside])
        errors = y - design @ inverse @ design[inside].T @ y[inside]
        squares = errors**2 / (np.sum(errors[inside] ** 2) / (size - 2))
        outlying.append(squares > stats.chi2.isf(0.5 / 80, 1))
        leverages = np.einsum("ij,jk,ik->i", design, inverse, design)
        distances = squares / np.where(inside, 1 - leverages, 1 + leverages)
        inside = np.argsort(np.argsort(distances)) <= size
    shares = np.mean(outlying[1:], axis=0)
    assert len(set(shares)) > 10
    assert detect(model, frame)["y_probability"].to_numpy() == pytest.approx(shares)


def test_without_the_small_sample_factor_the_cut_off_is_the_plain_chi_square():
    frame, options = related(40), {"multivariate": True, "start": "m_estimate"}
    for given, factor in (({}, 1 + 2 / 30 + 4 / 37), ({"small_sample_factor": False}, 1)):
        (search,) = searches(fitted(frame, ITEMS, options | given))
        expected = factor * np.sqrt(stats.chi2.isf(0.01 / 40, 3))
        assert search["trace"]["cutoff"][0] == pytest.approx(expected, rel=1e-4)
    with pytest.raises(InvalidSpec, match="small_sample_factor: It has no effect unless multi"):
        fitted(frame, ["a"], {"small_sample_factor": False})
