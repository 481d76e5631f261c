import re

import pytest

from emendo_client.errors import InvalidSpec
from tests.steps.categories.persons import details, file_of, model_of, workers
from tests.support import impute

FRAME = workers(200)
COST = {"true_code": "home", "imputed_code": "retired", "cost": 2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "gimi"}, 'Did you mean "gini"'),
        ({"criterion": "ordered_twoing"}, "work is not one"),
        ({"criterion": "twoing", "class_probability": True}, "class_probability: It needs"),
        ({"pruning": "none", "folds": 5}, 'folds: It has no effect with pruning = "none"'),
        ({"leaves": 4, "penalty": 0.1}, "leaves: It has no effect"),
        ({"pruning": "penalty"}, 'penalty: pruning = "penalty" needs it'),
        ({"leaves": 1, "criterion": "gini"}, "criterion: It has no effect with one leaf"),
        ({"leaves": 0}, "leaves: 0 is not allowed"),
        ({"folds": 1}, "folds: 1 is not allowed"),
        ({"min_leaf_size": 10, "min_split_size": 15}, "at least 20"),
        ({"linear_combinations": True}, "two numeric covariates"),
        ({"several_targets": "joint"}, "on a step with one target"),
        ({"priors": "given"}, "needs them"),
        ({"priors": "test_sample"}, 'needs pruning = "test_sample"'),
        ({"given_priors": [{"code": "home", "probability": 1}]}, "has no prior"),
        ({"priors": "equal", "given_priors": [{"code": "home"}]}, "given_priors: It has no effect"),
        (
            {"given_priors": [{"code": c, "probability": 1} for c in set(FRAME["work"])]},
            "sum to 3",
        ),
        ({"costs": [{**COST, "true_code": "hone"}]}, 'costs[0].true_code: "hone" is not a code'),
        ({"costs": [{**COST, "true_code": "retired"}]}, "always costs 0"),
        ({"costs": [{**COST, "cost": -1}]}, "above 0"),
        ({"costs": [{**COST, "target": "age"}]}, '"age" is not one of work'),
        ({"costs": [COST, COST]}, "costs[1]: This pair"),
    ],
)
def test_a_wrong_option_is_refused_by_name(options, message):
    with pytest.raises(InvalidSpec, match=re.escape(message)):
        model_of(FRAME, "work", "age region", **options)


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "twoing", "standard_errors": 1},
        {"criterion": "symmetric_gini", "costs": [COST], "leaves": 2},
        {"test_share": 0.4, "standard_errors": 1},
        {"penalty": 0.1},
        {"pruning": "none", "max_depth": 1},
        {"pruning": "none", "min_split_size": 200},
        {"pruning": "none", "min_split_risk": 0.9},
    ],
)
def test_each_criterion_and_limit_finds_the_one_true_split(options):
    (tree,) = details(model_of(FRAME, "work", "age region", **options))["trees"]
    assert tree["leaves"] == 2
    assert re.fullmatch(r"age < 6[3-5](\.5)?", tree["nodes"][1]["condition"])


def test_an_id_as_a_covariate_is_harmless_or_refused_by_name():
    frame = workers(2000).assign(serial=lambda f: "s" + f["id"])
    (tree,) = details(model_of(frame, "work", "serial age"))["trees"]
    assert [entry["covariate"] for entry in tree["importance"]] == ["age"]
    many = file_of(serial=[f"s{i}" for i in range(10_002)], y=["a", "b"] * 5001)
    with pytest.raises(InvalidSpec, match="serial has 10,002 codes"):
        model_of(many, "y", "serial")


def test_ordered_twoing_follows_the_levels_and_not_the_alphabet():
    # `ends` sets the middle apart from both ends, which only plain twoing may do.
    y = ["low"] * 20 + ["middle"] * 40 + ["high"] * 20
    frame = file_of(y=y, ends=[int(code != "middle") for code in y], rises=[0] * 35 + [1] * 45)
    spec = {"variables": {"y": {"type": "ordinal", "levels": ["low", "middle", "high"]}}}
    for criterion, covariate in [("twoing", "ends"), ("ordered_twoing", "rises")]:
        model = model_of(
            frame, "y", "ends rises", spec=spec, criterion=criterion, max_depth=1, pruning="none"
        )
        assert details(model)["trees"][0]["nodes"][1]["condition"].startswith(covariate)


def test_node_mode_fills_a_covariate_before_donors_are_matched():
    frame = file_of(x=["a"] * 12 + ["b"] * 8 + [None] * 40, y=["p"] * 12 + ["q"] * 8 + [None] * 40)
    for missing, codes in [("surrogates", {"p", "q"}), ("node_mode", {"p"})]:
        model = model_of(frame, "y", "x", "nearest_neighbour", leaves=1, missing_covariates=missing)
        assert set(impute(model, frame)["y"][20:]) == codes


@pytest.mark.parametrize(
    ("priors", "rare", "mode"),
    [("data", 4, "p"), ("equal", 2, "q"), ("mixed", 2, "p"), ("mixed", 3, "q")],
)
def test_mixed_priors_lie_between_the_datas_and_equal_ones(priors, rare, mode):
    # With 10 q in 100, the mixed priors are 0.7 and 0.3. A q then counts 0.03 and a p 0.7 / 90, so
    # beside 10 p it takes 3 q to be the mode. With equal priors it takes 2.
    y = ["p"] * 10 + ["q"] * rare + ["p"] * 80 + ["q"] * (10 - rare) + [None]
    frame = file_of(x=["in"] * (10 + rare) + ["out"] * (90 - rare) + ["in"], y=y)
    model = model_of(frame, "y", "x", "mode", priors=priors, pruning="none")
    assert impute(model, frame)["y"].iloc[-1] == mode


def test_the_priors_of_the_learning_and_test_samples_add_up_to_the_file():
    def counts(priors, records):
        model = model_of(FRAME, "work", "age", priors=priors, test_share=0.25)
        return model.steps[0].detectors[0].stakes.priors[0] * records

    learning, test = counts("learning_sample", 150), counts("test_sample", 50)
    whole = FRAME["work"].value_counts().sort_index().to_numpy()
    assert test == pytest.approx(test.round()) and learning + test == pytest.approx(whole)
