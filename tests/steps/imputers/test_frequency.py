import numpy as np
import pytest

from emendo.editing.batch import batches
from tests.steps.categories.persons import capture, file_of, model_of
from tests.support import impute

RESPONDENTS = ["a"] * 90 + ["b"] * 10 + ["a"] * 20 + ["b"] * 50 + ["c"] * 30
FRAME = file_of(x=[0] * 100 + [1] * 100 + [0, 1] * 255, y=RESPONDENTS + [None] * 510)


def test_each_leaf_gets_its_shares_to_within_one_record():
    filled = impute(model_of(FRAME, "y", "x", "frequency"), FRAME)[200:]
    counts = filled["y"].groupby(FRAME["x"]).value_counts().sort_index()
    assert counts.tolist() == pytest.approx(255 * np.array([0.9, 0.1, 0.2, 0.5, 0.3]), abs=0.99)


def test_the_size_of_the_batches_does_not_matter(monkeypatch):
    model = model_of(FRAME, "y", "x", "frequency")
    whole = impute(model, FRAME)
    monkeypatch.setattr(batches, "BATCH_CELLS", 1)
    assert impute(model, FRAME).equals(whole)


def test_one_record_gets_the_draw_of_probability():
    models = [model_of(FRAME, "y", "x", method) for method in ("frequency", "probability")]
    drawn = [
        [capture(model, id=str(i), x=1, y=None)["y"].suggested.string_value for i in range(30)]
        for model in models
    ]
    assert drawn[0] == drawn[1]
    assert set(drawn[0]) == {"a", "b", "c"}
