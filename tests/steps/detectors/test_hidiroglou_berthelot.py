import numpy as np
import pandas as pd
import pytest

from emendo.methods.hidiroglou_berthelot import effect, value_at
from emendo_client.errors import InvalidSpec
from tests.support import detect, fit, impute, load, spec_for

BANFF = load("hidiroglou_berthelot/grades")
FENCES = load("hidiroglou_berthelot/fences").set_index("run")
DATA = BANFF[["id", "x", "y", "level"]]
GRADES = {"outlier_multiplier": 8, "extreme_multiplier": 4}
PREVIOUS = {"y": {"previous": "x"}}


def fitted(frame, options, covariates=(), target="y", variables=None, **step):
    step |= {"targets": [target], "covariates": list(covariates), "hidiroglou_berthelot": options}
    return fit(spec_for(frame, step, variables=variables), frame)


@pytest.mark.parametrize(
    ("run", "options", "setup"),
    [
        ("ratio", {"exponent": 0}, {"covariates": ["x"]}),
        ("sized", {"exponent": 0.5}, {"covariates": ["x"]}),
        ("high", {"exponent": 1, "side": "high"}, {"covariates": ["x"]}),
        ("change", {"exponent": 0.3}, {"variables": PREVIOUS}),
        ("value", {}, {}),
        ("narrow", {"min_distance": 0.008}, {"target": "level"}),
    ],
)
def test_fences_and_grades_equal_those_of_banff(run, options, setup):
    model, target = fitted(DATA, {**GRADES, **options}, **setup), setup.get("target", "y")
    edit = model.info.steps[0].details["targets"][target][0]
    (outer_low, outer_high), (low, high) = edit["outer_fences"], edit["inner_fences"]
    expected = FENCES.loc[run].to_numpy()
    given = ~np.isnan(expected)
    assert np.array([outer_low, low, high, outer_high])[given] == pytest.approx(expected[given])
    found = detect(model, DATA)
    assert np.array_equal(found[f"{target}_flag"] == 1, BANFF[run] == "FTI")
    assert np.array_equal(found[f"{target}_reason"] == "extreme", BANFF[run] == "FTE")


@pytest.mark.parametrize("exponent", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("ratio", [1e-3, 1.0, 1e4])
def test_the_expected_range_inverts_the_effect(exponent, ratio):
    for wanted in (-1e6, -30.0, -0.1, 0.0, 0.1, 30.0, 1e9):
        value = value_at(wanted, 50.0, ratio, exponent)
        assert effect(value, 50.0, ratio, exponent) == pytest.approx(wanted, abs=1e-6)


def test_an_extreme_value_is_kept_but_never_donates():
    model = fitted(DATA, {**GRADES, "exponent": 0}, ["x"], imputation="donor")
    extreme = BANFF["ratio"] == "FTE"
    assert impute(model, DATA, replace_flagged=True)["y"][extreme].equals(DATA["y"][extreme])
    gaps = pd.DataFrame({"id": [f"n{i}" for i in range(3000)], "x": 400.0, "y": np.nan, "level": 1})
    assert set(impute(model, gaps)["y"]) <= set(DATA["y"][BANFF["ratio"].isna()])


def test_a_gap_gets_the_ratio_of_the_clean_totals_or_else_their_mean():
    model, clean = fitted(DATA, {**GRADES, "exponent": 0}, ["x"]), DATA[BANFF["ratio"].isna()]
    filled = impute(model, DATA[:2].assign(x=[1000, np.nan], y=np.nan))["y"]
    expected = [1000 * clean["y"].sum() / clean["x"].sum(), clean["y"].mean()]
    assert filled.tolist() == pytest.approx(expected, abs=0.5)


def test_a_birth_is_left_to_the_next_step():
    data = DATA.copy()
    data.loc[0, ["x", "y"]] = np.nan, 1e9
    change = {"targets": ["y"], "hidiroglou_berthelot": {"basis": "change"}}
    value = {"targets": ["y"], "hidiroglou_berthelot": {"basis": "value"}}
    models = [
        fit(spec_for(data, *s, variables=PREVIOUS), data) for s in ([change], [change, value])
    ]
    assert [detect(model, data)["y_flag"][0] for model in models] == [0, 1]


@pytest.mark.parametrize(
    ("options", "covariates", "message"),
    [
        ({}, ["x", "level"], "one numeric covariate"),
        ({"basis": "ratio"}, [], "needs a numeric covariate"),
        ({"basis": "change"}, [], "name its `previous`"),
        ({"basis": "value"}, ["x"], "covariates: It has no effect"),
        ({"exponent": 0.5}, [], "exponent: It has no effect"),
        ({"outlier_multiplier": 4, "extreme_multiplier": 5}, ["x"], "at most 4"),
        ({"side": "hihg"}, ["x"], 'mean "?high'),
    ],
)
def test_a_wrong_option_is_refused_by_name(options, covariates, message):
    with pytest.raises(InvalidSpec, match=message):
        fitted(DATA, options, covariates)
