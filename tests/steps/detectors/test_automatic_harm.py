"""The automatic editor leaves true answers alone, whatever their shape, and still finds errors."""

import numpy as np
import pandas as pd
import pytest

from emendo.methods.automatic import model as m
from emendo.methods.automatic.conclusions import Policy
from emendo.methods.automatic.finishing import finish
from emendo.methods.automatic.judging import NO_HISTORY, Responses, judge
from tests.interviews import edit
from tests.support import detect, fit, impute, spec_for

pytestmark = pytest.mark.full


def fitted(frame, covariates=(), **options):
    targets = [c for c in frame if c not in covariates and not c.startswith("last")]
    step = {"targets": targets, "covariates": list(covariates)}
    return fit(spec_for(frame, step, **options), frame)


def flags(model, frame):
    return detect(model, frame).filter(like="_flag")


def is_flagged(model, item, value, **others):
    return edit(model, {item: value, **others})["fields"][item]["flagged"]


def notices(model):
    return " ".join(model.info.notices)


@pytest.mark.parametrize("items", [1, 5, pytest.param(60, marks=pytest.mark.full)])
def test_the_largest_units_of_a_pareto_tail_are_real(items):
    random = np.random.default_rng(items)
    size = 1e4 / (np.arange(1, 601) / 600) ** 1.1  # the largest is 1,100 times the smallest
    logs = np.log(size)[:, None] * random.uniform(0.8, 1.3, items)
    frame = pd.DataFrame(np.exp(logs + 0.4 * random.standard_t(4, logs.shape)).round())
    frame = frame.add_prefix("v")
    model = fitted(frame[5:])  # it has not seen the five largest
    assert (impute(model, frame[:5], replace_flagged=True)[[*frame]] == frame[:5]).all(axis=None)
    assert flags(model, frame).mean(axis=None) < 0.005


def test_a_second_cluster_tells_a_wrong_unit_on_a_wide_form_without_a_register():
    random = np.random.default_rng(0)
    true = (random.lognormal(8, 0.9, (500, 1)) * random.lognormal(0, 0.5, (500, 40))).round()
    wrong = np.arange(500) < 20
    frame = pd.DataFrame(np.where(wrong[:, None], 1000 * true + 137, true)).add_prefix("v")
    found = flags(fitted(frame), frame)
    assert found[wrong].mean(axis=None) > 0.9 and found[~wrong].mean(axis=None) < 0.001


def test_the_smallest_units_are_real_too():
    random = np.random.default_rng(0)
    logs = np.append(random.normal(15, 1.6, 220), random.normal(8.5, 1.5, 40))
    sizes = np.exp(logs[:, None] + random.normal([0, -1, -4], 0.8, (260, 3)))
    frame = pd.DataFrame(sizes.round(), columns=["people", "online", "area"])
    assert flags(fitted(frame), frame).mean(axis=None) < 0.005


def test_ages_and_counts_stay_when_the_amounts_beside_them_are_in_the_wrong_unit():
    random = np.random.default_rng(0)
    income = random.lognormal(8, 0.5, 800)
    true = pd.DataFrame({"age": random.integers(18, 90, 800), "rooms": random.poisson(3, 800) + 1})
    true[["pay", "rent", "food"]] = (income * random.lognormal(0, 0.2, (3, 800))).T.round()
    raw = true.copy()
    raw.loc[:7, ["pay", "rent", "food"]] *= 1000
    assert (impute(fitted(raw), raw, replace_flagged=True)[[*true]] == true).all(axis=None)


@pytest.mark.parametrize("on_heap", [138, 230])
def test_answers_off_a_heap_are_ordinary_and_a_fee_of_fifty_is_not(on_heap):
    others = np.random.default_rng(0).integers(30, 101, 251 - on_heap) * 1000
    frame = pd.DataFrame({"fee": np.append(np.full(on_heap, 50_000), others)})
    model = fitted(frame)
    assert not flags(model, frame).any(axis=None)
    assert is_flagged(model, "fee", 50)


def test_a_difference_may_be_zero_tiny_or_negative():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"sales": random.lognormal(8, 1, 3000).round()})
    frame["change"] = (random.normal(2, 6, 3000) * (random.random(3000) > 0.05)).round(2)
    frame["growth"] = random.normal(9, 4, 3000).round(2)  # negative in 1% of the records
    assert not flags(fitted(frame), frame).any(axis=None)


def test_a_percentage_is_judged_and_imputed_within_its_scale():
    random = np.random.default_rng(0)
    x = random.normal(size=1000)
    share = np.clip(55 + 30 * x + random.normal(0, 8, 1000), 0, 100).round()
    frame = pd.DataFrame({"x": x, "share": share})
    model = fitted(frame, ["x"])
    assert not flags(model, frame).any(axis=None)
    assert impute(model, frame.assign(share=np.nan))["share"].between(0, 100).all()
    assert edit(model, {"x": 3}, ranges=True)["fields"]["share"]["high"] == 100
    assert is_flagged(model, "share", 850, x=1)


def test_slips_in_a_small_count_are_found():
    counts = np.repeat([1, 2, 3, 4, 18, 20, 24], [180, 320, 95, 30, 1, 1, 1])
    frame = pd.DataFrame({"coolers": counts})
    assert flags(fitted(frame), frame)["coolers_flag"].tolist() == (counts > 4).tolist()


def test_a_code_that_many_give_is_no_true_value_and_does_not_raise_the_imputations():
    random = np.random.default_rng(0)
    ages = random.integers(18, 80, 2000)
    frame = pd.DataFrame({"age": np.where(np.arange(2000) < 30, 999, ages)})
    model = fitted(frame)
    assert flags(model, frame)["age_flag"].tolist() == (frame["age"] == 999).tolist()
    assert impute(model, frame.assign(age=np.nan))["age"].mean() == pytest.approx(48.5, abs=1.5)


def test_three_points_are_not_extrapolated():
    frame = pd.DataFrame({"x": [40, 41, 43, 20, 90, 60], "y": [12, 20, 31, None, None, None]})
    model = fitted(frame, ["x"])
    assert impute(model, frame)["y"].between(10, 99).all()
    assert "Not checked for unusual values: y. Fewer than 15 answers" in notices(model)


@pytest.mark.parametrize("first", [[50] * 5, [50, 50, 50, 50, 60], [40, 45, 50, 55, 60]])
def test_a_fit_on_five_interviews_warns_of_nothing_and_says_so(first):
    model = fitted(pd.DataFrame({"fee": 1000 * np.array(first)}))
    later = pd.DataFrame({"fee": np.random.default_rng(0).integers(9, 151, 106) * 1000})
    assert not flags(model, later).any(axis=None)
    assert "low" not in edit(model, {}, ranges=True)["fields"]["fee"]
    assert "Not checked for unusual values: fee" in notices(model)


def test_a_loss_or_a_zero_is_queried_in_an_item_that_never_had_one():
    model = fitted(pd.DataFrame({"sales": np.random.default_rng(0).lognormal(8, 0.5, 400).round()}))
    assert is_flagged(model, "sales", -2000) and is_flagged(model, "sales", 0)


def test_a_token_amount_stands_where_zero_is_a_usual_answer():
    random = np.random.default_rng(0)
    frame = pd.DataFrame((random.lognormal(9, 0.5, (2, 900)) * random.lognormal(0, 0.5, 900)).T)
    frame = frame.round().set_axis(["income", "debt"], axis=1)
    frame.loc[:30, "income"] /= 1000
    frame.loc[500:, "debt"] = 0
    model = fitted(frame)
    assert is_flagged(model, "income", 8, debt=8000)
    assert not any(is_flagged(model, "debt", token, income=8000) for token in (8, 1, 0.0001))


def test_a_record_in_another_currency_gets_no_imputation_that_swamps_the_total():
    random = np.random.default_rng(0)
    logs = random.normal(10, 1, (1000, 1)) * [1, 1, 1.6] + random.normal(0, 0.3, (1000, 3))
    frame = pd.DataFrame(np.exp(logs).round(), columns=["pay", "spending", "tax"])
    yen = pd.DataFrame({"pay": [4.5e7], "spending": 3e7, "tax": np.nan})
    yen[["pay_status", "spending_status"]] = "confirmed"
    assert impute(fitted(frame), yen)["tax"][0] < 3 * frame["tax"].max()


def test_a_part_time_post_whose_pay_is_in_proportion_is_no_wrong_unit():
    random = np.random.default_rng(0)
    post = np.where(np.arange(70) < 4, 0.5, 1.0)
    pay = (post * random.lognormal(11, 0.15, 70)).round()
    frame = pd.DataFrame({"post": post, "pay": pay, "tax": 0.0765 * pay, "pension": 0.17 * pay})
    tenth = (frame[-1:] / 10).round(1)
    assert (impute(fitted(frame), tenth, replace_flagged=True)[[*frame]] == tenth).all(axis=None)


def test_the_few_who_have_a_rare_item_are_not_queried():
    frame = pd.DataFrame({"sales": np.random.default_rng(0).lognormal(8, 1, 500), "grants": 0.0})
    model = fitted(frame)
    frame.loc[:2, "grants"] = [40, 9000, 2e6]
    assert not flags(model, frame).any(axis=None)
    assert not flags(fitted(frame), frame).any(axis=None)


@pytest.mark.parametrize(("share", "effect"), [(0.3, 30), (0.2, 10), (0.15, 0.01)])
def test_a_group_that_no_covariate_tells_apart_is_not_taken_for_errors(share, effect):
    random = np.random.default_rng(0)
    x, apart = random.lognormal(5, 1, 400), np.arange(400) < 400 * share
    frame = pd.DataFrame(x[:, None] * random.lognormal(0, 0.1, (400, 3)), columns=[*"abc"])
    frame = frame.assign(x=x, a=frame["a"] * np.where(apart, effect, 1))
    assert flags(fitted(frame, ["x"]), frame)["a_flag"].mean() < 0.01


def test_an_item_with_more_odd_answers_than_errors_explain_is_not_judged():
    random = np.random.default_rng(0)
    x = random.lognormal(8, 0.3, 600)
    frame = pd.DataFrame(x[:, None] * random.lognormal(0, 0.1, (600, 4)), columns=[*"abcd"])
    model = fitted(frame.assign(x=x), ["x"]).steps[0].pooled.model
    odd = frame.assign(a=frame["a"] * np.where(np.arange(600) < 90, 100, 1))
    odd.loc[:9, "b"] *= 100
    blank = np.zeros(odd.shape, bool)
    records = Responses(odd.to_numpy().copy(), x[:, None], blank, np.ones(600), np.empty((600, 0)))
    finish(model, records, NO_HISTORY, [0])
    conclusions = judge(model, records, NO_HISTORY, Policy()).planes[m.CONCLUSION]
    assert (conclusions[10:, 0] == m.UNJUDGED).all()
    assert (conclusions[10:, 1:] != m.UNJUDGED).all() and (conclusions[:10, 1] != m.TRUE).all()


@pytest.fixture(scope="module")
def panel():
    random = np.random.default_rng(0)
    register = random.lognormal(7, 0.7, 600).round()
    last = register * random.lognormal(0, 0.15, 600)
    now = last * random.lognormal(0, 0.05, 600) * np.where(random.random(600) < 0.03, 100, 1)
    frame = pd.DataFrame({"register": register, "last": last.round(), "sales": now.round()})
    return fitted(frame, ["register"], variables={"sales": {"previous": "last"}})


@pytest.mark.parametrize("status", ["confirmed", "manual"])
def test_an_answer_near_last_periods_checked_value_stands(panel, status):
    record = pd.DataFrame([{"register": 1100, "last": 113_600, "sales": 108_693}])
    assert not flags(panel, record.assign(last_status=status)).any(axis=None)
    assert flags(panel, record.assign(last=1136, last_status=status)).all(axis=None)


def test_an_odd_answer_that_both_periods_give_stands():
    random = np.random.default_rng(0)
    register = random.lognormal(7, 0.7, (800, 1))
    last = register * random.lognormal(0, 0.15, (800, 3))
    now = last * random.lognormal(0, 0.05, last.shape)
    for period in (last, now):
        period[random.random(last.shape) < 0.02] *= 10
    frame = pd.DataFrame(np.hstack([register, now, last]).round())
    frame.columns = ["register", *"abc", "last_a", "last_b", "last_c"]
    model = fitted(frame, ["register"], variables={c: {"previous": f"last_{c}"} for c in "abc"})
    usual = dict.fromkeys(frame, 1103)
    assert is_flagged(model, "a", 11_327, **{k: v for k, v in usual.items() if k != "a"})
    assert not flags(model, pd.DataFrame([usual | {"a": 11_327, "last_a": 11_046}])).any(axis=None)


ACCOUNTS = ["turnover", "other", "revenue", "costs", "profit"]
MEANT = dict(zip(ACCOUNTS, [2649, 98, 2747, 2725, 22], strict=True))


@pytest.fixture(scope="module")
def accounts():
    random = np.random.default_rng(0)
    register = random.lognormal(8, 1, 1200).round()
    turnover = (register * random.lognormal(0, 0.2, 1200)).round()
    other = (turnover * random.lognormal(-3, 0.7, 1200)).round()
    costs = ((turnover + other) * random.lognormal(-0.06, 0.06, 1200)).round()
    columns = [turnover, other, turnover + other, costs, turnover + other - costs]
    frame = pd.DataFrame(dict(zip(ACCOUNTS, columns, strict=True)))
    frame[:24] *= 1000
    rules = [{"check": "turnover + other == revenue"}, {"check": "revenue - costs == profit"}]
    return fitted(frame.assign(register=register), ["register"], rules=rules)


def test_a_return_in_two_units_gets_the_answers_in_euros_converted(accounts):
    typed = MEANT | {"other": 98_350, "costs": 2_725_410, "profit": 22_457, "register": 2600}
    record = pd.DataFrame([typed])
    assert impute(accounts, record, replace_flagged=True)[ACCOUNTS].iloc[0].to_dict() == MEANT
    reasons = detect(accounts, record).filter(like="_reason").iloc[0]
    assert reasons.tolist() == ["", "wrong_unit", "", "wrong_unit", "wrong_unit"]


@pytest.mark.parametrize("seed", range(6))
def test_the_others_stay_flagged_as_a_return_in_euros_is_put_right_answer_by_answer(accounts, seed):
    record = {item: 1000 * value for item, value in MEANT.items()} | {"register": 2600}
    for item in np.random.default_rng(seed).permutation(ACCOUNTS):
        fields = edit(accounts, record)["fields"]
        assert {name: field["suggested"] for name, field in fields.items()} == MEANT
        assert all(field["flagged"] == (record[n] != MEANT[n]) for n, field in fields.items())
        record[item] = MEANT[item]


def test_the_model_holds_no_respondents_value():
    random = np.random.default_rng(0)
    register = np.repeat(random.lognormal(8, 1, 61), 5)  # five returns of each firm
    frame = pd.DataFrame({"register": register, "balance": random.normal(0, 900, 305)})
    frame[["a", "b"]] = (register * random.lognormal(0, 0.3, (2, 305))).T
    arrays = fitted(frame, ["register", "balance"]).arrays().values()
    stored = np.abs(np.concatenate([a.ravel() for a in arrays if a.dtype == float]))
    stored = np.unique(stored[np.isfinite(stored)])
    answers = np.abs(frame.to_numpy().ravel())
    for secrets in (answers, np.log(answers)):
        assert not np.isclose(secrets[:, None], stored, rtol=1e-10, atol=0).any()


def test_an_answer_near_zero_is_true_where_answers_have_either_sign():
    random = np.random.default_rng(0)
    status = random.normal(0, 0.8, 5000).round(2) + 0.002  # centred after it was rounded
    frame = pd.DataFrame({"status": status, "score": random.normal(13 + 3 * status, 6)}).round(3)
    frame.loc[0, "score"] = 2500.0
    assert np.argwhere(flags(fitted(frame), frame).to_numpy()).tolist() == [[0, 1]]
