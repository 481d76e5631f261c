import numpy as np
import pandas as pd
import pytest

from emendo.editing.batch import batches
from emendo.editing.batch.runner import Runner
from emendo_client.errors import InvalidValue
from tests.support import fit, frame_of, spec_for, table_of

RANDOM = np.random.default_rng(3)
FRAME = pd.DataFrame({"home": RANDOM.integers(120, size=300).astype(str), "y": RANDOM.random(300)})
FRAME.loc[::7, "y"] = np.nan
STEP = {"targets": ["y"], "rules_only": {}, "imputation": "mean"}


@pytest.fixture(params=[{}, {"group": "home"}], ids=["records", "households"])
def model(request, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CELLS", 1)
    return fit(spec_for(FRAME, STEP, **request.param), FRAME)


def chunks(frame, size):
    return (table_of(frame[start : start + size]) for start in range(0, len(frame), size))


def test_how_a_table_is_cut_changes_no_cell_and_no_digit_of_a_total(model):
    totals = []
    for size in (300, 37):
        runner = Runner(model, chunks(FRAME, size))
        edited = frame_of(runner.gathered(runner.impute()))
        np.testing.assert_allclose(edited["y"], FRAME["y"].fillna(FRAME["y"].mean()))
        totals.append(runner.notices.totals.result())
    assert totals[0] == totals[1]


def test_each_record_is_decoded_once(model, monkeypatch):
    decoded, read = [], batches.read_records
    monkeypatch.setattr(batches, "read_records", lambda *a: decoded.append(len(a[1])) or read(*a))
    runner = Runner(model, chunks(FRAME, 37))
    assert len(runner.gathered(runner.impute())) == sum(decoded) == 300


def test_a_bad_last_row_is_refused_before_any_result(model):
    spoilt = FRAME.assign(y=[*FRAME["y"][:-1], "ten"])
    with pytest.raises(InvalidValue, match='row 300, y: "ten"'):
        Runner(model, chunks(spoilt, 37))


def test_a_notice_says_how_many_values_and_of_which_variable():
    frame = FRAME.assign(y=np.where(FRAME.index < 2, -1.0, FRAME["y"].fillna(0.5)))
    model = fit(spec_for(frame, STEP, variables={"y": {"minimum": 0}}), frame)
    runner = Runner(model, chunks(frame, 300))
    runner.gathered(runner.detect())
    assert runner.notices.result() == ["2 values were outside the bounds or the code list: y 2."]
