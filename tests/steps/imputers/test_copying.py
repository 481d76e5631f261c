"""The imputers that copy a donor's values."""

import numpy as np
import pandas as pd
import pytest

from emendo.editing.batch import runner as tables
from emendo.editing.batch.batches import CheckedTable
from tests import support
from tests.steps.imputers.firms import fill, firms, fit, with_gaps, with_ids

each_imputer = pytest.mark.parametrize(
    "imputation", ["donor", "nearest_neighbour", "predictive_mean_matching"]
)


@each_imputer
def test_a_value_is_that_of_the_named_unflagged_donor(imputation):
    frame = with_gaps(firms(200))
    frame.loc[1::10, "y"] *= 1e5
    filled = fill(frame, imputation, transform="log")[::5]
    assert filled.y.tolist() == frame.set_index("id").y[filled.y_donor].tolist()
    assert not set(filled.y_donor) & set(frame.id[1::10])


@each_imputer
def test_the_only_donor_gives_its_value(imputation):
    assert set(fill(with_ids(x=range(4), y=[40, None, None, None]), imputation).y) == {40}


@pytest.mark.parametrize("imputation", ["donor", "nearest_neighbour"])
def test_a_class_with_one_donor_uses_it(imputation):
    frame = with_ids(region=["N"] * 20 + ["S"] * 3, y=[*range(30, 50), 40, None, None])
    assert (
        fill(frame, imputation, covariates=[], by=["region"]).y_donor[21:].tolist() == ["r20"] * 2
    )


@each_imputer
def test_a_record_is_never_its_own_donor(imputation):
    frame = firms(60)
    filled = support.impute(fit(frame, imputation), frame.assign(y=np.nan))
    assert filled.y_donor.notna().all()
    assert (filled.y_donor != frame.id).all()


@each_imputer
def test_linked_targets_come_from_one_donor_who_has_both(imputation):
    frame = with_gaps(with_gaps(firms(200), 4, ["y", "last"]), 3, ["last"])
    filled = fill(frame, imputation, {"linked": ["y", "last"]}, targets=["last", "y"])
    assert filled[["y", "last"]].notna().all(axis=None)
    assert filled.y_donor[::4].tolist() == filled.last_donor[::4].tolist()


@each_imputer
def test_donors_are_drawn_by_design_weight(imputation):
    model = fit(with_ids(y=[10, 11, 12], w=[1, 1, 2]), imputation, weight="w")
    filled = support.impute(model, with_ids(y=[np.nan] * 2000, w=1))
    assert (filled.y == 12).mean() == pytest.approx(0.5, abs=0.04)


@each_imputer
def test_a_limit_on_reuse_holds_until_the_donors_run_out(imputation):
    frame = with_ids(x=range(70), y=[*range(100, 120), *[None] * 50])
    filled = fill(frame, imputation, {"max_donor_uses": 2})
    assert filled.y_donor.value_counts().tolist() == [2] * 20
    assert filled.y_status[20:].tolist() == ["imputed"] * 40 + ["unresolved"] * 10


@each_imputer
def test_a_limit_on_reuse_spans_the_chunks_of_a_file(imputation):
    frame = with_gaps(firms(120), every=2)
    model = fit(frame, imputation, {"max_donor_uses": 1})
    file = CheckedTable(
        model, [support.table_of(frame[start : start + 7]) for start in range(0, 120, 7)]
    )
    column = model.schema.positions["y"]
    values = [sheets[0].values[:, column] for _, sheets in tables.completed(model, file)]
    np.testing.assert_array_equal(np.concatenate(values), support.impute(model, frame).y)


def test_a_donor_comes_from_the_records_leaf():
    frame = with_gaps(with_ids(x=range(40), y=[*range(10, 32), *range(510, 528)]))
    options = {"threshold": 0.1, "max_leaves": 2}
    filled = fill(frame, "donor", robust_tree=options, transform="none")
    assert (filled.y > 500).tolist() == [False] * 22 + [True] * 18


def test_the_nearest_neighbour_matches_on_the_reported_targets():
    frame = with_ids(y=[10, 20, 30, 40, None, None], z=[1.0, 2, 3, 4, 3.1, 0.9])
    assert fill(frame, "nearest_neighbour", targets=["y", "z"]).y[4:].tolist() == [30, 10]


def test_the_nearest_neighbour_does_not_depend_on_units():
    frame = with_gaps(firms(100))
    first, second = (
        fill(own, "nearest_neighbour", covariates=["x", "last"], transform="none")
        for own in (frame, frame.assign(x=frame.x * 1024))
    )
    pd.testing.assert_frame_equal(first, second)


def test_mean_matching_ignores_a_covariate_that_predicts_nothing():
    frame = with_ids(x=np.arange(41.0), z=np.arange(41) * 17 % 41, y=np.arange(41) * 2.0 + 100)
    frame.loc[20, ["x", "y"]] = 30.2, np.nan
    options = {"neighbours": 1}
    assert fill(frame, "predictive_mean_matching", options, covariates=["z", "x"]).y[20] == 160
