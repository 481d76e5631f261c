"""Whatever the method, a fit learns nothing from emendo's own imputations."""

import numpy as np
import pandas as pd
import pytest

from tests.editing.surveys import written_back
from tests.steps.imputers.firms import PREVIOUS, firms, with_gaps
from tests.support import fit, impute, spec_for


@pytest.mark.parametrize(
    ("target", "method", "imputation"),
    [
        ("y", "robust_tree", "mean"),
        ("y", "robust_tree", "nearest_neighbour"),
        ("y", "robust_regression", "regression"),
        ("y", "forward_search", "predictive_mean_matching"),
        ("y", "hidiroglou_berthelot", "ratio"),
        ("y", "hidiroglou_berthelot", "historic"),
        ("region", "classification_tree", "frequency"),
        ("region", "classification_tree", "nearest_neighbour"),
        ("region", "hot_deck", "sequential"),
    ],
)
def test_a_fit_on_its_own_output_imputes_as_before(target, method, imputation):
    raw = firms(150)
    raw["y"] *= np.select([raw.index % 23 == 1, raw.index % 7 == 2], [1000, 0], 1)
    raw = with_gaps(raw, columns=[target])
    step = {"targets": [target], "covariates": ["x"], method: {}, "imputation": imputation}
    spec = spec_for(raw, step, variables=PREVIOUS)
    first = written_back(raw, impute(fit(spec, raw), raw, replace_flagged=True))
    assert set(first[f"{target}_status"][::5]) == {"imputed"}
    again = written_back(first, impute(fit(spec, first), first, replace_flagged=True))
    pd.testing.assert_frame_equal(again, first)
