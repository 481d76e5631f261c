import json

import numpy as np
import pandas as pd
import pytest
from google.protobuf import json_format

from emendo.methods.compiled import BLOCK_ROWS
from emendo_client.errors import CannotFit, InvalidSpec
from tests import support
from tests.steps.imputers.firms import PREVIOUS, firms, fit, with_gaps, with_ids

MULTIVARIATE = ["average_heterogeneity", "average_weight", "distance"]


def flagged(model, frame, target="y"):
    return np.flatnonzero(support.detect(model, frame)[f"{target}_flag"]).tolist()


def details(model):
    return json_format.MessageToDict(model.info.steps[0].details)


def spoilt(records=400):
    frame = firms(records)
    wrong = np.arange(records) % 25 == 0
    return frame.assign(y=np.where(wrong, 1000, 1) * frame.y, wrong=wrong * 1.0)


def test_one_gross_value_on_an_exact_line_is_the_only_flag():
    frame = with_ids(x=range(1, 9), y=[2, 4, 6, 8, 10, 12, 14, 900])
    model = fit(frame, robust_tree={})
    assert flagged(model, frame) == [7]
    assert support.impute(model, frame, replace_flagged=True).y[7] == 16


def test_an_exact_line_holds_between_and_beyond_the_leaves():
    frame = with_ids(x=np.arange(60.0), y=3 * np.arange(60.0) + 7)
    model, new = fit(frame, robust_tree={}), with_ids(x=[2.5, 500, 500], y=[np.nan, np.nan, 1507])
    assert support.impute(model, new, replace_flagged=True).y.tolist() == [14.5, 1507, 1507]
    assert flagged(model, new) == []


@pytest.mark.parametrize("transform", ["auto", "log", "sqrt"])
@pytest.mark.parametrize("value", [7, 0.007])
def test_a_constant_flags_only_what_differs(value, transform):
    frame = with_gaps(with_ids(x=range(30), y=[value] * 30))
    model = fit(frame, robust_tree={}, transform=transform)
    assert flagged(model, frame) == []
    assert support.impute(model, frame).y.tolist() == pytest.approx([value] * 30)
    assert flagged(model, with_ids(x=[3, 3], y=[value, 100 * value])) == [1]


def test_a_count_next_to_the_usual_one_is_no_outlier():
    frame = with_ids(y=[1] * 40 + [2] * 6 + [100])
    assert flagged(fit(frame), frame) == [46]


def test_a_class_of_two_records_is_served_by_the_pooled_tree():
    frame = firms(60)
    frame.loc[:1, "region"] = "E"
    found = support.detect(fit(frame, covariates=["x"], by=["region"]), frame)
    assert found.y_note.str.contains("pooled").tolist() == [True] * 2 + [False] * 58


def test_a_covariate_that_doubles_another_is_dropped_by_name():
    frame = spoilt().assign(twice=lambda frame: 2 * frame.x)
    one, both = (fit(frame, covariates=c) for c in (["x"], ["x", "twice"]))
    pd.testing.assert_frame_equal(support.detect(one, frame), support.detect(both, frame))
    assert "twice was dropped" in " ".join(both.info.notices)


def test_a_value_outside_the_transform_is_marked_and_changes_no_other():
    frame = firms(100)
    more = pd.concat([frame, pd.DataFrame({"id": ["a"], "x": 9.0, "region": "N", "y": -5.0})])
    found = support.detect(fit(more, transform="log"), more)
    assert "outside" in found.y_note.iloc[-1]
    assert found.y_flag.iloc[-1] == 0
    alone = support.detect(fit(frame, transform="log"), frame)
    assert found.y_weight[:-1].tolist() == alone.y_weight.tolist()


def test_a_target_without_values_is_refused():
    with pytest.raises(CannotFit, match='"y" has no reported value'):
        fit(firms(20).assign(y=np.nan))


def test_an_unseen_code_or_a_missing_covariate_falls_back_with_a_note():
    model = fit(firms().drop(columns=["x", "last"]))
    found = support.detect(model, with_ids(region=["N", "W", None], y=[400, 400, 4e9]))
    assert found.y_note.str.contains("covariate").tolist() == [False, True, True]
    assert found.y_flag.tolist() == [0, 0, 1]


def test_an_id_as_a_covariate_hides_no_error():
    frame = spoilt().assign(code=lambda frame: frame.id)
    model = fit(frame, covariates=["code", "x"])
    assert flagged(model, frame) == flagged(fit(frame, covariates=["x"]), frame)
    assert any("cannot split on code" in notice for notice in model.info.notices)


def test_five_thousand_codes_are_used_and_described_briefly():
    rng = np.random.default_rng(1)
    codes = np.arange(25_000) % 5000
    frame = with_ids(region=codes.astype(str), y=100 + codes % 2 * 9 + rng.normal(size=25_000))
    model = fit(frame, robust_tree={"threshold": 0.1, "max_leaves": 2}, transform="none")
    expected = support.detect(model, frame[:2]).y_expected
    assert expected.tolist() == pytest.approx([100, 109], abs=0.05)
    assert details(model)["targets"]["y"]["nodes"][1]["condition"].endswith(" or 2492 more")


def test_an_ordinal_is_cut_in_its_own_order_and_the_split_is_in_words():
    frame = with_ids(x=["low", "middle", "high"] * 10, y=[10.0, 11, 50, 11, 10, 51] * 5)
    levels = {"x": {"type": "ordinal", "levels": ["low", "middle", "high"]}}
    nodes = details(fit(frame, variables=levels))["targets"]["y"]["nodes"]
    described = [(node["condition"], node["records"], node["expected"]) for node in nodes[1:]]
    assert described == [("x <= middle", 20, 10.5), ("x > middle", 10, 50.5)]


def test_the_described_range_is_where_flags_begin():
    frame = firms(200)[["id", "y"]]
    model = fit(frame)
    (root,) = details(model)["targets"]["y"]["nodes"]
    edges = np.outer([root["low"], root["high"]], [0.999, 1.001]).ravel()
    assert flagged(model, with_ids(y=edges)) == [0, 3]


@pytest.mark.parametrize(
    ("options", "source"),
    [({}, "estimated"), ({"labels": {"y": "wrong"}}, "labels")],
)
def test_a_chosen_threshold_finds_the_errors(options, source):
    frame = spoilt()
    model = fit(frame, robust_tree=options)
    assert flagged(model, frame) == np.flatnonzero(frame.wrong).tolist()
    tree = details(model)["targets"]["y"]
    assert tree["threshold_source"] == source
    assert max(tree["threshold_curve"]["score"]) > 0.9


def test_a_file_without_errors_gets_few_flags():
    frame = firms(1000)
    assert len(flagged(fit(frame, robust_tree={}), frame)) < 10


def test_each_target_can_have_its_own_threshold():
    options = {"threshold": 0.2, "thresholds": {"y": 0.7}}
    frame = firms()
    found = support.detect(fit(frame, targets=["y", "last"], robust_tree=options), frame)
    assert found.y_flag.tolist() == (found.y_weight < 0.7).tolist()
    assert found.last_flag.tolist() == (found.last_weight < 0.2).tolist()


def test_the_mean_has_no_back_transform_bias_but_the_published_one_does():
    frame = with_ids(y=np.random.default_rng(2).lognormal(5, 1, 4000))

    def mean(kind):
        model = fit(frame, transform="log", robust_tree={"threshold": 0.01, "leaf_mean": kind})
        return support.detect(model, frame[:1]).y_expected[0]

    assert mean("unflagged") == pytest.approx(np.exp(5.5), rel=0.05)
    assert mean("robust") == pytest.approx(np.exp(5), rel=0.05)


def test_design_weights_weigh_the_mean_and_a_weight_of_zero_has_no_say():
    frame = with_ids(y=[10.5, 20.5] * 5 + [25], w=[3, 2] * 5 + [0])
    assert support.detect(fit(frame, weight="w"), frame).y_expected[0] == pytest.approx(14.5)


def test_the_last_period_reveals_a_smaller_error_and_births_are_still_checked():
    frame = firms(spread=0.6)
    frame.loc[[3, 4], "last"] = np.nan
    frame.loc[[2, 3], "y"] *= [1.8, 1e4]
    assert 2 not in flagged(fit(frame), frame)
    assert {2, 3} == set(flagged(fit(frame, variables=PREVIOUS), frame)) & {2, 3, 4}


@pytest.mark.parametrize("option", MULTIVARIATE)
def test_a_multivariate_tree_scores_a_record_on_the_targets_that_it_has(option):
    frame = firms(300).assign(empty=np.nan)
    frame.loc[[5, 6], ["y", "last"]] *= 1e4
    frame.loc[[6, 7], "last"] = np.nan
    model = fit(
        frame,
        targets=["empty", "y", "last"],
        robust_tree={"threshold": 0.1, "multivariate": option, "max_leaves": 10},
        variables={"empty": {"allow_empty": True}},
    )
    assert (flagged(model, frame), flagged(model, frame, "last")) == ([5, 6], [5])
    assert 0.4 < support.impute(model, frame)["last"][7] / frame.y[7] < 2.5


def test_a_gross_item_in_an_unflagged_record_enters_no_imputation():
    frame = with_ids(y=[10.0, 11, 12, 13] * 5 + [9000, np.nan], z=[5.0, 6] * 11)
    options = {"threshold": 0.1, "multivariate": "average_weight"}
    for imputation in ("mean", "donor"):
        model = fit(frame, imputation, targets=["y", "z"], robust_tree=options)
        assert flagged(model, frame) == []
        assert support.impute(model, with_ids(y=[np.nan] * 200, z=5.0)).y.max() <= 13


def test_the_description_of_many_large_trees_stays_small():
    frame = firms(600)
    frame = frame.assign(**{f"y{j}": frame.y + j for j in range(12)})
    options = {"threshold": 0.1, "max_leaves": 1000}
    model = fit(frame, targets=[f"y{j}" for j in range(12)], robust_tree=options)
    assert len(json.dumps(details(model), allow_nan=False)) < 200_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psi": "tuky"}, 'Did you mean "tukey"'),
        ({"psi": "least_squares", "tuning": 2}, "tuning: It has no effect with least squares"),
        ({"tuning": 0.2}, "tuning: 0.2 is not allowed"),
        ({"max_leaves": 0}, "max_leaves: 0 is not allowed"),
        ({"threshold": 1}, "threshold: 1 is not allowed"),
        ({"thresholds": {"y": -1}}, "thresholds.y: -1 is not allowed"),
        ({"thresholds": {"yy": 0.1}}, '"yy" is not a target'),
        ({"threshold": 0.1, "threshold_rule": "fixed"}, "threshold_rule: It has no effect"),
        ({"thresholds": {"y": 0.1}, "labels": {"y": "x"}}, "labels.y: It has no effect"),
        ({"labels": {"y": "x"}}, 'Row 1 of "x" is not a label'),
        ({"multivariate": "distance"}, "two or more targets"),
        ({"use_previous": False}, "use_previous: It has no effect"),
    ],
)
def test_a_wrong_or_idle_option_is_refused_by_name(options, message):
    with pytest.raises(InvalidSpec, match=message):
        fit(firms(20), robust_tree=options)


@pytest.mark.parametrize("multivariate", ["none", "distance"])
@pytest.mark.parametrize("heavy", [30, 3000])
def test_an_error_with_a_large_design_weight_does_not_vouch_for_itself(multivariate, heavy):
    random = np.random.default_rng(0)
    x = random.lognormal(4, 1.3, 600)
    y, z = 10 * x * random.lognormal(0, 0.25, (2, 600))
    frame = pd.DataFrame({"x": x, "y": y, "z": z, "w": 1.0})
    frame.loc[0, ["y", "z", "w"]] *= [100, 100, heavy]
    tree = {"threshold": 0.1, "multivariate": multivariate}
    step = {"targets": ["y", "z"], "covariates": ["x"], "robust_tree": tree}
    model = support.fit(support.spec_for(frame, step, weight="w"), frame)
    flags = support.detect(model, frame)["y_flag"]
    assert flags[0] == 1
    assert flags.sum() <= 3


def test_a_large_files_threshold_is_estimated_alike_on_any_number_of_threads(monkeypatch):
    frame, trees = spoilt(BLOCK_ROWS + 1), []
    for threads in "13":
        monkeypatch.setenv("EMENDO_THREADS", threads)
        trees.append(details(fit(frame, robust_tree={}))["targets"]["y"])
    assert trees[0]["threshold_source"] == "estimated"
    assert trees[0] == trees[1]
