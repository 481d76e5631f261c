import json

import numpy as np
import pytest

from tests.steps.categories.persons import details, file_of, model_of


def conditions(model):
    return [node["condition"] for node in details(model)["trees"][0]["nodes"]]


def test_an_ordinal_is_cut_in_the_order_of_its_levels():
    frame = file_of(grade=["low", "middle", "high"] * 20, y=["a", "a", "b"] * 20)
    spec = {"variables": {"grade": {"type": "ordinal", "levels": ["low", "middle", "high"]}}}
    assert conditions(model_of(frame, "y", "grade", spec=spec)) == [
        "all records",
        "grade is at most middle",
        "grade is at least high",
    ]


def test_a_subset_names_its_codes_and_not_applicable_is_one_of_them():
    frame = file_of(trade=["cook", "-8", "smith"] * 20, y=["a", "a", "b"] * 20)
    spec = {"variables": {"trade": {"not_applicable_codes": ["-8"]}}}
    assert set(conditions(model_of(frame, "y", "trade", spec=spec))[1:]) == {
        "trade is one of cook, not applicable",
        "trade is smith",
    }


def test_a_linear_combination_is_written_out():
    a, b = np.random.default_rng(1).normal(size=(2, 300))
    frame = file_of(a=a, b=b, y=np.where(a > b, "p", "q"))
    words = conditions(model_of(frame, "y", "a b", linear_combinations=True, leaves=2))[1]
    assert " * a " in words
    assert " * b < " in words


def test_misclassification_is_given_by_size_and_by_code():
    frame = file_of(x=[0] * 40 + [1] * 20, y=["a"] * 36 + ["b"] * 24)
    root, split = details(model_of(frame, "y", "x"))["trees"][0]["sizes"]
    assert (root["leaves"], root["misclassified"]) == (1, 0.4)
    assert root["misclassified_by_code"] == {"a": 0, "b": 1}
    assert split["held_out_misclassified"] == pytest.approx(4 / 60, rel=1e-5)
    assert split["misclassified_by_code"] == pytest.approx({"a": 0, "b": 4 / 24}, rel=1e-5)


def test_many_large_trees_are_cut_short():
    random = np.random.default_rng(1)
    codes = {name: random.choice([name * 40 + c for c in "wxyz"], 1500) for name in "abcdef"}
    frame = file_of(x=random.random(1500), **codes)
    model = model_of(frame, "a b c d e f", "x", several_targets="separate", pruning="none")
    assert 50_000 < len(json.dumps(details(model))) < 200_000
