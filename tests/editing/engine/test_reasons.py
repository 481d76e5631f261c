"""A reason describes the change that was made, also where a rule overrides a correction."""

from functools import cache

import numpy as np
import pandas as pd

from tests.editing.surveys import firms
from tests.interviews import edit, records_of
from tests.support import detect, fit, impute, spec_for


@cache
def model_of(check):
    """The method knows nothing of a rule that is no plain sum, so its corrections may break it."""
    frame = firms(1000)
    frame.loc[::40, "goods"] *= 100
    step = {"targets": ["goods", "services"], "covariates": ["size"]}
    return fit(spec_for(frame, step, rules=[{"check": check}]), frame)


def outcome(model, goods, services, sales):
    """Return the edited value of `goods` and its reason, which capture and the file share."""
    cells = {"size": 60, "region": "N", "goods": goods, "services": services, "sales": sales}
    frame = pd.DataFrame([{"id": "new", **cells}])
    value, reason = impute(model, frame, True)["goods"][0], detect(model, frame)["goods_reason"][0]
    field = edit(model, records_of(frame)[0])["fields"]["goods"]
    assert (field["suggested"], field["reason"]) == (value, reason)
    return value, reason


def test_a_correction_that_stands_keeps_its_reason():
    model = model_of("if size > 0 then goods + services == sales")
    assert outcome(model, 30_000, 310, 610) == (300, "power_of_ten")


def test_a_correction_that_a_sum_refines_keeps_its_reason():
    model = model_of("if size > 0 then goods + services == sales")
    assert outcome(model, 30_000, 310, 612) == (302, "power_of_ten")


def test_a_value_that_a_rule_forces_instead_is_put_down_to_the_rule():
    model = model_of("if size > 0 then goods + services == sales")
    assert outcome(model, 30_000, 310, 520) == (210, "failed_rule")


def test_a_correction_that_a_rule_forbids_is_not_claimed():
    value, reason = outcome(model_of("goods >= services"), 3000, 420, 3420)
    assert reason == "too_high" and not np.isclose(value, 300) and 420 <= value < 3000
