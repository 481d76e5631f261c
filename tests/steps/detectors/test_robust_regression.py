import numpy as np
import pandas as pd
import pytest
from google.protobuf.json_format import MessageToDict

from emendo_client.errors import InvalidSpec
from tests.support import detect, fit, impute, load, spec_for

SAMPLE = load("robust_regression/sample").astype({"y": float})
COLUMNS = ["id", "x", "region", "y"]


def fitted(frame, options, transform="auto", covariates=("x",), target="y", by=(), **spec):
    step = {"targets": [target], "covariates": list(covariates), "transform": transform}
    step |= {"by": list(by), "robust_regression": options}
    return fit(spec_for(frame, step, **spec), frame)


def summary(model):
    return MessageToDict(model.info.steps[0].details)["targets"]["y"]


def survey(model, records=400, seed=0):
    random = np.random.default_rng(seed)
    x, e = random.lognormal(6, 1.2, records), random.normal(size=records)
    y = {
        "linear": 5000 + 3 * x + 200 * e,
        "A": 3 * x**0.8 * np.exp(0.6 * e),
        "B": (30 + 2 * np.sqrt(x) + 5 * e) ** 2,
        "C": x * (3 + 0.9 * e).clip(0.01),
        "D": x * (2 + 0.5 * e) ** 2,
    }[model]
    return pd.DataFrame({"x": x, "y": y})


@pytest.mark.parametrize(("psi", "tuning"), [("huber", 1.345), ("tukey", 4.685)])
def test_weights_equal_those_of_rlm_on_the_businesses(psi, tuning):
    data = load("businesses-raw")[["id", "register", "turnover"]].dropna()
    options = {"psi": psi, "scale": "mad", "tuning": tuning, "tolerance": 1e-10}
    found = detect(fitted(data, options, "log", ["register"], "turnover"), data)
    expected = load("businesses-rlm-weights")[psi]
    np.testing.assert_allclose(found["turnover_weight"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("column", "transform", "covariates", "options"),
    [
        ("hampel", "log", ["x", "region"], {"psi": "hampel"}),
        ("b", "sqrt", ["x"], {"psi": "tukey"}),
        ("c", "none", ["x"], {"psi": "huber", "ratio": True}),
        ("d", "sqrt", ["x"], {"psi": "tukey", "ratio": True}),
        ("weighted", "log", ["x"], {"psi": "tukey"}),
    ],
)
def test_each_model_has_the_weights_of_rlm(column, transform, covariates, options):
    weight = {"weight": "weight"} if column == "weighted" else {}
    data = SAMPLE[[*COLUMNS, *weight]]
    model = fitted(data, {**options, "tolerance": 1e-12}, transform, covariates, **weight)
    np.testing.assert_allclose(detect(model, data)["y_weight"], SAMPLE[column], atol=1e-6)


def test_the_baseline_is_weighted_least_squares():
    data = SAMPLE[[*COLUMNS, "weight"]]
    model = fitted(data, {"psi": "least_squares"}, "none", ["x", "region"], weight="weight")
    np.testing.assert_allclose(detect(model, data)["y_expected"], SAMPLE["least_squares"])


@pytest.mark.parametrize("name", "ABCD")
def test_imputations_follow_the_papers_back_transforms(name):
    data = survey(name)
    transform = {"A": "log", "C": "none"}.get(name, "sqrt")
    model = fitted(data, {"ratio": name in "CD", "back_transform": "unweighted"}, transform)
    coefficients, x, y = summary(model)["coefficients"], data["x"], data["y"]
    a, b = coefficients["(intercept)"], coefficients.get("x", 0)
    expected = {
        "A": lambda: np.exp(a + b * np.log(x) + ((np.log(y / x**b) - a) ** 2).sum() / 398 / 2),
        "B": lambda: (a + b * x**0.5) ** 2 + ((y**0.5 - a - b * x**0.5) ** 2).sum() / 398,
        "C": lambda: a * x,
        "D": lambda: (a**2 + (((y / x) ** 0.5 - a) ** 2).sum() / 399) * x,
    }[name]()
    np.testing.assert_allclose(impute(model, data.assign(y=np.nan))["y"], expected)


def test_gross_errors_do_not_inflate_the_imputed_total():
    data = survey("A", 4000)
    model = fitted(data.assign(y=data["y"].mask(data.index < 120, data["y"] * 1000)), {}, "log")
    total = impute(model, data.assign(y=np.nan))["y"].sum()
    assert total == pytest.approx((3 * data["x"] ** 0.8).sum() * np.exp(0.18), rel=0.04)


def test_auto_finds_each_classs_own_model_despite_errors():
    names = ["linear", "A", "B", "C", "D"]
    data = pd.concat([survey(name, 1500).assign(kind=name) for name in names], ignore_index=True)
    data.loc[::40, "y"] *= 1000
    details = fitted(data, {}, by=["kind"]).info.steps[0].class_details
    assert [details[f"kind={name}"]["targets"]["y"]["model"] for name in names] == names


@pytest.mark.parametrize("test", ["shapiro_wilk", "anderson_darling", "lilliefors"])
def test_the_papers_selection_has_the_statistics_of_r(test):
    expected = load("robust_regression/normality").set_index("ratio")[test]
    chosen = summary(fitted(SAMPLE[COLUMNS], {"selection": test}))
    assert chosen["criteria"] == pytest.approx(expected.to_dict(), rel=1e-5)
    assert (expected.idxmin(), chosen["model"]) == ("log y / log x", "A")


def test_the_default_start_resists_the_giant_stars_and_least_squares_does_not():
    stars = load("stars")

    def flagged(options):
        model = fitted(stars, options, "none", ["log_temperature"], "log_light")
        return (np.flatnonzero(detect(model, stars)["log_light_flag"]) + 1).tolist()

    assert flagged({}) == flagged({"psi": "tukey", "start": "lts"}) == [11, 20, 30, 34]
    assert flagged({"psi": "tukey"}) == []


def test_one_gross_error_hides_a_smaller_one_only_from_the_papers_scale():
    x = np.arange(50.0, 100)
    y = x * np.random.default_rng(0).normal(2, 0.05, 50) * np.r_[1000, 10, np.ones(48)]
    data = pd.DataFrame({"x": x, "y": y})
    for options, rows in (({}, [0, 1]), ({"scale": "aad", "tuning": 8}, [0])):
        found = detect(fitted(data, options, "none"), data)
        assert np.flatnonzero(found["y_flag"]).tolist() == rows


def test_small_clean_classes_raise_few_alarms():
    data = survey("A", 1000).assign(group=[f"g{i % 100}" for i in range(1000)])
    assert detect(fitted(data, {}, "log", by=["group"]), data)["y_flag"].mean() < 0.02


def test_a_fit_that_does_not_converge_says_so():
    model = fitted(SAMPLE[COLUMNS], {"max_iterations": 1, "tolerance": 1e-12}, "log")
    assert "did not converge" in " ".join(model.info.notices)
    assert summary(model)["converged"] is False


@pytest.mark.parametrize("x", [0.0, -3.0, np.nan])
def test_a_ratio_to_an_unusable_size_is_marked_and_changes_no_other_record(x):
    data = survey("C", 60)
    longer = pd.concat([data, pd.DataFrame({"x": [x, x], "y": [900, np.nan]})], ignore_index=True)
    models = [fitted(frame, {"ratio": True}, "none") for frame in (data, longer)]
    found = detect(models[1], longer)
    np.testing.assert_allclose(found["y_score"][:60], detect(models[0], data)["y_score"], atol=1e-4)
    assert "covariate" in found["y_note"][60]
    assert np.isfinite([found["y_score"][60], impute(models[1], longer)["y"][61]]).all()


@pytest.mark.parametrize(
    ("options", "transform", "covariates", "message"),
    [
        ({"psi": "tuky"}, "log", ["x"], 'mean "?tukey'),
        ({"tuning": 0}, "log", ["x"], "tuning"),
        ({"psi": "least_squares", "tuning": 2}, "log", ["x"], "tuning: It has no effect"),
        ({"selection": "lilliefors"}, "log", ["x"], "selection: It has no effect"),
        ({"ratio": True}, "none", ["region"], "needs a numeric covariate"),
    ],
)
def test_a_wrong_option_is_refused_by_name(options, transform, covariates, message):
    with pytest.raises(InvalidSpec, match=message):
        fitted(SAMPLE[COLUMNS], options, transform, covariates)
