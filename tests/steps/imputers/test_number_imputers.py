"""What every imputer for numbers must do."""

import numpy as np
import pandas as pd
import pytest

from emendo.steps import registry
from emendo_client.errors import InvalidSpec
from tests import support
from tests.steps.imputers.firms import PREVIOUS, fill, firms, fit, with_gaps, with_ids

NUMBER_IMPUTATIONS = registry.imputations_of("robust_tree")
EACH = [
    *((name, None) for name in NUMBER_IMPUTATIONS),
    *(
        (name, {"residual": residual})
        for name in ("ratio", "regression", "historic")
        for residual in ("normal", "observed")
    ),
]


@pytest.mark.parametrize(("imputation", "options"), EACH)
def test_gaps_in_a_constant_become_that_constant(imputation, options):
    frame = with_gaps(with_ids(x=[2.0] * 20, last=7.0, y=7.0))
    assert set(fill(frame, imputation, options, variables=PREVIOUS).y) == {7}


@pytest.mark.parametrize("imputation", NUMBER_IMPUTATIONS)
def test_codes_for_missing_and_not_applicable_never_train(imputation):
    frame = with_ids(x=2.0, last=40.0, y=[40] * 6 + [-9] * 8 + [-8] * 8)
    codes = {"previous": "last", "missing_codes": ["-9"], "not_applicable_codes": ["-8"]}
    filled = fill(frame, imputation, variables={"y": codes})
    assert filled.y[:14].tolist() == [40] * 14
    assert set(filled.y_status[14:]) == {"not_applicable"}


@pytest.mark.parametrize("imputation", NUMBER_IMPUTATIONS)
def test_a_question_without_data_is_left_unresolved(imputation):
    frame = firms(20).assign(y=np.nan, last=np.nan)
    variables = {"y": {"previous": "last", "allow_empty": True}}
    assert set(fill(frame, imputation, variables=variables).y_status) == {"unresolved"}


@pytest.mark.parametrize("imputation", NUMBER_IMPUTATIONS)
def test_a_class_without_respondents_is_served_by_the_wider_one(imputation):
    frame = firms(60)
    frame.loc[:11, ["region", "y"]] = "E", np.nan
    filled = fill(frame, imputation, variables=PREVIOUS, covariates=["x"], by=["region"])
    assert set(filled.y_status[:12]) == {"imputed"}


@pytest.mark.parametrize("imputation", sorted(set(NUMBER_IMPUTATIONS) - {"donor", "historic"}))
def test_the_last_period_lowers_the_error_on_a_panel_and_births_are_served(imputation):
    true = firms(600)
    frame = with_gaps(true)
    frame.loc[frame.index[::35], "last"] = np.nan

    def error(variables):
        filled = fill(frame, imputation, variables=variables).y.to_numpy()
        return np.abs(np.log(filled / true.y.to_numpy())).mean()

    assert error(PREVIOUS) < 0.7 * error(None)


@pytest.mark.parametrize("imputation", sorted(set(NUMBER_IMPUTATIONS) - {"historic"}))
def test_imputed_total_is_near_the_truth_when_many_answers_are_zero(imputation):
    true = firms(3000, seed=3)
    true.loc[np.random.default_rng(3).random(3000) < 0.4, "y"] = 0.0
    filled = fill(with_gaps(true, every=2), imputation)
    assert filled.y[::2].sum() == pytest.approx(true.y[::2].sum(), rel=0.15)


@pytest.mark.parametrize("imputation", ["mean", "donor"])
def test_mean_and_donor_work_with_another_method(imputation):
    frame = with_gaps(firms(60))
    frame.loc[1, "y"] *= 1e6
    filled = fill(frame, imputation, robust_regression={})
    pd.testing.assert_series_equal(filled.y[::5] < 1e5, frame.y[::5].isna())


@pytest.mark.parametrize(
    ("imputation", "options", "message"),
    [
        ("mean", {"residual": "normal"}, 'residual: It has no effect with imputation = "mean"'),
        ("donor", {"neighbours": 3}, "neighbours: It has no effect"),
        ("donor", {"linked": ["y", "z"]}, '"z" is not a target'),
        ("donor", {"linked": ["y"]}, "two or more targets"),
        ("donor", {"max_donor_uses": 0}, "max_donor_uses: 0 is not allowed"),
        ("ratio", {"residual": "normale"}, 'Did you mean "normal"'),
        ("regression", {"use_previous": False}, "unless a target has `previous`"),
        ("historic", None, "Give y a `previous` column"),
        ("nearest_neighbour", {"neighbours": 0}, "neighbours: 0 is not allowed"),
    ],
)
def test_a_wrong_or_idle_option_is_refused_by_name(imputation, options, message):
    with pytest.raises(InvalidSpec, match=message):
        fit(firms(20), imputation, options)


@pytest.mark.parametrize("imputation", ["donor", "nearest_neighbour", "predictive_mean_matching"])
@pytest.mark.parametrize("donors", [[40], [40, 41], [40, 41, 42]])
def test_a_class_with_a_donor_or_two_uses_them(imputation, donors):
    frame = firms(100)
    frame.loc[:7, ["region", "x"]] = "E", 15.0
    frame.loc[:7, "y"] = donors + [np.nan] * (8 - len(donors))
    assert set(fill(frame, imputation, covariates=["x"], by=["region"]).y[:8]) <= set(donors)


@pytest.mark.parametrize("imputation", ["nearest_neighbour", "donor", "mean"])
def test_a_record_donates_for_the_sections_in_which_it_is_sound(imputation):
    random, sections = np.random.default_rng(0), range(40)
    size, columns = random.lognormal(5, 1, 200), {}
    for k in sections:
        part, rest = (size * random.lognormal(0, 0.1, (2, 200))).round()
        columns |= {f"part{k}": part, f"all{k}": part + rest}
        # Every record fails four of the rules, with a part that no donor may pass on.
        columns[f"part{k}"] = np.where(np.arange(200) % 10 == k % 10, 1e9, part)
    true = with_ids(**columns)
    rules = [{"check": f"part{k} <= all{k}"} for k in sections]
    step = {"targets": list(columns), "rules_only": {}, "imputation": imputation}
    model = support.fit(support.spec_for(true, step, rules=rules), true)
    new = true.assign(id="new " + true.id).replace(1e9, np.nan)
    new.loc[0, list(columns)] = np.nan
    filled = support.impute(model, new)
    assert (
        filled[list(columns)].notna().all(axis=None) and filled[list(columns)].max(axis=None) < 1e6
    )
    if imputation != "mean":
        assert filled.filter(like="_donor").stack().nunique() > 100
