import numpy as np
import pandas as pd
import pytest

from tests.interviews import edit
from tests.support import detect, fit, impute, spec_for

ROWS = 600
NUMBERS = ["age", "partner", "eldest", "married_for", "hours"]
TARGETS = [*NUMBERS, "retired"]
SWAPPED, ARBITRARY, CODE = 5, 6, 7  # rows


def couples():
    """Four answers move together. Hours fall and then rise with them, which the editor misses."""
    random = np.random.default_rng(0)
    age = random.integers(40, 80, ROWS) * 1.0
    age[[SWAPPED, ARBITRARY, CODE]] = 62, 75, 42
    frame = pd.DataFrame({"age": age, "hours": 20 + 2 * abs(age - 60) + random.normal(0, 2, ROWS)})
    frame.loc[SWAPPED, "hours"] = 25
    for name, less in (("partner", 1), ("eldest", 28), ("married_for", 26)):
        frame[name] = age - less + random.normal(0, 2, ROWS)
    retired = np.where(age + random.normal(0, 2, ROWS) > 64, "yes", "no")
    return frame.round().assign(retired=retired, id=np.arange(ROWS).astype(str))


def mistyped(true):
    """Give 1% of the numbers a digit more, and 1% another record's value."""
    random, raw = np.random.default_rng(1), true.copy()
    for name in NUMBERS:
        chance = np.where(true.index > CODE, random.random(ROWS), 1)
        raw.loc[chance < 0.02, name] = true[name] * 10 + 3
        raw.loc[chance < 0.01, name] = pd.Series(random.permutation(true[name]))
    raw.loc[SWAPPED, "hours"], raw.loc[ARBITRARY, "partner"] = 52, 45
    raw.loc[CODE, "retired"] = "yes"
    return raw


TRUE = couples()
RAW = mistyped(TRUE)


def fitted(frame):
    return fit(spec_for(frame, {"targets": TARGETS}), frame)


def flags(model, frame):
    return detect(model, frame)[[f"{name}_flag" for name in TARGETS]].set_axis(TARGETS, axis=1) == 1


@pytest.fixture(scope="module")
def model():
    return fitted(RAW)


def test_a_slip_within_the_items_range_is_flagged_and_its_records_other_answers_are_not(model):
    found = flags(model, RAW)
    for row, name in ((SWAPPED, "hours"), (ARBITRARY, "partner"), (CODE, "retired")):
        assert found.columns[found.loc[row]].tolist() == [name]


def test_nearly_all_flags_are_errors_and_nearly_all_large_errors_are_flagged(model):
    found, errors = flags(model, RAW)[NUMBERS], (RAW[NUMBERS] - TRUE[NUMBERS]).abs()
    assert (errors.to_numpy()[found] > 0).mean() > 0.9
    assert found.to_numpy()[errors > 20].mean() > 0.9


def test_swapped_digits_are_restored_and_a_code_is_only_queried(model):
    edited = impute(model, RAW, replace_flagged=True)
    assert (edited["hours"][SWAPPED], edited["retired"][CODE]) == (25, "yes")
    assert detect(model, RAW)["retired_reason"][CODE] == "unlikely_code"


def test_capture_judges_a_record_as_the_file_does_whatever_its_id(model):
    record = RAW.loc[SWAPPED].to_dict() | {"id": "new"}
    score = edit(model, record)["fields"]["hours"]["score"]
    assert score == pytest.approx(detect(model, RAW)["hours_score"][SWAPPED])


def test_a_confirmed_answer_is_not_flagged(model):
    assert not flags(model, RAW.assign(hours_status="confirmed"))["hours"].any()


def test_the_rate_of_slips_is_learnt_and_a_file_without_any_is_left_alone(model):
    clean = fitted(TRUE)
    rates = [each.info.steps[0].details["rates"]["age"]["slips"] for each in (model, clean)]
    assert rates[0] == pytest.approx(0.02, abs=0.01) and rates[1] < 0.002
    assert not flags(clean, TRUE)[NUMBERS].any(axis=None)


def test_common_patterns_of_codes_are_not_flagged_and_a_lone_one_is():
    frame = pd.DataFrame({"home": ["town", "farm"] * 500, "water": ["pipe", "well"] * 500})
    frame = frame.assign(roof=frame["home"].map({"town": "tile", "farm": "tin"}), id=frame.index)
    frame.loc[0, "water"] = "well"
    spec = spec_for(frame, {"targets": ["home", "water", "roof"], "joint": {}})
    found = detect(fit(spec, frame), frame)[["home_flag", "water_flag", "roof_flag"]]
    assert np.argwhere(found.to_numpy()).tolist() == [[0, 1]]


def test_a_rare_code_is_not_flagged_because_no_like_record_has_it():
    frame = pd.DataFrame({"home": ["town", "farm"] * 500, "sewer": "public"})
    frame = frame.assign(roof=frame["home"].map({"town": "tile", "farm": "tin"}), id=frame.index)
    frame.loc[[0, *range(1, 41, 2)], "sewer"] = "none"  # twenty farms, and one house in town
    spec = spec_for(frame, {"targets": ["home", "sewer", "roof"], "joint": {}})
    assert not detect(fit(spec, frame), frame)["sewer_flag"].any()
