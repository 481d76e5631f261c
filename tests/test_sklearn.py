"""The scikit-learn transformer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import emendo
from emendo.sklearn import Imputer
from tests.support import load


@pytest.fixture
def persons():
    random = np.random.default_rng(1)
    age = random.integers(18, 90, 300)
    bands = pd.cut(age, [0, 40, 65, 99], labels=["young", "middle", "old"])
    true = pd.DataFrame(
        {
            "age": pd.array(age, "Int64"),
            "income": 100 + age + random.normal(0, 2, 300),
            "band": bands,
            "work": np.where(age < 65, "employed", "retired"),
            "work_status": pd.array(age < 65, "boolean"),
            "born": pd.Timestamp("2020-01-01") - pd.to_timedelta(age * 365, "D"),
        }
    ).set_axis(random.permutation(300))
    return true, true.mask(random.random(true.shape) < 0.1)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_it_passes_the_checks_of_scikit_learn():
    check_estimator(Imputer())


def test_a_frame_keeps_its_answers_and_types_and_nothing_is_stored(persons, tmp_path, monkeypatch):
    monkeypatch.setenv("EMENDO_STORE", str(tmp_path / "store.db"))
    monkeypatch.chdir(tmp_path)
    true, raw = persons
    imputer = Imputer().fit(raw)
    filled = imputer.transform(raw)
    assert filled.notna().all().all() and not list(tmp_path.iterdir())
    pd.testing.assert_frame_equal(filled.mask(raw.isna()), raw)
    assert (filled.age - true.age)[raw.age.isna()].abs().mean() < 4
    for name in ("band", "work", "work_status"):
        assert (filled[name] == true[name])[raw[name].isna()].mean() > 0.85
    restored = pickle.loads(pickle.dumps(imputer))
    pd.testing.assert_frame_equal(restored.transform(raw[::-7]), filled[::-7])


@pytest.mark.full
def test_in_a_pipeline_it_predicts_better_than_filling_in_the_mean():
    random = np.random.default_rng(2)
    true = random.normal(size=(200, 1)) + random.normal(0, 0.3, (200, 3))
    raw = np.where(random.random(true.shape) < 0.25, np.nan, true)
    ours, plain = (
        cross_val_score(make_pipeline(each, LinearRegression()), raw, true.sum(axis=1), cv=2).mean()
        for each in (Imputer(), SimpleImputer())
    )
    assert 1 - ours < 0.6 * (1 - plain)


def test_with_a_spec_it_gives_what_the_client_gives(tmp_path):
    raw, items = load("utilities-raw").head(400), ["residential", "total"]
    spec = {
        "name": "m",
        "id": "id",
        "variables": {name: {"type": "number"} for name in (*items, "register")},
        "steps": [{"targets": items, "covariates": ["register"], "imputation": "donor"}],
    }
    with emendo.local(str(tmp_path / "store.db")) as client:
        client.fit(spec, raw)
        expected = client.impute("m", raw, replace_flagged=True).table[raw.columns]
    filled = Imputer(spec, replace_flagged=True).fit_transform(raw)
    pd.testing.assert_frame_equal(filled, expected)
    assert (filled.total != raw.total)[raw.total.notna()].any()


def test_draws_follow_the_random_state(persons):
    raw = persons[1][["age", "income"]]
    first, again, other = (
        Imputer(imputation="draw", random_state=seed).fit_transform(raw) for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)
    assert set(first.income) == set(raw.income.dropna())


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"imputation": "mean"}, {"a": [1.0]}, "imputation is 'mean'"),
        ({"spec": {}, "imputation": "draw"}, {"a": [1.0]}, "no effect with a spec"),
        ({}, {"a": [1.0, 2.0], "b": [np.nan] * 2}, "no value to learn from in b"),
        ({}, {"a": [1.0, np.inf]}, "row 2, a"),
    ],
)
def test_bad_input_is_a_value_error_that_names_its_cause(options, columns, message):
    with pytest.raises(ValueError, match=message):
        Imputer(**options).fit(pd.DataFrame(columns))
