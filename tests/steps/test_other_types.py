"""Dates and multiple-choice answers in steps."""

import numpy as np
import pandas as pd
import pytest

from emendo_client.errors import InvalidSpec
from tests import support
from tests.interviews import edit, records_of

TYPES = {"hired": {"type": "date"}, "uses": {"type": "multiple", "levels": ["a", "b", "c"]}}


def staff():
    """Pay falls by 1 for every 10 days that someone was hired later."""
    random = np.random.default_rng(0)
    days = random.integers(0, 2000, 200)
    hired = (np.datetime64("2015-01-01") + days).astype(str)
    pay = 400 - days / 10 + random.normal(0, 2, 200)
    uses = np.where(days < 1000, "a", "a b")
    return pd.DataFrame({"id": range(200), "hired": hired, "pay": pay, "uses": uses})


def fitted(frame, step):
    return support.fit(support.spec_for(frame, step, variables=TYPES), frame)


@pytest.mark.parametrize("imputation", ["nearest_neighbour", "regression", "draw"])
def test_a_date_is_imputed_alike_in_a_file_and_in_an_interview(imputation):
    true = staff()
    frame = true.assign(hired=true.hired.mask(true.id < 20))
    step = {"targets": ["hired"], "covariates": ["pay"], "rules_only": {}, "imputation": imputation}
    model = fitted(frame, step)
    hired = support.impute(model, frame).hired[:20]
    assert (pd.to_datetime(hired) - pd.to_datetime(true.hired[:20])).abs().mean().days < 100
    replies = [edit(model, record)["fields"]["hired"] for record in records_of(frame[:20])]
    assert [field["suggested"] for field in replies] == list(hired)


@pytest.mark.parametrize("step", [{"automatic": {}}, {"rules_only": {}, "imputation": "ratio"}])
def test_a_method_for_amounts_refuses_a_date(step):
    with pytest.raises(InvalidSpec, match='"hired"'):
        fitted(staff(), {"targets": ["hired"], "covariates": ["pay"], **step})


def test_the_joint_model_imputes_dates_and_choices_and_keeps_true_dates():
    true = staff()
    frame = true.assign(hired=true.hired.mask(true.id < 20), uses=true.uses.mask(true.id > 179))
    model = fitted(frame, {"targets": ["hired", "pay", "uses"]})
    edited = support.impute(model, frame, replace_flagged=True)
    assert (pd.to_datetime(edited.hired) - pd.to_datetime(true.hired))[:20].abs().mean().days < 100
    assert (edited.uses == true.uses)[180:].mean() > 0.8
    assert list(edited.hired[20:]) == list(frame.hired[20:])


def test_a_tree_takes_a_new_combination_as_an_unknown_covariate():
    frame = staff().assign(grade=lambda f: np.where(f.uses == "a", "old", "new"))
    model = fitted(frame, {"targets": ["grade"], "covariates": ["uses"]})
    new, unknown, first = (
        list(support.impute(model, frame.assign(uses=uses, grade=None)).grade)
        for uses in ("c", None, "a")
    )
    assert new == unknown != first
