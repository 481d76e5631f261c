import numpy as np
import pytest

from tests.steps.categories.persons import SEVERAL, blanked, details, file_of, model_of, workers
from tests.support import impute

TRUE = workers()
RAW = blanked(TRUE, work=0.3, transport=0.3)


def pairs(frame):
    return set(zip(frame["work"], frame["transport"], strict=True))


def fitted(several, imputation="probability", **tree):
    return model_of(RAW, "work transport", "age", imputation, several_targets=several, **tree)


@pytest.mark.parametrize("imputation", ["frequency", "nearest_neighbour"])
@pytest.mark.parametrize("several", SEVERAL)
def test_an_imputed_combination_is_one_that_some_respondent_has(several, imputation):
    assert pairs(impute(fitted(several, imputation), RAW)) == pairs(TRUE)


@pytest.mark.parametrize("several", ["joint", "separate", "by_pattern"])
def test_without_conditioning_the_reported_part_is_ignored(several):
    assert ("retired", "van") in pairs(impute(fitted(several, condition_on_reported=False), RAW))


@pytest.mark.parametrize(
    ("several", "trees"),
    [
        ("joint", {"work transport": False}),
        ("separate", {"work": False, "transport": False}),
        ("in_order", {"work": False, "transport": True}),
        ("by_pattern", {"work transport": False, "work": True, "transport": True}),
        ("extended", {"work transport": False, "work": True, "transport": True}),
    ],
)
def test_each_option_grows_its_own_trees_and_some_split_on_the_other_target(several, trees):
    assert trees == {
        " ".join(tree["targets"]): any(entry["covariate"] != "age" for entry in tree["importance"])
        for tree in details(fitted(several))["trees"]
    }


def test_an_extended_tree_splits_the_joint_leaves_on_the_reported_target():
    joint, of_work, _ = details(fitted("extended"))["trees"]
    assert of_work["leaves"] > joint["leaves"]
    assert {entry["covariate"] for entry in of_work["importance"]} == {"age", "transport"}


def test_in_order_an_imputed_target_is_a_covariate_of_the_next():
    filled = impute(fitted("in_order", condition_on_reported=False), RAW)
    assert pairs(filled[RAW["work"].isna() & RAW["transport"].isna()]) == pairs(TRUE)


def test_targets_that_no_record_has_together_are_imputed_apart_with_a_notice():
    frame = file_of(a=["x", None] * 10, b=[None, "y"] * 10)
    model = model_of(frame, "a b", "")
    assert "imputed one by one" in model.info.notices[0]
    assert set(impute(model, frame)[["a", "b"]].sum(axis=1)) == {"xy"}


def test_a_composite_of_hundreds_of_classes_and_a_covariate_of_hundreds_of_levels():
    random = np.random.default_rng(3)
    area = random.integers(0, 300, 6000)
    true = file_of(
        area=area.astype(str), a=(area % 10).astype(str), b=random.integers(0, 30, 6000).astype(str)
    )
    raw = blanked(true, a=0.1, b=0.1)
    filled = impute(model_of(raw, "a b", "area", "mode", folds=3, min_leaf_size=50), raw)
    assert (filled["a"] == true["a"])[raw["a"].isna()].mean() > 0.95


def test_targets_whose_combinations_are_mostly_unique_go_one_by_one_unless_the_spec_insists():
    random = np.random.default_rng(4)
    frame = file_of(**{name: random.integers(0, 9, 1200).astype(str) for name in "abcde"})
    for options, several in [({}, "in_order"), ({"several_targets": "joint"}, "joint")]:
        model = model_of(frame, "a b c d e", "", leaves=1, **options)
        assert details(model)["several_targets"] == several
        assert "combinations" in model.info.notices[0]


@pytest.mark.parametrize(("commoner", "rarer", "covariate"), [("a", "b", "x"), ("b", "a", "z")])
def test_the_commonest_pattern_has_the_one_tree_that_fills_every_gap(commoner, rarer, covariate):
    x, z = np.random.default_rng(5).integers(0, 2, (2, 600)).astype(str)
    true = file_of(x=x, z=z, a=x, b=z)
    raw = blanked(true, **{commoner: 0.3, rarer: 0.1})
    model = model_of(raw, "a b", "x z", several_targets="commonest_pattern")
    (tree,) = details(model)["trees"]
    assert tree["targets"] == [commoner]
    assert tree["leaves"] == 2 and tree["nodes"][1]["condition"].startswith(covariate)
    right = impute(model, raw)[["a", "b"]] == true[["a", "b"]]
    assert right[commoner].all() and 0.3 < right[rarer][raw[rarer].isna()].mean() < 0.7
