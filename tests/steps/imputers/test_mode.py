import pytest

from tests.steps.categories.persons import file_of, model_of
from tests.support import impute

FRAME = file_of(x=[0] * 100 + [1] * 100 + [0, 1], y=[*"a" * 70, *"b" * 30, *"a" * 100, None, None])


def priors(a, b):
    return [{"code": "a", "probability": a}, {"code": "b", "probability": b}]


def missing_b_costs(cost):
    return [{"true_code": "b", "imputed_code": "a", "cost": cost}]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "aa"),
        ({"priors": "equal"}, "ba"),
        ({"given_priors": priors(0.72, 0.28)}, "aa"),  # b wins from 7 / 24 on
        ({"given_priors": priors(0.70, 0.30)}, "ba"),
        ({"costs": missing_b_costs(2.3)}, "aa"),  # and from 7 / 3 on
        ({"costs": missing_b_costs(2.4)}, "ba"),
    ],
)
def test_priors_and_costs_move_the_mode(options, expected):
    model = model_of(FRAME, "y", "x", "mode", pruning="none", **options)
    assert "".join(impute(model, FRAME)["y"][200:]) == expected


def test_a_tie_falls_at_random():
    frame = file_of(y=[*"aabbc"] + [None] * 1000)
    shares = impute(model_of(frame, "y", "", "mode"), frame)["y"][5:].value_counts(normalize=True)
    assert shares.to_dict() == pytest.approx({"a": 0.5, "b": 0.5}, abs=0.05)


def test_the_mode_of_a_part_sums_over_the_parts_that_are_not_filled():
    frame = file_of(a=[*"xxxyyyy", None], b=[*"pppqqrr", "p"])
    model = model_of(frame, "a b", "", "mode", condition_on_reported=False)
    assert impute(model, frame)["a"][7] == "y"
