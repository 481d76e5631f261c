"""Hard inputs, for each method that relates a target to its covariates by a formula."""

import numpy as np
import pandas as pd
import pytest

from emendo_client.errors import EmendoError
from tests.support import detect, fit, impute, spec_for

REGRESSIONS = {
    "irls": {"robust_regression": {}},
    "huber": {"robust_regression": {"psi": "huber", "start": "lts"}},
    "search": {"forward_search": {}},
    "jump": {"forward_search": {"rule": "jump"}},
}
METHODS = {
    **REGRESSIONS,
    "ratio": {"robust_regression": {"ratio": True}},
    "fences": {"hidiroglou_berthelot": {}},
}
regressions = pytest.mark.parametrize("method", ["irls", "search"])
methods = pytest.mark.parametrize("method", ["irls", "search", "fences"])


def fitted(frame, method, covariates=("x",), variables=None, **step):
    step |= {"targets": ["y"], "covariates": list(covariates), **METHODS[method]}
    return fit(spec_for(frame, step, variables=variables), frame)


def flagged(model, frame):
    return np.flatnonzero(detect(model, frame)["y_flag"]).tolist()


def survey(records=120):
    random = np.random.default_rng(1)
    x, kind = random.lognormal(6, 1, records), np.resize(["u", "v", "w"], records)
    y = 2 * x * random.lognormal(0.3 * (kind == "v"), 0.1)
    return pd.DataFrame({"id": [f"r{i}" for i in range(records)], "x": x, "kind": kind, "y": y})


@pytest.mark.parametrize(
    ("method", "step"),
    [("fences", {})]
    + [(m, {"transform": t}) for m in REGRESSIONS for t in ("auto", "none", "log", "sqrt")],
)
def test_one_error_on_an_exact_line_is_flagged_and_put_back_on_it(method, step):
    data = pd.DataFrame({"x": np.arange(1.0, 9), "y": [2.0, 4, 6, 8, 10, 12, 14, 900]})
    model = fitted(data, method, **step)
    assert flagged(model, data) == [7]
    assert np.isfinite(detect(model, data)[["y_score", "y_weight"]]).all(axis=None)
    assert impute(model, data, replace_flagged=True)["y"].tolist() == list(range(2, 17, 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [7.0, 0.1, -3e11])
def test_a_constant_target(method, value):
    data = survey(12).assign(y=value)
    model = fitted(data, method, ["x"] if method == "fences" else ["x", "kind"])
    assert flagged(model, data) == []
    new = data[:2].assign(y=[np.nan, 100 * value])
    assert flagged(model, new) == [1]
    assert impute(model, new)["y"][0] == pytest.approx(value)


@methods
@pytest.mark.parametrize("unchanged", [0.55, 0.7, 0.88])
def test_many_repeated_answers_do_not_make_every_change_an_error(method, unchanged):
    random = np.random.default_rng(0)
    data = survey(400)
    data["y"] = data["x"] * np.where(
        random.random(400) < unchanged, 1, random.lognormal(0, 0.1, 400)
    )
    data.loc[:3, "y"] *= 10
    assert flagged(fitted(data, method), data) == [0, 1, 2, 3]


@regressions
@pytest.mark.parametrize("usual", [80, 120, 170])
def test_a_common_answer_does_not_make_every_other_an_error(method, usual):
    others = np.random.default_rng(0).normal(40, 4, 199 - usual).round()
    data = pd.DataFrame({"y": np.r_[np.full(usual, 40.0), others, 400]})
    assert flagged(fitted(data, method, []), data) == [199]


@methods
def test_many_gross_errors_on_an_exact_line_are_all_flagged(method):
    data = survey().assign(y=lambda frame: 2 * frame["x"])
    data.loc[:19, "y"] *= 1000
    assert flagged(fitted(data, method), data) == list(range(20))


@methods
def test_a_class_of_two_is_served_by_the_pooled_fit(method):
    data = survey()
    data.loc[:1, "kind"] = "tiny"
    model = fitted(data, method, by=["kind"], min_class_size=1)
    found, pooled = detect(model, data), detect(fitted(data, method), data)
    assert found["y_score"][:2].equals(pooled["y_score"][:2])
    assert found["y_note"].str.contains("pooled").tolist() == [True] * 2 + [False] * 118


@regressions
@pytest.mark.parametrize("transform", ["auto", "none", "log", "sqrt"])
def test_a_covariate_that_doubles_another_is_dropped_by_name(method, transform):
    data = survey().assign(twice=lambda frame: 2 * frame["x"])
    one, both = (fitted(data, method, c, transform=transform) for c in (["x"], ["x", "twice"]))
    np.testing.assert_allclose(detect(both, data)["y_expected"], detect(one, data)["y_expected"])
    assert "twice was dropped" in " ".join(both.info.notices)


@methods
@pytest.mark.parametrize("value", [0.0, -5.0])
def test_a_value_outside_the_transform_is_marked_and_changes_no_other(method, value):
    data = survey()
    data.loc[119, "y"] = value
    step = {"zeros": "pooled"} | ({} if method == "fences" else {"transform": "log"})
    found = detect(fitted(data, method, **step), data)
    without = detect(fitted(data[:119], method, **step), data[:119])
    assert found["y_score"][:119].equals(without["y_score"])
    assert "transform" in found["y_note"][119]


@regressions
def test_auto_takes_negative_values_and_a_covariate_of_zeros_and_ones(method):
    random = np.random.default_rng(1)
    x, exporter = random.uniform(0, 100, 200), random.integers(0, 2, 200)
    data = pd.DataFrame({"x": x, "exporter": exporter})
    data["y"] = x - 60 + 30 * exporter + random.normal(size=200) + 25 * (data.index == 3)
    model = fitted(data, method, ["x", "exporter"])
    assert flagged(model, data) == [3]
    assert (detect(model, data)["y_note"] == "").all()


@methods
def test_an_empty_target_is_refused(method):
    with pytest.raises(EmendoError, match=r"\by\b"):
        fitted(survey().assign(y=np.nan), method)


@regressions
@pytest.mark.parametrize("change", [{"kind": "new"}, {"kind": None}, {"x": np.nan}, {"x": 0.0}])
def test_an_unseen_or_missing_covariate_widens_the_range_and_is_noted(method, change):
    data = survey()
    model, new = fitted(data, method, ["x", "kind"], transform="log"), data.assign(**change)
    assert detect(model, new)["y_note"].str.contains("covariate").all()
    assert flagged(model, new) == []
    assert len(flagged(model, new.assign(y=new["y"] * 1e4))) == 120
    assert impute(model, new.assign(y=np.nan))["y"].sum() == pytest.approx(data["y"].sum(), rel=0.1)


@regressions
def test_thousands_of_levels_and_an_id_as_covariates(method):
    data = survey(10_000).assign(firm=lambda frame: frame["id"])
    data["area"] = [f"a{i % 5000}" for i in range(10_000)]
    data.loc[9, "y"] *= 100
    model = fitted(data, method, ["x", "area", "firm"])
    assert flagged(model, data) == [9]
    assert "firm was dropped" in " ".join(model.info.notices)


@methods
def test_codes_neither_train_nor_donate_and_an_integer_stays_one_within_bounds(method):
    data = survey().round()
    data.loc[:39, "y"] = np.resize([-9, -8], 40)
    data.loc[0, "x"] = 1e7
    y = {"type": "integer", "maximum": 1e5, "missing_codes": ["-9"], "not_applicable_codes": ["-8"]}
    filled = impute(fitted(data, method, variables={"y": y}), data)
    assert filled["y_status"][:40].tolist() == ["imputed", "not_applicable"] * 20
    assert filled["y"][0] == 1e5
    assert (filled["y"][2:40:2] % 1 == 0).all()
    np.testing.assert_allclose(filled["y"][2:40:2], 2.2 * data["x"][2:40:2], rtol=0.15)


@methods
def test_last_period_sharpens_the_edit_and_a_birth_does_without_it(method):
    random = np.random.default_rng(2)
    data = survey(400)
    data["last"] = data["y"] * random.lognormal(0, 0.4, 400)
    data["y"] = data["last"] * random.lognormal(0.05, 0.02, 400)
    true = data["y"].copy()
    data.loc[:49, "last"] = np.nan
    data.loc[[0, 60], "y"] *= [1000, 2]
    plain, panel = (fitted(data, method, variables=v) for v in (None, {"y": {"previous": "last"}}))
    assert (flagged(plain, data), flagged(panel, data)) == ([0], [0, 60])
    gaps = data.assign(y=np.nan)
    errors = [np.abs(np.log(impute(model, gaps)["y"] / true)) for model in (plain, panel)]
    assert errors[1][50:].mean() < errors[0][50:].mean() / 10
    np.testing.assert_allclose(errors[1][:50], errors[0][:50])
