import numpy as np
import pandas as pd
import pytest

from tests.authoring.drafting.drafts import drafted, follow

ROWS = 300


def firms():
    generator = np.random.default_rng(0)
    sales = generator.lognormal(6, 1, ROWS).round()
    return pd.DataFrame({"stratum": generator.integers(1, 16, ROWS), "sales": sales})


def random(distribution, *parameters):
    return getattr(np.random.default_rng(1), distribution)(*parameters, ROWS)


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("weight", firms()["stratum"] + 20),
        ("weight", random("lognormal", 0, 0.2) / random("lognormal", 0, 0.2).mean()),
        ("wt", 1 + random("lognormal", 3, 1)),
        ("weight", np.where(firms()["sales"] > 900, 1, 25)),
        ("finalwt", random("lognormal", 5, 0.2).round()),
    ],
    ids=["by stratum", "mean of 1", "computed", "by size", "named in full"],
)
def test_a_design_weight_is_recognised(workspace, name, weights):
    assert drafted(workspace, firms().assign(**{name: weights}))["weight"] == name


@pytest.mark.parametrize(
    "columns",
    [
        {"weight": random("normal", 3400, 500).round(), "repwt": random("normal", 70, 9).round()},
        {"weight": random("normal", 7.3, 1.2).round(2)},
        {"weight": (firms()["sales"] * random("uniform", 2, 3)).round()},
        {"net weight": random("choice", [250, 500, 1000])},
    ],
    ids=["grams", "pounds", "cargo", "parcels"],
)
def test_what_was_weighed_is_a_survey_item(workspace, columns):
    spec = drafted(workspace, firms().assign(**columns))
    assert "weight" not in spec and set(columns) < set(spec["steps"][0]["targets"])


def test_a_name_alone_makes_neither_a_weight_nor_a_target(workspace):
    firms().assign(weight=random("lognormal", 4, 1).round()).to_csv("in.csv", index=False)
    notices, spec = follow(workspace, "in.csv")
    assert "weight" not in spec and "weight" not in spec["variables"]
    assert 'set weight = "weight"' in notices


@pytest.mark.parametrize("name", ["pi", "incl_prob", "sampling fraction", "design_weight"])
def test_inclusion_probabilities_are_named_and_never_edited(workspace, name):
    firms().assign(**{name: random("uniform", 0.01, 1)}).to_csv("in.csv", index=False)
    notices, spec = follow(workspace, "in.csv")
    assert "weight" not in spec and name not in spec["variables"]
    assert f"{name} looks like an inclusion probability" in notices
    assert f"1 / {name}" in workspace.read("spec.toml")


def test_a_weights_reciprocal_and_its_replicates_are_left_out(workspace):
    chances = random("uniform", 0.01, 1)
    replicates = {f"repwt{k}": (firms().index % 3 != k) * 1.5 / chances for k in range(3)}
    spec = drafted(workspace, firms().assign(f=chances, weight=1 / chances, **replicates))
    assert (spec["weight"], list(spec["variables"])) == ("weight", ["stratum", "sales"])


def targets(spec):
    return {name for step in spec["steps"] for name in step["targets"]}


@pytest.mark.parametrize(
    ("name", "stem", "factors"),
    [
        ("weight", "rep", [0, 2]),
        ("W_FSTUWT", "W_FSTURWT", [0.5, 1.5]),
        ("wgt", "w_", [0.3, 1, 1, 1.7]),
        ("w", "jw", [0, *[1.05] * 20]),
        ("weight", "b", [-0.1, 0.5, 1.5, 2.1]),
    ],
    ids=["half samples", "Fay", "successive differences", "jackknife", "calibrated"],
)
def test_replicates_of_any_name_are_left_out_and_show_the_weight(workspace, name, stem, factors):
    weights, generator = random("lognormal", 4, 0.5).round(), np.random.default_rng(2)
    replicates = {f"{stem}{k}": weights * generator.choice(factors, ROWS) for k in range(1, 17)}
    spec = drafted(workspace, firms().assign(**{name: weights}, **replicates))
    assert (spec["weight"], targets(spec)) == (name, {"sales"})


def test_repeated_weighings_and_scores_as_large_as_the_weight_are_no_replicates(workspace):
    weights, generator = random("normal", 70, 12).round(1), np.random.default_rng(2)
    weeks = {f"week{k}": (weights * generator.normal(1, 0.08, ROWS)).round(1) for k in range(10)}
    scores = {f"q{k}": generator.integers(0, 141, ROWS) for k in range(10)}
    spec = drafted(workspace, firms().assign(weight=weights, **weeks, **scores))
    assert "weight" not in spec and {*weeks, *scores} < targets(spec)


@pytest.mark.parametrize(
    "name", ["stratum", "Strata", "stratum_id", "STRATID", "_STSTR", "varpsu", "clusterid"]
)
@pytest.mark.parametrize("gaps", [0, 5])
def test_strata_and_clusters_are_never_targets(workspace, name, gaps):
    frame = firms().rename(columns={"stratum": name})
    frame[name] = frame[name].astype("Int64").mask(frame.index < gaps)
    assert targets(drafted(workspace, frame)) == {"sales"}


def test_a_stratum_still_predicts(workspace):
    frame = firms().assign(sales=lambda f: f.sales * f.stratum**2)
    assert drafted(workspace, frame)["steps"][0]["covariates"] == ["stratum"]
