"""Which answers a household's repair changes."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from tests.support import detect, fit, impute

ITEMS = ["relation", "age", "marital", "water"]
HEAD = 'min(age where relation == "head")'
RULES = {
    "one head": 'count(relation == "head") == 1',
    "one spouse": 'count(relation == "spouse") <= 1',
    "child": f'all(age <= {HEAD} - 15 where relation == "child")',
    "parent": f'all(age >= {HEAD} + 15 where relation == "parent")',
    "married": 'if relation == "spouse" then marital == "married"',
    "water": "all(water == this.water)",
}


def spec(rules=RULES, **variables):
    kinds = {name: {"type": "category"} for name in ITEMS}
    return {
        "name": "m",
        "id": ["home", "person"],
        "group": "home",
        "variables": kinds | {"age": {"type": "integer", "minimum": 0}} | variables,
        "steps": [
            {"targets": ["water"]},
            {"targets": ["relation", "marital"], "covariates": ["age"]},
            {"targets": ["age"], "covariates": ["relation"], "rules_only": {}},
        ],
        "rules": [{"name": name, "check": check} for name, check in rules.items()],
    }


def home(*members, name="X", water="well"):
    frame = pd.DataFrame(members, columns=ITEMS[:3]).astype({"age": float})
    return frame.assign(home=name, person=[str(k) for k in range(len(frame))], water=water)


def village(count=500):
    random, homes = np.random.default_rng(0), []
    for number in range(count):
        age, couple = int(random.integers(22, 70)), random.random() < 0.7
        members = [("head", age, "married" if couple else "widowed")]
        members += [("spouse", age + random.integers(-4, 5), "married")] * couple
        for _ in range(random.integers(4)):
            members.append(("child", max(age - random.integers(20, 40), 0), "single"))
        if random.random() < 0.1:
            members.append(("parent", age + random.integers(18, 32), "widowed"))
        if random.random() < 0.1:
            members.append(("other", random.integers(10, 80), random.choice(["single", "widowed"])))
        homes.append(home(*members, name=f"H{number}", water=random.choice(["well", "pipe"])))
    return pd.concat(homes, ignore_index=True)


TRUE = village()


@pytest.fixture(scope="module")
def model():
    return fit(spec(), TRUE)


def changed(model, raw):
    """Return the reported answers that change, by row and item, in a household that then passes."""
    edited = impute(model, raw, replace_flagged=True)
    assert set(edited["failed_rules"]) == {""} and edited[ITEMS].notna().all(axis=None)
    differs = ((edited[ITEMS] != raw[ITEMS]) & raw[ITEMS].notna()).stack()
    return {cell: edited.loc[cell] for cell in differs.index[differs]}


COUPLE = (("head", 45, "married"), ("spouse", 43, "married"))


def test_gaps_never_cost_an_answer(model):
    random, raw = np.random.default_rng(1), TRUE.copy()
    raw.loc[raw["home"].str.endswith(("1", "2")), "water"] = None
    for item in ITEMS:
        raw[item] = raw[item].mask(random.random(len(raw)) < 0.1)
    assert changed(model, raw) == {}


def test_a_blank_takes_the_water_source_that_the_others_report(model):
    raw = home(*COUPLE, *[("child", age, "single") for age in range(7)], water="pipe")
    raw.loc[1:, "water"] = None
    edited = impute(model, raw, replace_flagged=True)
    assert set(edited["water"]) == {"pipe"} and edited["age_changed"].sum() == 0


def test_the_minority_gives_way_in_a_large_household(model):
    raw = home(*COUPLE, *[("child", age, "single") for age in range(13)])
    raw.loc[:5, "water"] = "pipe"
    assert changed(model, raw) == {(row, "water"): "well" for row in range(6)}


@pytest.mark.parametrize(("members", "status"), [(100, "imputed"), (1500, "unresolved")])
@pytest.mark.full
def test_an_institution_is_repaired_or_left_whole(model, members, status):
    raw = home(COUPLE[0], *[("other", 30, "single")] * (members - 1), water=None)
    edited = impute(model, raw, replace_flagged=True)
    assert set(edited["water_status"]) == {status} and edited["water"].nunique() <= 1


def test_a_parent_too_young_for_the_head_has_the_relation_queried(model):
    raw = home(("head", 57, "married"), ("spouse", 56, "married"), ("parent", 67, "widowed"))
    assert changed(model, raw) == {(2, "relation"): "other"}
    found = detect(model, raw)
    assert found["relation_flag"].tolist() == [0, 0, 1] and found["age_flag"].sum() == 0


def test_of_two_answers_that_would_do_the_less_plausible_one_changes(model):
    young = home(("head", 25, "married"), ("spouse", 45, "married"), ("child", 18, "single"))
    assert changed(model, young) == {(0, "age"): pytest.approx(45, abs=8)}
    old = home(*COUPLE, ("child", 85, "widowed"))
    assert changed(model, old).keys() == {(2, "relation")}


def test_reliability_outweighs_plausibility():
    raw = home(("head", 57, "married"), ("spouse", 56, "married"), ("parent", 67, "widowed"))
    model = fit(spec(relation={"type": "category", "reliability": 2}), TRUE)
    assert changed(model, raw).keys() == {(2, "age")}


@pytest.mark.parametrize("doubted", ["marital", "relation"])
def test_one_change_serves_a_persons_rule_and_a_households(doubted):
    model = fit(spec(**{doubted: {"type": "category", "reliability": 0.9}}), TRUE)
    raw = home(*COUPLE, ("spouse", 17, "single"))
    assert changed(model, raw) == {(2, "relation"): "child"}
    assert detect(model, raw)["marital_flag"].sum() == 0


def test_an_answer_changes_beside_a_gap_only_if_no_value_of_the_gap_would_do(model):
    raw = home(("head", None, "widowed"), ("child", 50, "single"), ("parent", 60, "widowed"))
    edited = impute(model, raw, replace_flagged=True)
    assert edited[["relation", "age"]].equals(raw[["relation", "age"]])
    assert edited["age_status"][0] == "unresolved"
    bounded = fit(spec(age={"type": "integer", "minimum": 0, "maximum": 110}), TRUE)
    assert len(changed(bounded, raw)) == 1


def test_a_gap_gets_the_amount_that_the_households_total_leaves():
    random = np.random.default_rng(2)
    people = TRUE[:300].assign(income=random.lognormal(7, 1, 300).round(2))
    people["total"] = people.groupby("home")["income"].transform("sum")
    rules = {**RULES, "total": "sum(income) == this.total"}
    model = fit(spec(rules, income={"type": "number"}, total={"type": "number"}), people)
    raw = home(*COUPLE).assign(income=[1000.25, None], total=1234.5)
    assert impute(model, raw)["income"].tolist() == [1000.25, 234.25]


def passes(relations, ages):
    if relations.count("head") != 1 or relations.count("spouse") > 1:
        return False
    gaps = [
        (r, age - ages[relations.index("head")]) for r, age in zip(relations, ages, strict=True)
    ]
    return all((r != "child" or gap <= -15) and (r != "parent" or gap >= 15) for r, gap in gaps)


def fewest(relations, ages):
    answers, size = [*relations, *ages], len(ages)
    options = [["head", "spouse", "child", "parent", "other"]] * size + [range(0, 101, 5)] * size
    for count in range(size + 1):
        for cells in combinations(range(2 * size), count):
            for trial in product(
                *(options[k] if k in cells else [a] for k, a in enumerate(answers))
            ):
                if passes(trial[:size], trial[size:]):
                    return count
    return None


def test_as_few_answers_change_as_a_search_of_everything_finds():
    random = np.random.default_rng(3)
    rules = {name: rule for name, rule in RULES.items() if name != "married"}
    model = fit(spec(rules, age={"type": "integer", "minimum": 0, "maximum": 100}), TRUE)
    for _ in range(40):
        relations = random.choice(["head", "spouse", "child", "parent"], 4).tolist()
        ages = (5 * random.integers(3, 17, 4)).tolist()
        raw = home(*zip(relations, ages, ["married"] * 4, strict=True))
        assert len(changed(model, raw)) == fewest(relations, ages)


@pytest.mark.parametrize(("age", "marital"), [(18, "married"), (26, "widowed")])
def test_a_rare_person_who_breaks_no_rule_stays_as_reported(model, age, marital):
    assert changed(model, home(*COUPLE, ("child", age, marital))) == {}
