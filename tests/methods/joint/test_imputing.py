import numpy as np
import pytest
from scipy import stats

from emendo.methods.joint.encoding import DEVIATION, MEAN, Item
from emendo.methods.joint.predictive import predictions
from tests.methods.joint.cases import ITEMS, drawn, fit, guessed, keys_for, persons, with_gaps

TRUE, NEW = persons(1000), persons(3000, seed=1)
RAW = with_gaps(TRUE)


@pytest.fixture(scope="module")
def fitted():
    return fit(RAW, ITEMS)


def blanked(values, *items):
    values = values.copy()
    values[:, list(items)] = np.nan
    return values


def test_a_category_that_no_line_predicts_is_guessed_nearly_as_well_as_by_its_true_rule(fitted):
    best = np.mean(np.digitize(np.abs(NEW[:, 0]), [0.4, 1.0]) == NEW[:, 3])
    assert np.mean(guessed(fitted, blanked(NEW, 3))[:, 3] == NEW[:, 3]) > best - 0.03


def test_draws_of_several_gaps_keep_zeros_heaps_distributions_and_relations(fitted):
    made = drawn(fitted, blanked(NEW, 0, 1, 2))
    assert all(np.isin(made[:, j], RAW[:, j]).all() for j in range(3))
    assert np.mean(made[:, 1] == 0) == pytest.approx(np.mean(TRUE[:, 1] == 0), abs=0.04)
    assert np.mean(made[:, 2] == 40) == pytest.approx(np.mean(TRUE[:, 2] == 40), abs=0.06)
    assert max(stats.ks_2samp(made[:, j], TRUE[:, j]).statistic for j in range(3)) < 0.06
    assert stats.spearmanr(made)[0] == pytest.approx(stats.spearmanr(NEW)[0], abs=0.1)


def test_a_record_alone_gets_what_it_gets_in_a_file_on_any_number_of_threads(fitted, monkeypatch):
    keys = keys_for(RAW)
    together = guessed(fitted, RAW), drawn(fitted, RAW, 3, keys)
    monkeypatch.setenv("EMENDO_THREADS", "1")
    again = fit(RAW, ITEMS)
    for rows in (slice(row, row + 1) for row in range(0, 1000, 37)):
        assert np.array_equal(guessed(again, RAW[rows]), together[0][rows])
        assert np.array_equal(drawn(again, RAW[rows], 3, keys[rows]), together[1][rows])


def test_imputations_differ_as_much_as_the_mean_of_a_sample_would():
    values = np.random.default_rng(0).normal(size=(100, 1))
    fitted, gaps = fit(values), np.full((3000, 1), np.nan)
    means = [drawn(fitted, gaps, number).mean() for number in range(1, 101)]
    assert np.std(means) == pytest.approx(values.std() / 10, rel=0.25)


def test_guesses_and_draws_follow_the_design_weights():
    values = np.column_stack([np.arange(400) % 2, np.random.default_rng(0).normal(size=400)])
    fitted = fit(
        values, [Item(2), Item()], np.where(values[:, 1] > 0, 9.0, 1.0) * (1 + 2 * values[:, 0])
    )
    gaps = np.full((2000, 2), np.nan)
    assert guessed(fitted, gaps)[0] == pytest.approx([1, 0.64], abs=0.15)
    assert np.mean(drawn(fitted, gaps) > 0, axis=0) == pytest.approx([0.75, 0.9], abs=0.04)


def test_gross_errors_in_the_file_neither_spoil_guesses_nor_donate(fitted):
    spoilt, rows = RAW.copy(), np.flatnonzero(RAW[:, 1] > 0)[:15]
    spoilt[rows, 1] *= 1000
    robust, gaps = fit(spoilt, ITEMS), blanked(NEW, 1)
    errors = [np.abs(guessed(each, gaps) - NEW)[:, 1].mean() for each in (fitted, robust)]
    assert errors[1] < 1.1 * errors[0] and drawn(robust, gaps)[:, 1].max() <= TRUE[:, 1].max()


def test_predictors_far_outside_the_fit_give_answers_near_its_range(fitted):
    wild = np.array([[1e300, np.nan, -1e300, -1, 99], [-1e300, np.nan, 1e9, np.nan, np.nan]])
    for made in (guessed(fitted, wild), drawn(fitted, wild, 1)):
        assert (made[:, 1] >= 0).all() and (made[:, 1] <= 2 * TRUE[:, 1].max()).all()


@pytest.mark.parametrize("count", [1, 2, 5, 13, 30])
def test_a_tiny_file_with_a_constant_and_an_empty_item_is_filled_but_for_that_item(count):
    values = np.column_stack([TRUE[:count], np.full(count, 7.0), np.full(count, np.nan)])
    fitted, gaps = fit(values, [*ITEMS, Item(), Item()]), np.full((20, 7), np.nan)
    guesses, draws = guessed(fitted, gaps), drawn(fitted, gaps, 1)
    draws[:, 1] = np.minimum(draws[:, 1], values[:, 1].max())  # an amount may pass its donors
    assert all(np.isin(draws[:, j], values[:, j]).all() for j in range(6))
    assert np.isfinite(guesses[:, :6]).all() and (guesses[:, 5] == 7).all()
    assert np.isnan([guesses[:, 6], draws[:, 6]]).all()
    assert np.abs(guesses[0, 0] - values[:, 0]).min() > 1e-6


def test_a_category_with_hundreds_of_levels_predicts_and_is_predicted():
    random = np.random.default_rng(0)
    effects, codes = random.normal(size=200), random.integers(0, 200, 4000)
    values = np.column_stack([codes, effects[codes] + random.normal(0, 0.3, 4000)])
    fitted, new = fit(values[:3000], [Item(200), Item()]), values[3000:]
    assert np.std(guessed(fitted, blanked(new, 1))[:, 1] - new[:, 1]) < 0.45
    made = drawn(fitted, blanked(new, 0))[:, 0].astype(int)
    assert len(set(made)) > 170 and np.corrcoef(effects[made], new[:, 1])[0, 1] > 0.85


def test_a_blank_follow_up_does_not_make_its_filter_question_no():
    random = np.random.default_rng(0)
    works = random.random(800) < 0.6
    values = np.column_stack([works, np.where(works, random.integers(0, 3, 800), np.nan)])
    fitted = fit(values, [Item(2), Item(3)], skipped=np.isnan(values))
    assert drawn(fitted, np.full((2000, 2), np.nan))[:, 0].mean() == pytest.approx(0.6, abs=0.05)


def test_out_of_fold_distributions_are_as_right_for_fitted_records_as_for_new_ones(fitted):
    shares = []
    for values, keys in ((RAW, keys_for(RAW)), (with_gaps(NEW), keys_for(NEW, 10**6))):
        _, centres, spreads = predictions(fitted.model, 0, values, keys).T
        mean, unit = fitted.model.encoding.scales[0, [MEAN, DEVIATION]]
        freedom, scale = fitted.model.spreads.laws[0]
        misses = ((values[:, 0] - mean) / unit - centres) / (scale * spreads)
        tails = 2 * stats.t.sf(np.abs(misses), freedom)
        tails, coded = tails[~np.isnan(tails)], ~np.isnan(values[:, 3])
        assert [np.mean(tails < p) for p in (0.05, 0.5)] == pytest.approx([0.05, 0.5], abs=0.05)
        given = predictions(fitted.model, 3, values, keys)[coded]
        shares.append(given[np.arange(len(given)), values[coded, 3].astype(int)].mean())
    assert shares[0] == pytest.approx(shares[1], abs=0.03)


def test_imputations_move_the_slope_of_y_on_x_together_with_that_of_x_on_y():
    random = np.random.default_rng(0)
    fitted = fit(random.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], 200))
    given = np.column_stack([random.normal(size=1500), np.full(1500, np.nan)])
    slopes = [
        [drawn(fitted, gaps, k).prod(axis=1).mean() for gaps in (given, given[:, ::-1].copy())]
        for k in range(1, 41)
    ]
    # Between samples, the two slopes of a weak relation are almost perfectly correlated.
    assert np.corrcoef(np.transpose(slopes))[0, 1] > 0.4


def test_only_several_imputations_of_an_open_ended_amount_go_beyond_the_largest_answer():
    random = np.random.default_rng(0)
    size = random.normal(size=300)
    amounts = np.round(np.exp(8 + size + random.normal(0, 0.5, 300)), -1)
    large = np.column_stack([np.full(200, size.max()), np.full(200, np.nan)])
    fitted = fit(np.column_stack([size, amounts]))
    beyond = [value for value in drawn(fitted, large, 1)[:, 1] if value not in amounts]
    assert len(beyond) > 10 and amounts.max() < min(beyond) <= max(beyond) < 2 * amounts.max()
    assert not np.mod(beyond, 10).any() and np.isin(drawn(fitted, large)[:, 1], amounts).all()
    capped = np.minimum(amounts, np.sort(amounts)[-2])
    assert drawn(fit(np.column_stack([size, capped])), large, 1)[:, 1].max() == capped.max()


@pytest.mark.parametrize(("largest", "end"), [(0.93, 1), (22.5, 24), (24, 24), (93, 100), (52, 52)])
def test_several_imputations_do_not_cross_the_end_of_a_share_or_of_a_period(largest, end):
    random = np.random.default_rng(0)
    size = random.normal(size=300)
    parts = np.exp(size + random.normal(0, 0.5, 300))
    fitted = fit(np.column_stack([size, (largest * parts / parts.max()).round(3)]))
    large = np.column_stack([np.full(200, size.max()), np.full(200, np.nan)])
    assert drawn(fitted, large, 1)[:, 1].max() == end
