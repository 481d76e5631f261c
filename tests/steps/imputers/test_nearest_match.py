import numpy as np

from tests.steps.categories.persons import blanked, capture, file_of, model_of, workers
from tests.support import impute


def test_without_a_tree_the_donor_has_the_fewest_mismatches_and_gives_every_missing_target():
    frame = blanked(workers(300), work=0.3)
    frame["transport"] = frame["transport"].mask(frame["work"].isna())
    model = model_of(frame, "work transport", "age region", "nearest_neighbour", leaves=1)
    filled, donors = impute(model, frame), frame.dropna().set_index("id")
    for row in np.flatnonzero(frame["work"].isna()):
        mismatches = (donors[["age", "region"]] != frame.loc[row, ["age", "region"]]).sum(axis=1)
        donor = filled["work_donor"][row]
        assert mismatches[donor] == mismatches.min()
        assert filled["transport_donor"][row] == donor
        assert filled["transport"][row] == donors["transport"][donor]


def test_a_continuous_covariate_is_matched_by_its_band():
    income = np.linspace(0, 1, 1000)
    frame = blanked(file_of(income=income, y=np.where(income < 0.5, "a", "b")), y=0.2)
    filled = impute(model_of(frame, "y", "income", "nearest_neighbour", leaves=1), frame)
    assert ((filled["y"] == "a") == (income < 0.5)).mean() > 0.99


def test_a_record_is_never_its_own_donor():
    model = model_of(file_of(x=[*"abb"], y=[*"pqq"]), "y", "x", "nearest_neighbour")
    assert capture(model, id="other", x="a", y=None)["y"].donor == "p0"
    assert capture(model, id="p0", x="a", y=None)["y"].donor in ("p1", "p2")
