"""The automatic editor, on simulated surveys whose errors are known."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from google.protobuf.json_format import MessageToDict

from emendo.editing.engine.model import Model
from emendo_client.errors import InvalidSpec
from tests.interviews import edit, records_of
from tests.simulated_surveys import (
    NO_MISTAKES,
    SCENARIOS,
    Firms,
    Mistakes,
    simulate,
    spoilt_utilities,
)
from tests.support import detect, fit, impute, spec_for

pytestmark = pytest.mark.full

QUICK = ("plain", "heavy tails", "many zeros", "balance", "panel")
NAMES = [
    name if name in QUICK else pytest.param(name, marks=pytest.mark.full) for name in SCENARIOS
]


@cache
def fitted(name, seed):
    survey = spoilt_utilities(seed) if name == "utilities" else simulate(*SCENARIOS[name], seed)
    model = fit(survey.spec(), survey.raw)
    return survey, model, detect(model, survey.raw)


def plane(survey, found, suffix):
    return found[[f"{item}_{suffix}" for item in survey.items]].to_numpy()


@pytest.mark.parametrize(("low", "high"), [*pairwise([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])])
@pytest.mark.parametrize("surveys", ["real", "simulated"])
def test_in_every_band_the_score_is_about_the_share_of_values_that_are_wrong(surveys, low, high):
    real, simulated = [("utilities", 1), ("utilities", 2)], [(name, 1) for name in QUICK]
    runs = [fitted(*run) for run in (real if surveys == "real" else simulated)]
    scores = np.concatenate([plane(survey, found, "score").ravel() for survey, _, found in runs])
    wrong = np.concatenate([survey.errors.ravel() for survey, _, _ in runs])
    band = (scores > low) & (scores <= high)
    score, count = scores[band].mean(), band.sum()
    bias = 0.005 if low == 0 else 0.03 if high == 1 else 0.05
    assert count >= 40
    assert abs(wrong[band].mean() - score) < bias + 2 * np.sqrt(score * (1 - score) / count)


@pytest.mark.parametrize("name", NAMES)
def test_fitted_on_a_file_without_errors_it_flags_under_one_value_in_100(name):
    survey = simulate(SCENARIOS[name][0], NO_MISTAKES, seed=3)
    found = detect(fit(survey.spec(), survey.raw), survey.raw)
    assert plane(survey, found, "flag").mean() < 0.01


@pytest.mark.parametrize("name", ["plain", "many zeros", "balance"])
def test_it_beats_a_tree_that_is_told_every_error(name):
    survey, _, found = fitted(name, 1)
    labels = {item: f"{item}_wrong" for item in survey.items}
    told = survey.raw.join(pd.DataFrame(survey.errors * 1, columns=list(labels.values())))
    tree = detect(fit(survey.spec(robust_tree={"labels": labels}), told), survey.raw)
    ours, theirs = (survey.score(plane(survey, each, "flag") == 1) for each in (found, tree))
    assert ours > theirs


@pytest.mark.parametrize("name", QUICK)
def test_the_edited_totals_are_near_the_true_ones(name):
    survey, model, _ = fitted(name, 1)
    result = impute(model, survey.raw, replace_flagged=True)
    held = plane(survey, result, "status") == "held"
    edited = np.where(held, survey.true[survey.items], result[survey.items])  # as a clerk would
    assert held.mean() < 0.001
    assert survey.total_errors(np.nan_to_num(survey.raw[survey.items])).mean() > 1
    # Where true values have very long tails, more errors pass for them.
    assert survey.total_errors(edited).mean() < (0.04 if name == "heavy tails" else 0.03)


@pytest.mark.parametrize("name", ["balance", "panel"])
def test_a_record_alone_gets_what_it_gets_in_the_file(name):
    survey, model, found = fitted(name, 1)
    rows = np.flatnonzero(survey.errors.any(axis=1) | survey.raw.isna().any(axis=1))[:60]
    edited = impute(model, survey.raw, replace_flagged=True)
    for row, record in zip(rows, records_of(survey.raw.iloc[rows]), strict=True):
        for item, field in edit(model, record)["fields"].items():
            assert field["suggested"] == edited[item][row]
            assert field.get("score", -1) == found[f"{item}_score"].fillna(-1)[row]


@cache
def ledger():
    """Firms whose parts are about 50%, 35% and 15% of a total near their size on the register."""
    random = np.random.default_rng(0)
    register = random.lognormal(8, 1, 1500).round()
    parts = (register[:, None] * [0.5, 0.35, 0.15] * random.lognormal(0, 0.12, (1500, 3))).round()
    frame = pd.DataFrame(parts, columns=["goods", "services", "rents"])
    return frame.assign(turnover=parts.sum(axis=1), register=register)


def ledger_model(declared=True, **options):
    step = {"targets": [*ledger()][:4], "covariates": ["register"], "automatic": options}
    rules = [{"check": "turnover == goods + services + rents"}] * declared
    return fit(spec_for(ledger(), step, rules=rules), ledger())


@pytest.fixture(scope="module")
def model():
    return ledger_model()


MEANT = {"register": 4500, "goods": 2261, "services": 1574, "rents": 677, "turnover": 4512}


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        ({item: 1000 * MEANT[item] for item in [*MEANT][1:]}, "wrong_unit"),
        ({"goods": 22610}, "power_of_ten"),
        ({"rents": -677}, "wrong_sign"),
        ({"goods": 677, "rents": 2261}, "swapped"),
        ({"goods": 4512, "turnover": 2261}, "swapped"),
        ({"services": 5174}, "slipped_digit"),
        ({"services": 0}, "unusual_zero"),
    ],
)
def test_it_says_what_went_wrong_and_what_was_meant(model, typed, reason):
    fields = edit(model, MEANT | typed)["fields"]
    assert {name: f["reason"] for name, f in fields.items() if f["flagged"]} == dict.fromkeys(
        typed, reason
    )
    assert all(field["suggested"] == MEANT[name] for name, field in fields.items())


def test_the_message_offers_the_value_in_the_right_unit(model):
    field = edit(model, {"register": 4500, "turnover": 4_512_000})["fields"]["turnover"]
    assert field["message"].startswith("Turnover 4,512,000 ")
    assert field["message"].endswith("Did you mean 4,512?")


def test_a_firm_that_is_large_in_everything_is_kept_and_marked(model):
    large = {name: 3 * value + 1 for name, value in MEANT.items()}
    fields = edit(model, large | {"register": 4500, "turnover": 3 * 4512 + 3})["fields"]
    assert {(f["flagged"], f["reason"]) for f in fields.values()} == {(False, "extreme")}


def test_the_range_of_a_question_not_yet_asked_holds_about_99_in_100_true_answers():
    firms = Firms(zeros=0)
    survey = simulate(replace(firms, records=4000), Mistakes(), seed=5)
    model, inside = fit(survey.spec(), survey.raw[:3000]), []
    for record in records_of(survey.true[3000:]):
        answer = record.pop("item3")
        field = edit(model, record, ranges=True)["fields"]["item3"]
        inside.append(field["low"] <= answer <= field["high"])
    assert 0.975 < np.mean(inside) < 0.999


def test_a_sum_that_no_rule_declares_is_found_used_and_announced():
    slipped = MEANT | {"services": 1874}
    model, blind = ledger_model(declared=False), ledger_model(declared=False, find_balances=False)
    assert "Most records satisfy turnover == goods + services + rents" in model.info.notices[0]
    assert edit(model, slipped)["fields"]["services"]["score"] > 0.5
    assert edit(blind, slipped)["fields"]["services"]["score"] < 0.1


def test_it_learns_how_often_each_kind_of_error_occurs():
    survey = simulate(Firms(records=6000), Mistakes(unit=0.05, power=0.03), seed=4)
    details = MessageToDict(fit(survey.spec(), survey.raw).info.steps[0].details)
    units = {unit["factor"]: unit["rate"] for unit in details["wrong_units"]}
    assert units.pop(1000) == pytest.approx(0.05, abs=0.01)
    assert sum(units.values()) < 0.003
    assert details["targets"]["item1"]["error_rates"]["power_of_ten"] == pytest.approx(0.03, 0.25)


def test_a_years_figures_are_divided_by_twelve():
    firms = Firms(register_noise=0.05, outdated=0, spreads=(0.05, 0.2), zeros=0)
    survey = simulate(firms, replace(NO_MISTAKES, unit=0.03, unit_factors=(12,)), seed=6)
    edited = impute(fit(survey.spec(), survey.raw), survey.raw, replace_flagged=True)
    restored = (edited[survey.items] == survey.true[survey.items]).to_numpy()
    assert restored[survey.errors].mean() > 0.95


@pytest.mark.parametrize(
    ("codes", "share", "effect"), [(2, 0.5, 100), (2, 0.5, 1.5), (2, 0.03, 1000), (30, 0.02, 0.01)]
)
def test_an_industry_unlike_the_others_is_no_error(codes, share, effect):
    random = np.random.default_rng(0)
    size, apart = random.lognormal(8, 1, 1000), random.random(1000) < share
    usual = size * np.where(apart, effect, 1)
    frame = pd.DataFrame((usual * random.lognormal(0, 0.1, (2, 1000))).T, columns=["a", "b"])
    frame = frame.assign(size=size, industry=np.where(apart, 0, random.integers(1, codes, 1000)))
    frame = frame.astype({"industry": str})
    model = fit(spec_for(frame, {"targets": ["a", "b"], "covariates": ["size", "industry"]}), frame)
    assert detect(model, frame)["a_flag"].sum() <= 2
    imputed = impute(model, frame.assign(a=np.nan, b=np.nan))["a"]
    assert (imputed / usual)[apart].median() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("items", [60, 300])
def test_many_items_without_a_covariate_raise_no_false_alarms(items):
    random = np.random.default_rng(0)
    values = random.lognormal(6, 1, (200, 1)) * random.lognormal(0, 0.4, (200, items))
    frame = pd.DataFrame(values.round(1)).add_prefix("v")
    model = fit(spec_for(frame, {"targets": [*frame]}), frame)
    assert detect(model, frame).filter(like="_flag").mean(axis=None) < 0.001
    imputed = impute(model, frame.assign(v0=np.nan))["v0"]
    assert np.log(imputed / values.mean(axis=1)).std() < 0.05


def test_a_threshold_is_a_probability():
    with pytest.raises(InvalidSpec, match=r"automatic\.threshold"):
        ledger_model(threshold=50)


def test_one_interview_leaves_nothing_behind_for_the_next(model):
    requests = [
        {"record": MEANT},
        {"record": MEANT | {"goods": 2_261_000, "rents": None}},
        {"record": {"register": 90, "goods": "twelve", "rents_status": "suspect", "rents": 14}},
        {"record": {"turnover": 700}, "ranges": True},
        {"record": {"register": 4500}, "complete": True},
    ]
    fresh = [edit(Model.load(model.info, model.arrays()), **request) for request in requests]
    order = np.random.default_rng(0).integers(len(requests), size=400)
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda k: edit(model, **requests[k]), order))
    assert replies == [fresh[k] for k in order]


def model_of(x, y):
    frame = pd.DataFrame({"x": x, "y": y}, dtype=float)
    return fit(spec_for(frame, {"targets": ["y"], "covariates": ["x"]}), frame), frame


def test_one_error_on_an_exact_line_is_put_back_on_it():
    model, frame = model_of(range(1, 9), [2, 4, 6, 8, 10, 12, 14, 900])
    assert detect(model, frame)["y_flag"].tolist() == [0] * 7 + [1]
    assert impute(model, frame, replace_flagged=True)["y"].tolist() == [*range(2, 17, 2)]


@pytest.mark.parametrize("answers", [7, 40])
def test_a_constant_fills_every_gap_and_replaces_a_far_value(answers):
    model, frame = model_of(range(1, answers + 2), [7] * answers + [None])
    assert not detect(model, frame)["y_flag"].any()
    assert (impute(model, frame)["y"] == 7).all()
    field = edit(replace(model, guard=None), {"x": 30, "y": 700})["fields"]["y"]
    assert (field["flagged"], field["suggested"]) == (True, 7)
    assert not edit(model, {"x": 30, "y": 8})["fields"]["y"]["flagged"]


@pytest.mark.parametrize(("constant", "answers"), [(0, 7), (40, 1)])
def test_zeros_or_one_answer_fill_the_gaps_but_judge_nothing(constant, answers):
    model, frame = model_of(range(1, 9), [constant] * answers + [None] * (8 - answers))
    assert impute(model, frame)["y"].tolist() == [constant] * 8
    assert not edit(model, {"x": 30, "y": 700_000})["fields"]["y"]["flagged"]
    assert "Not checked for unusual values: y" in " ".join(model.info.notices)


def test_before_any_answer_a_total_of_counts_that_are_mostly_zero_has_its_usual_range():
    counts = np.random.default_rng(0).poisson(0.4, (500, 8)) * 1.0
    homes = pd.DataFrame(counts).add_prefix("aged_").assign(persons=1 + counts.sum(axis=1))
    model = fit(spec_for(homes, {"targets": list(homes)}), homes)
    persons = edit(model, {}, ranges=True)["fields"]["persons"]
    assert homes["persons"].between(persons["low"], persons["high"]).mean() > 0.9
