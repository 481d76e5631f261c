"""A replacement that would move a total is made only on evidence, whatever the method."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from emendo.editing.batch import runner as tables
from emendo.editing.batch.batches import CheckedTable
from emendo.editing.engine.decoding import read_records
from emendo.editing.engine.detection import start_copy
from emendo.editing.engine.guard import unsupported
from emendo.editing.engine.results import settle
from emendo.records.statuses import Status
from emendo.steps.findings import Verdict
from tests.editing.surveys import firms, written_back
from tests.interviews import edit, records_of
from tests.support import detect, fit, impute, spec_for, table_of

TREE = {"robust_tree": {"threshold": 0.1}}
METHODS = {
    "automatic": {},
    "robust_tree": TREE,
    "robust_regression": {"robust_regression": {}},
    "forward_search": {"forward_search": {}},
}
ITEMS = ["goods", "services", "sales"]
SUM = {"check": "goods + services == sales"}


def claims(n=400):
    """A skewed amount that nothing predicts."""
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"id": [f"C{row}" for row in range(n)], "age": random.integers(20, 70, n)})
    return frame.assign(claim=random.lognormal(7, 0.6, n).round())


@cache
def claims_model(**variable):
    step = {"targets": ["claim"], "imputation": "donor", **TREE}
    return fit(spec_for(claims(), step, variables={"claim": variable}), claims())


@cache
def firms_model(covariates=("size",), rules=False, targets=tuple(ITEMS)):
    frame = firms()[["id", *covariates, *targets]]
    step = {"targets": list(targets), "covariates": list(covariates), **TREE}
    return fit(spec_for(frame, step, rules=[SUM] * rules), frame)


def edited(model, **record):
    """Return one record's cells after `impute --replace-flagged`."""
    frame = pd.DataFrame([{"id": "new", "age": 40, **record}])
    return impute(model, frame, replace_flagged=True).iloc[0]


def statuses(cells, items=ITEMS):
    return [cells[f"{item}_status"] for item in items]


@pytest.mark.parametrize("method", METHODS)
def test_one_huge_claim_stays_though_it_is_flagged(method):
    frame = claims()
    frame.loc[5, "claim"] = 3_000_000
    model = fit(spec_for(frame, {"targets": ["claim"], **METHODS[method]}), frame)
    result = impute(model, frame, replace_flagged=True)
    assert (result["claim"][5], result["claim_changed"][5]) == (3_000_000, 0)
    flagged = detect(model, frame)["claim_flag"][5]
    assert result["claim_status"][5] == ("held" if flagged else "reported")
    assert flagged or method == "automatic"  # which allows for long tails itself


@pytest.mark.parametrize("method", METHODS)
def test_the_register_supports_the_correction_of_a_wrong_unit(method):
    true = firms()
    raw = true.copy()
    raw.loc[[3, 40], ITEMS] *= 1000
    step = {"targets": ITEMS, "covariates": ["size"], **METHODS[method]}
    result = impute(fit(spec_for(raw, step), raw), raw, replace_flagged=True)
    assert statuses(result.loc[3]) == statuses(result.loc[40]) == ["corrected"] * 3
    assert result["sales"].sum() == pytest.approx(true["sales"].sum(), rel=0.03)


def test_only_a_move_of_a_hundredth_of_the_weighted_total_needs_evidence():
    frame = claims(4000).assign(w=2.0)
    model = fit(spec_for(frame, {"targets": ["claim"], **TREE}, weight="w"), frame)
    total = 2 * frame["claim"].sum()
    assert edited(model, claim=0.008 * total, w=1)["claim_status"] == "corrected"
    assert edited(model, claim=0.012 * total, w=1)["claim_status"] == "held"
    assert edited(model, claim=0.008 * total, w=2)["claim_status"] == "held"


def test_gross_errors_at_fit_do_not_raise_the_limit():
    frame = claims()
    frame.loc[:2, "claim"] = 1e9
    model = fit(spec_for(frame, {"targets": ["claim"], **TREE}), frame)
    assert edited(model, claim=100_000)["claim_status"] == "held"


def test_a_small_answer_is_not_raised_without_evidence_either():
    frame = claims().assign(w=1.0)
    model = fit(spec_for(frame, {"targets": ["claim"], **TREE}, weight="w"), frame)
    assert edited(model, claim=2, w=1)["claim_status"] == "corrected"
    assert edited(model, claim=2, w=50)["claim_status"] == "held"


def test_a_bound_or_the_users_word_is_evidence():
    assert edited(claims_model(), claim=900_000)["claim_status"] == "held"
    assert edited(claims_model(maximum=500_000), claim=900_000)["claim"] < 10_000
    assert edited(claims_model(), claim=900_000, claim_status="suspect")["claim"] < 10_000


def test_a_hard_rule_that_the_value_breaks_is_evidence():
    rules = [{"check": "claim <= 10000 * age"}]
    model = fit(spec_for(claims(), {"targets": ["claim"], **TREE}, rules=rules), claims())
    assert edited(model, claim=900_000)["claim"] < 10_000
    assert edited(model, claim=390_000)["claim_status"] == "held"


@pytest.mark.parametrize("rules", [True, False], ids=["declared", "found"])
def test_answers_that_are_all_flagged_do_not_vouch_for_each_other(rules):
    cells = edited(firms_model((), rules), goods=400_000, services=500_000, sales=900_000)
    assert statuses(cells) == ["held"] * 3 and cells[ITEMS].tolist() == [400_000, 500_000, 900_000]


@pytest.mark.parametrize("rules", [True, False], ids=["declared", "found"])
def test_a_sum_that_the_replacement_mends_is_evidence(rules):
    random = np.random.default_rng(2)
    frame = claims().rename(columns={"claim": "goods"})
    frame["services"] = random.lognormal(10, 0.6, len(frame)).round()
    frame["sales"] = frame["goods"] + frame["services"]
    model = fit(spec_for(frame, {"targets": ITEMS, **TREE}, rules=[SUM] * rules), frame)
    assert edited(model, goods=30_000, services=20_000, sales=21_000)["goods"] < 5000
    assert edited(model, goods=30_000, services=20_000, sales=50_000)["goods"] == 30_000


def test_a_sum_that_is_out_by_three_is_mended_by_three():
    cells = edited(firms_model((), rules=True), goods=400_000, services=500_000, sales=900_003)
    assert cells["goods"] + cells["services"] == cells["sales"] >= 900_000
    assert sorted(statuses(cells)) == ["corrected", "held", "held"]


def test_a_gap_is_filled_to_agree_with_what_stays():
    cells = edited(firms_model((), rules=True), goods=400_000, services=np.nan, sales=900_000)
    assert cells[ITEMS].tolist() == [400_000, 500_000, 900_000]
    assert statuses(cells) == ["held", "deduced", "held"]


@pytest.mark.parametrize(
    ("verdict", "held"), [(Verdict.WRONG_UNIT, [True, True]), (Verdict.POWER_OF_TEN, [True, False])]
)
def test_a_small_change_that_assumed_a_wrong_unit_is_held_with_it(verdict, held):
    model = firms_model((), targets=("goods", "services"))
    record = table_of(pd.DataFrame([{"id": "new", "goods": 400_000, "services": 3}]))
    sheet = start_copy(model.schema, read_records(model.schema, record))
    cells = 0, [model.schema.positions[name] for name in ("goods", "services")]
    sheet.values[cells], sheet.found.verdict[cells] = (400, 300), (verdict, Verdict.OUTLIER)
    assert unsupported(model.guard, model.schema, sheet)[cells].tolist() == held


def test_another_answer_that_stands_is_a_witness():
    model = firms_model((), targets=("goods", "services"))
    assert edited(model, goods=300_000, services=300)["goods_status"] == "corrected"


@pytest.mark.parametrize(
    ("last", "status", "outcome"),
    [
        (510, "reported", "corrected"),
        (480_000, "reported", "held"),
        (480_000, "confirmed", "held"),
        (480_000, "held", "corrected"),
    ],
)
def test_last_periods_answer_outweighs_the_register(last, status, outcome):
    frame = firms()[["id", "size", "sales"]]
    frame["last"] = (frame["sales"] * np.random.default_rng(3).lognormal(0, 0.1, 300)).round()
    step = {"targets": ["sales"], "covariates": ["size"], "robust_regression": {}}
    step["imputation"] = "donor"
    model = fit(spec_for(frame, step, variables={"sales": {"previous": "last"}}), frame)
    cells = edited(model, size=50, sales=500_000, last=last, last_status=status)
    assert cells["sales_status"] == outcome


def test_a_change_since_last_period_needs_a_close_relation_to_it():
    def status(noise):
        frame = claims()
        frame["last"] = frame["claim"] * np.random.default_rng(3).lognormal(0, noise, len(frame))
        step = {"targets": ["claim"], "hidiroglou_berthelot": {}}
        model = fit(spec_for(frame, step, variables={"claim": {"previous": "last"}}), frame)
        return edited(model, claim=900_000, last=900)["claim_status"]

    assert (status(0.1), status(1.2)) == ("corrected", "held")


@pytest.mark.parametrize(("records", "outcome"), [(1, "held"), (15, "corrected")])
def test_a_second_cluster_a_thousand_times_away_is_evidence(records, outcome):
    frame = claims()
    frame.loc[: records - 1, "claim"] *= 1000
    model = fit(spec_for(frame, {"targets": ["claim"], **TREE}), frame)
    assert edited(model, claim=1_200_000)["claim_status"] == outcome
    assert edited(model, claim=30_000)["claim_status"] == "held"


def test_a_long_tail_is_no_second_cluster():
    frame = claims(3000).assign(claim=(np.random.default_rng(4).pareto(0.6, 3000) + 1).round(1))
    model = fit(spec_for(frame, {"targets": ["claim"], **TREE}), frame)
    result = impute(model, frame, replace_flagged=True)
    assert result["claim"].nlargest(10).tolist() == frame["claim"].nlargest(10).tolist()


def test_an_item_that_hardly_varies_is_its_own_witness():
    frame = claims().assign(claim=np.random.default_rng(5).normal(170, 9, 400).round())
    model = fit(spec_for(frame, {"targets": ["claim"], **TREE}), frame)
    assert 150 < edited(model, claim=17_500)["claim"] < 190


def test_a_held_value_is_still_queried_in_an_interview_and_in_a_file():
    record = pd.DataFrame([{"id": "new", "age": 40, "claim": 900_000}])
    found = detect(claims_model(), record).iloc[0]
    assert found[["claim_flag", "claim_reason", "claim_note"]].tolist() == [1, "too_high", "held"]
    field = edit(claims_model(), records_of(record)[0])["fields"]["claim"]
    assert (field["flagged"], field["suggested"], field["notes"]) == (True, 900_000, ["held"])
    assert field["warning_key"]


def test_the_mark_survives_a_rerun_until_a_clerk_confirms_the_value():
    record = pd.DataFrame([{"id": "new", "age": 40, "claim": 900_000}])
    first = written_back(record, impute(claims_model(), record, replace_flagged=True))
    for replace_flagged in (True, False):
        assert impute(claims_model(), first, replace_flagged)["claim_status"][0] == "held"
    confirmed = first.assign(claim_status="confirmed")
    assert impute(claims_model(), confirmed, True)["claim_status"][0] == "confirmed"


def test_a_correction_by_a_model_without_the_guard_is_taken_back():
    record = pd.DataFrame([{"id": "new", "age": 40, "claim": 900_000}])
    first = written_back(record, impute(replace(claims_model(), guard=None), record, True))
    assert first["claim"][0] < 10_000
    again = written_back(first, impute(claims_model(), first))
    assert (again["claim"][0], again["claim_status"][0]) == (900_000, "held")


@pytest.mark.parametrize("options", [{}, {"max_donor_uses": 1}])
def test_every_imputation_holds_the_same_values(options):
    frame = claims()
    frame.loc[5, "claim"], frame.loc[6:9, "claim"] = 900_000, np.nan
    step = {"targets": ["claim"], "imputation": "donor", "imputation_options": options, **TREE}
    model = fit(spec_for(frame, step), frame)
    ((_, sheets),) = tables.completed(model, CheckedTable(model, [table_of(frame)]), imputations=3)
    j = model.schema.positions["claim"]
    results = [settle(model.schema, sheet, replace_flagged=True) for sheet in sheets]
    assert all(
        result.has(Status.HELD)[5, j] and result.values[5, j] == 900_000 for result in results
    )
    assert len({tuple(result.values[6:10, j]) for result in results}) == 3


def test_the_guard_stores_no_answer():
    frame = claims().assign(rare=0.0)
    frame.loc[7, "rare"] = 123_000.0
    model = fit(spec_for(frame, {"targets": ["claim", "rare"], **TREE}), frame)
    stored = [a.ravel() for name, a in model.arrays().items() if name.startswith("guard/")]
    figures = np.concatenate([a for a in stored if a.dtype == np.float64])
    answers = np.append(frame["claim"], 123_000.0)
    assert not np.isin(figures, [answers, np.log(answers)]).any()


def is_held(claim, probability, giants=0):
    """Whether a claim stays, if a method with that probability would put 1,100 in its place."""
    frame = claims()
    frame.loc[: giants - 1, "claim"] *= np.geomspace(30, 30_000, giants)
    model = fit(spec_for(frame, {"targets": ["claim"], **TREE}), frame)
    record = table_of(pd.DataFrame([{"id": "new", "age": 40, "claim": claim}]))
    sheet = start_copy(model.schema, read_records(model.schema, record))
    j = model.schema.positions["claim"]
    sheet.found.verdict[0, j], sheet.found.probability[0, j] = Verdict.OUTLIER, probability
    sheet.values[0, j] = 1100
    return unsupported(model.guard, model.schema, sheet) is not None


def test_a_small_change_needs_evidence_too_if_the_method_is_in_doubt():
    assert is_held(30, 0.6) and not is_held(30, 0.9)


@pytest.mark.parametrize(("probability", "held"), [(0.6, True), (0.9, False)])
def test_no_witness_is_enough_for_a_change_that_is_both_doubtful_and_material(probability, held):
    model, frame = firms_model(targets=("sales",)), firms()[["id", "size", "sales"]]
    largest = frame.nlargest(1, "sales")
    record = table_of(largest.assign(sales=100 * largest["sales"]))
    sheet = start_copy(model.schema, read_records(model.schema, record))
    j = model.schema.positions["sales"]
    sheet.found.verdict[0, j], sheet.found.probability[0, j] = Verdict.POWER_OF_TEN, probability
    sheet.values[0, j] /= 100
    assert (unsupported(model.guard, model.schema, sheet) is not None) == held


@pytest.mark.parametrize(("slips", "factor", "held"), [(0, 10, 1), (12, 10, 0), (0, 1000, 0)])
def test_in_a_clean_file_only_a_change_like_a_unit_may_move_a_total(slips, factor, held):
    random = np.random.default_rng(0)
    size = np.sort(random.lognormal(8, 1, 300))
    frame = pd.DataFrame({"size": size, "sales": (size * random.lognormal(0, 0.1, 300)).round()})
    frame.loc[: slips - 1, "sales"] *= 10
    frame.loc[280, "sales"] *= factor
    model = fit(spec_for(frame, {"targets": ["sales"], "covariates": ["size"]}), frame)
    status = impute(model, frame, replace_flagged=True)["sales_status"][280]
    assert status == ("held" if held else "corrected")


def test_a_giant_is_replaced_only_if_the_fit_met_several_and_the_method_is_sure():
    assert not is_held(2e6, 0.999, giants=6)
    assert is_held(2e6, 0.95, giants=6) and is_held(2e6, 0.999, giants=1)


def test_errors_in_other_items_leave_a_long_tail_held_and_seldom_replaced():
    """A few pension plans belong to firms with far more staff than the plan has members."""
    random, n = np.random.default_rng(3), 1500
    eligible = random.lognormal(6, 1.2, n)
    beyond = np.where(random.random(n) < 0.06, random.uniform(1, 4.5, n), random.gamma(1, 0.3, n))
    true = pd.DataFrame({"eligible": eligible, "staff": eligible * np.exp(beyond)})
    for name, share in (("members", 0.8), ("payers", 0.6), ("claims", 0.4), ("loans", 0.3)):
        true[name] = eligible * share * random.lognormal(0, 0.15, n)
    frame = true.round()
    spoilt = (random.random(frame.shape) < 0.015) & (frame.columns != "staff")
    frame = frame * np.where(spoilt, random.choice([10, 100, 1000], frame.shape), 1)
    model = fit(spec_for(frame, {"targets": list(frame), "joint": {}}), frame)
    result = impute(model, frame, replace_flagged=True)
    held = (result["staff_status"] == "held").sum()
    assert (result["staff"] != frame["staff"]).sum() < held / 10
    corrected = result[[f"{name}_status" for name in frame]].to_numpy() == "corrected"
    assert corrected[spoilt].mean() > 0.9
