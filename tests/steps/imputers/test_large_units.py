"""A large unit's amount follows its size, and its percentage stays a percentage."""

import numpy as np
import pandas as pd
import pytest

from tests.support import fit, impute, spec_for

COUNT = 400


def draws(name, sizes, values, new_sizes):
    frame = pd.DataFrame({"id": np.arange(COUNT).astype(str), "size": sizes, name: values})
    step = {"targets": [name], "covariates": ["size"], "imputation": "draw"}
    new = pd.DataFrame({"size": np.repeat(new_sizes, 30), name: np.nan})
    new["id"] = [f"new{row}" for row in new.index]
    return impute(fit(spec_for(frame, step), frame), new)[name]


def rising_parts(middle):
    random = np.random.default_rng(0)
    sizes = random.lognormal(0, 1, COUNT)
    odds = sizes * np.exp(middle + random.normal(0, 0.5, COUNT))
    return sizes, odds / (1 + odds)


@pytest.mark.parametrize(
    ("name", "end"), [("export_pct", 100), ("Exports (%)", 100), ("webShare", 1), ("hours", 24)]
)
def test_what_is_named_as_a_part_stays_within_the_whole_for_any_size(name, end):
    sizes, parts = rising_parts(-1.5)
    made = draws(name, sizes, (end * parts).round(3), sizes.max() * np.array([1, 3, 10]))
    assert 0.5 * end < made.mean() and made.max() <= end


def test_answers_that_crowd_against_100_need_no_such_name():
    sizes, parts = rising_parts(0.5)
    assert 90 < draws("q7", sizes, (100 * parts).round(2), [sizes.max()]).max() <= 100


@pytest.mark.parametrize("skewed", [False, True])
def test_an_amount_that_is_under_100_by_chance_still_follows_the_size(skewed):
    random = np.random.default_rng(0)
    sizes = random.lognormal(0, 1, COUNT) if skewed else random.uniform(10, 80, COUNT)
    staff = sizes * random.lognormal(0, 0.1, COUNT)
    sizes, staff = sizes * 97 / staff.max(), staff * 97 / staff.max()
    assert draws("staff", sizes, staff.round(1), [600]).mean() == pytest.approx(600, rel=0.2)
