from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from emendo_client.errors import InvalidRule, InvalidSpec
from tests import support
from tests.interviews import edit

CHOICES = ["piped", "well", "truck"]
EVERY = [chosen for size in (1, 2, 3) for chosen in combinations(CHOICES, size)]


def fitted(*rules, seen=("piped", "well piped"), steps=(), **options):
    variables = {
        "sources": {"type": "multiple", "levels": CHOICES, **options},
        "n": {"type": "integer", "minimum": 0},
    }
    spec = {"name": "m", "variables": variables, "rules": [{"check": rule} for rule in rules]}
    return support.fit({**spec, "steps": list(steps)}, pd.DataFrame({"sources": seen, "n": 1}))


def test_every_spelling_is_one_answer():
    model = fitted()
    spellings = ["well piped", "piped;well", "piped, well", "well  piped well", ["well", "piped"]]
    replies = [edit(model, {"sources": each})["fields"]["sources"] for each in spellings]
    assert {(field["flagged"], field["suggested"]) for field in replies} == {(False, "piped well")}


def test_an_unknown_choice_is_invalid_and_a_new_combination_is_not():
    model, cells = fitted(), ["piped river", "truck well", "[]", '["piped", 3]', "[[]]"]
    edited = support.detect(model, pd.DataFrame({"sources": cells, "n": 1}))
    assert list(edited.sources_reason) == ["invalid", "", "", "invalid", "invalid"]
    assert edit(model, {"sources": ["piped", "river"]})["fields"]["sources"]["reason"] == "invalid"
    assert edit(model, {"sources": "pipd well"})["fields"]["sources"]["meant"] == "piped well"


def test_choices_may_have_spaces_and_commas():
    levels = ["Piped water", "Well, covered", "Truck"]
    model = fitted(
        levels=levels, seen=["Truck; Well, covered", "Piped water,Truck", "Well, covered"]
    )
    assert model.schema.variables[1].levels == (
        "Well, covered",
        "Piped water;Truck",
        "Well, covered;Truck",
    )


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ('selected(sources, "truck") or n > 1', lambda chosen: "truck" in chosen),
        ('not selected(sources, "well", "truck")', lambda chosen: chosen == ("piped",)),
        ("count_selected(sources) <= 2", lambda chosen: len(chosen) <= 2),
        ('count_selected(sources, "well", "truck") == n', lambda c: len({*c} - {"piped"}) == 1),
        ('sources != "truck;piped"', lambda chosen: chosen != ("piped", "truck")),
    ],
)
def test_rules_judge_combinations_that_the_fit_never_saw(rule, holds):
    frame = pd.DataFrame({"sources": [" ".join(chosen) for chosen in EVERY], "n": 1})
    found = support.detect(fitted(rule), frame)
    assert [not text for text in found.failed_rules] == [holds(chosen) for chosen in EVERY]
    assert list(found.sources_flag + found.n_flag) == [not holds(chosen) for chosen in EVERY]


def test_a_new_combination_forces_other_answers():
    frame = pd.DataFrame({"sources": [" ".join(chosen) for chosen in EVERY], "n": np.nan})
    edited = support.impute(fitted("n == count_selected(sources)"), frame)
    assert list(edited.n) == [len(chosen) for chosen in EVERY]
    assert set(edited.n_status) == {"deduced"} and set(edited.sources_status) == {"reported"}


def test_an_imputation_is_a_given_combination_that_meets_the_rules_and_is_not_called_deduced():
    seen = ["piped"] * 30 + ["well piped"] * 3
    model = fitted("count_selected(sources) >= n", seen=seen, steps=[{"targets": ["sources"]}])
    edited = support.impute(model, pd.DataFrame({"sources": [None] * 20, "n": 2}))
    assert set(edited.sources) == {"piped well"} and set(edited.sources_status) == {"imputed"}


def test_a_rule_that_no_seen_combination_breaks_is_not_called_redundant():
    assert not [n for n in fitted("count_selected(sources) <= 2").info.notices if "redundant" in n]


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ('selected(sources, "wel")', 'Did you mean "well"'),
        ('selected(n, "well")', "of type multiple"),
        ("selected(sources)", "and choices"),
        ('starts_with(sources, "p")', "takes a category"),
    ],
)
def test_a_wrong_test_is_refused(rule, said):
    with pytest.raises(InvalidRule, match=said):
        fitted(rule)


@pytest.mark.parametrize("levels", [[], ["a;b"], [f"c{k}" for k in range(52)]])
def test_impossible_choices_are_refused(levels):
    with pytest.raises(InvalidSpec, match=r"sources\.levels"):
        fitted(levels=levels)


def test_the_last_of_the_most_choices_is_told_apart():
    levels = [f"c{k}" for k in range(51)]
    model = fitted('selected(sources, "c50")', levels=levels, seen=["c50"])
    frame = pd.DataFrame({"sources": [" ".join(levels), " ".join(levels[:50])], "n": 1})
    assert [bool(text) for text in support.detect(model, frame).failed_rules] == [False, True]


def test_a_formula_counts_the_choices():
    variables = {"sources": {"type": "multiple", "levels": CHOICES}}
    variables["n"] = {"type": "integer", "formula": "count_selected(sources)"}
    frame = pd.DataFrame({"sources": [" ".join(chosen) for chosen in EVERY]})
    edited = support.impute(support.fit({"name": "m", "variables": variables}), frame)
    assert list(edited.n) == [len(chosen) for chosen in EVERY]
