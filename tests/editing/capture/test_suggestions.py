"""What is offered as meant is always worth accepting, and a range agrees with its verdict."""

import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest

from emendo.app import capture
from emendo.cli import tour
from emendo.editing.engine.detection import Detection
from tests.editing.surveys import TREE, firms
from tests.interviews import edit, records_of
from tests.support import DATA, fit, load, spec_for

CENSUS = DATA.parent.parent / "examples" / "census"
METHODS = {
    "automatic": {},
    "tree": {**TREE, "imputation": "donor"},
    "regression": {"robust_regression": {}, "covariates": ["register"]},
    "fences": {"hidiroglou_berthelot": {}, "covariates": ["register"]},
    "rules": {"rules_only": {}},
}
ITEMS = ["residential", "commercial", "industrial", "other", "total"]
SUM = {"check": "sales == goods + services"}
FIRM = {"id": "new", "size": 60, "region": "N"}


@cache
def utilities(method):
    spec = tomllib.loads((tour.DATA / "utilities.toml").read_text())
    spec["steps"][0] |= METHODS[method]
    return fit(spec, load("utilities-raw")[:1200])


@cache
def shops():
    frame = firms(400).assign(staff=lambda f: f["size"] // 4)
    step = {"targets": ["goods", "services", "sales"], "covariates": ["size"], **TREE}
    variables = {
        "staff": {"type": "integer"},
        "owner": {"type": "category", "levels": ["male", "female", "family", "bus", "4711"]},
    }
    messages = {"de": {"decimal_mark": ",", "please_check": "Bitte prüfen.", "invalid": "{value}?"}}
    spec = spec_for(frame, step | {"imputation": "donor"}, variables=variables, messages=messages)
    return fit(spec | {"rules": [SUM]}, frame.assign(owner="male"))


def assert_range_agrees(field, answer):
    low, high = field.get("low", -np.inf), field.get("high", np.inf)
    if field["reason"] == "":
        assert low <= answer <= high
    elif "low" in field and field["reason"] in ("too_high", "too_low", "unusual_zero"):
        assert not low <= answer <= high


def interview(model, members, random):
    """Accept suggestions and confirm answers in a random order. Return how many were accepted."""
    acknowledged, accepted = [], 0

    def warnings():
        if model.schema.grouped:
            replies = edit(model, {}, members=members, acknowledged=acknowledged)["members"]
        else:
            replies = [edit(model, members[0], acknowledged=acknowledged)]
        found = {}
        for row, reply in enumerate(replies):
            for name, field in sorted(reply["fields"].items()):
                answer = members[row][name]
                if isinstance(answer, int | float):
                    assert_range_agrees(field, answer)
                assert ("meant" in field) == ("Did you mean" in field["message"])
                assert "meant" not in field or (field["flagged"] and field["meant"] != answer)
                if field["flagged"]:
                    found[row, name] = field
        return found

    for _ in range(12):
        found = warnings()
        choices = [key for key, field in found.items() if "meant" in field or field["warning_key"]]
        if not choices:
            break
        row, name = key = choices[random.integers(len(choices))]
        field = found[key]
        if "meant" in field and not (field["warning_key"] and random.random() < 0.25):
            members[row][name], accepted = field["meant"], accepted + 1
        else:
            acknowledged.append(field["warning_key"])
        assert key not in warnings(), (members, acknowledged, field)
    return accepted


@pytest.mark.parametrize("method", METHODS)
def test_accepting_any_suggestion_in_any_order_settles_its_warning(method):
    random, accepted = np.random.default_rng(1), 0
    raw, true = load("utilities-raw"), load("utilities-true")
    spoilt = raw[(raw[ITEMS] - true[ITEMS]).abs().sum(axis=1) > 0].sample(120, random_state=1)
    for record in records_of(spoilt):
        name, luck = random.choice(ITEMS), random.random()
        if luck < 0.2:
            del record[name]
        elif luck < 0.5 and record[name]:
            record[name] = round(record[name] * random.choice([-1, 0, 0.1, 3.7, 100]))
        elif luck < 0.6 and record[name]:
            record[name] = f"{record[name]:,.0f} $"
        accepted += interview(utilities(method), [record], random)
    assert accepted > (0 if method == "rules" else 20)


def test_the_same_holds_in_households_with_skips():
    persons = pd.read_csv(CENSUS / "persons.csv").sort_values(["household", "person"])[:900]
    model, random = (
        fit(tomllib.loads((CENSUS / "census.toml").read_text()), persons),
        np.random.default_rng(2),
    )
    accepted = 0
    for _, home in persons[:120].groupby("household"):
        members = records_of(home)
        member, name = random.choice(members), random.choice(["relation", "marital", "activity"])
        if word := member[name]:
            member[name] = word.title() if random.random() < 0.5 else word[:-2] + word[-1]
        accepted += interview(model, members, random)
    assert accepted > 10


@pytest.mark.parametrize("item", ["residential", "other", "total"])
def test_a_return_in_the_wrong_unit_is_offered_its_true_values(item):
    """Whether one answer has been put right, or confirmed, the others still mean the same."""
    model, true, offered = utilities("automatic"), load("utilities-true"), []
    for meant in records_of(true[(true[ITEMS] > 50).all(axis=1)][:1200:40]):
        typed = meant | {name: 1000 * meant[name] for name in ITEMS}
        key = edit(model, typed)["fields"][item]["warning_key"]
        for reply in (
            edit(model, typed),
            edit(model, typed | {item: meant[item]}),
            edit(model, typed, acknowledged=[key]),
        ):
            for name, field in reply["fields"].items():
                assert field.get("meant", meant[name]) == meant[name], (typed, name)
        fields = edit(model, typed | {item: meant[item]})["fields"]
        assert "meant" not in fields[item]
        offered += ["meant" in fields[name] for name in ITEMS if name != item]
        offered += ["meant" in edit(model, typed)["fields"][item]]
    assert np.mean(offered) > 0.9


def test_a_value_that_a_rule_forces_is_offered_and_an_imputation_is_not():
    alone = edit(shops(), FIRM | {"goods": 45_000})["fields"]["goods"]
    assert alone["flagged"] and alone["suggested"] < 1000 and "meant" not in alone
    assert alone["message"].endswith("Please check it.")
    forced = edit(shops(), FIRM | {"goods": 45_000, "services": 290, "sales": 600})
    assert forced["fields"]["goods"]["meant"] == 310


def test_a_correction_that_a_file_would_hold_back_is_still_offered():
    frame = firms(100)[["id", "sales"]]
    model = fit(spec_for(frame, {"targets": ["sales"]}), frame)
    sales = edit(model, {"sales": 600_000})["fields"]["sales"]
    assert (sales["notes"], sales["suggested"], sales["meant"]) == (["held"], 600_000, 600)


def test_a_forced_value_that_would_itself_be_flagged_is_not_offered():
    record = FIRM | {"goods": 45_000, "services": 598, "sales": 600, "services_status": "confirmed"}
    goods = edit(shops(), record)["fields"]["goods"]
    assert goods["suggested"] == 2 and "meant" not in goods


def test_a_failed_sum_offers_a_value_only_if_the_rules_single_out_one_answer():
    def offers(rules, **statuses):
        model = fit(spec_for(firms(50).assign(home=1, abroad=1), rules=rules), None)
        record = {"goods": 300, "services": 300, "sales": 630, "home": 500, "abroad": 100}
        fields = edit(model, record | statuses)["fields"]
        assert any(field["flagged"] for field in fields.values())
        return {name: field["meant"] for name, field in fields.items() if "meant" in field}

    assert offers([SUM]) == {}
    assert offers([SUM, {"check": "sales == home + abroad"}]) == {"sales": 600}
    assert offers([SUM], goods_status="confirmed", sales_status="manual") == {"services": 330}


def test_prorated_parts_are_not_offered():
    model = fit(spec_for(firms(50), rules=[SUM | {"prorate": 0.1}]), firms(50))
    goods = edit(model, FIRM | {"goods": 300, "services": 300, "sales": 630})["fields"]["goods"]
    assert (goods["flagged"], goods["suggested"], goods.get("meant")) == (True, 315, None)


def test_a_value_that_would_be_read_as_a_missing_code_is_not_offered():
    variables = {"goods": {"missing_codes": ["99"]}}
    model = fit(spec_for(firms(50), rules=[SUM], variables=variables), firms(50))
    for services, meant in ((100, 100), (101, None)):
        reply = edit(model, FIRM | {"goods": "?", "services": services, "sales": 200})
        assert reply["fields"]["goods"].get("meant") == meant


@pytest.mark.parametrize(
    ("size", "typed", "meant"),
    [
        (900, "4,512", 4512),
        (900, "4 512", 4512),
        (900, "€4\u202f512", 4512),
        (340, "1.718,3", 1718.3),
        (340, "1,718.3", 1718.3),
        (60, "310,250", 310.25),  # As thousands it would be flagged.
        (900, "4 512 000", None),
        (900, "45,12,", None),
        (900, "about 4512", None),
    ],
)
def test_a_number_with_separators_gets_a_hint_and_its_own_reading(size, typed, meant):
    goods = edit(shops(), FIRM | {"size": size, "goods": typed})["fields"]["goods"]
    assert (goods["reason"], goods.get("meant")) == ("invalid", meant)
    offer = f" Did you mean {meant}?" if meant else ""
    assert goods["message"].endswith(f"with no separators or units.{offer}")


def test_the_language_decides_between_two_readings_and_gets_no_english_hint():
    english, german = (edit(shops(), {"size": "4,512"}, language=tag) for tag in ("en", "de"))
    assert (english["fields"]["size"]["meant"], german["fields"]["size"]["meant"]) == (4512, 4.512)
    assert german["fields"]["size"]["message"].startswith("4,512? Bitte prüfen.")
    staff = edit(shops(), {"staff": "2,5"})["fields"]["staff"]
    assert "Type a whole number" in staff["message"] and "meant" not in staff


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *(("Male", "male"), ("FEMALE.", "female"), ("femal", "female"), ("feemale", "female")),
        *(("famliy", "family"), ("fomale", "female")),
        *(("emale", None), ("bug", None), ("4712", None), ("other", None)),
    ],
)
def test_a_misspelt_code_is_offered_only_the_one_level_that_it_resembles(typed, meant):
    owner = edit(shops(), FIRM | {"owner": typed})["fields"]["owner"]
    assert (owner["reason"], owner.get("meant")) == ("invalid", meant)


def test_suggestions_past_the_limit_come_as_the_first_are_accepted(monkeypatch):
    monkeypatch.setattr(capture, "MAX_TRIALS", 1)
    record = {"size": "1 000", "staff": "1 200"}
    assert [f.get("meant") for _, f in sorted(edit(shops(), record)["fields"].items())] == [
        1000,
        None,
    ]
    assert edit(shops(), record | {"size": 1000})["fields"]["staff"]["meant"] == 1200


@pytest.mark.parametrize("method", ["automatic", "tree", "regression", "fences"])
def test_a_range_agrees_with_the_verdict_on_any_answer(method):
    reasons = set()
    for record in records_of(load("utilities-true")[:1200:120]):
        known = {name: record[name] for name in ("register", "state")}
        for name in ("residential", "other"):
            for answer in (0, *np.round(record[name] * np.geomspace(0.02, 50, 30)).tolist()):
                field = edit(utilities(method), known | {name: answer})["fields"][name]
                assert_range_agrees(field, answer)
                reasons.add((field["flagged"], "low" in field))
    assert {(True, True), (False, True)} <= reasons


def test_an_ordinary_zero_is_not_shown_beside_a_range_that_excludes_it():
    frame = firms(400)
    frame.loc[::4, "goods"] = 0.0
    model = fit(spec_for(frame, {"targets": ["goods"], "covariates": ["size"], **TREE}), frame)
    zero, usual = (edit(model, FIRM | {"goods": n})["fields"]["goods"] for n in (0, 300))
    assert (zero["reason"], zero.get("low", 0)) == ("", 0) and usual["low"] > 50


def test_the_values_of_a_wrong_unit_take_fewer_edits_than_one_each(monkeypatch):
    """Yet each, accepted alone, settles its own warning."""
    model, true, edits = utilities("automatic"), load("utilities-true"), []
    flag = Detection.flag
    monkeypatch.setattr(Detection, "flag", lambda *given: edits.append(1) or flag(*given))
    offers = trials = 0
    for meant in records_of(true[(true[ITEMS] > 50).all(axis=1)][:1200:40]):
        typed = meant | {name: 1000 * meant[name] for name in ITEMS}
        edits.clear()
        fields = edit(model, typed)["fields"]
        trials += len(edits) - 1
        for name in (name for name in ITEMS if "meant" in fields[name]):
            offers += 1
            assert not edit(model, typed | {name: fields[name]["meant"]})["fields"][name].get(
                "flagged"
            )
    assert trials < offers / 2
