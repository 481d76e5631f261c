"""Repair against brute force on a small survey, and against linear programming on real numbers."""

import itertools
import os
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from emendo.records.states import State
from emendo.rules.rule_set import Outcome
from emendo_client.errors import InvalidRule
from tests.rules.cases import (
    GRID,
    linear_survey,
    meets,
    random_linear_rules,
    random_small_survey,
)

SEEDS = range(int(os.environ.get("RULE_SEEDS", "15")))  # raise it for a longer search


def small_records(seed, lacking=0.15):
    survey, passing = random_small_survey(random.Random(seed))
    rng = np.random.default_rng(seed)
    values = GRID[rng.choice(len(GRID), 30)]
    states = np.where(rng.random(values.shape) < lacking, State.MISSING, 0).astype(np.uint8)
    values[states > 0] = np.nan
    return survey, GRID[passing.all(axis=0)], values, states, rng


def agreeing(valid, record, free):
    return valid[((valid == record) | free).all(axis=1)]


@pytest.mark.parametrize("seed", SEEDS)
def test_checks_agree_with_plain_python(seed):
    survey, passing = random_small_survey(random.Random(seed))
    outcomes = survey.rules.check(GRID, np.zeros(GRID.shape, np.uint8))
    assert (outcomes == np.where(passing.T, Outcome.PASS, Outcome.FAIL)).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_verdict_on_a_partial_record_holds_for_every_completion(seed):
    survey, _, values, states, _ = small_records(seed, lacking=0.3)
    passing = random_small_survey(random.Random(seed))[1]
    for record, outcomes in zip(values, survey.rules.check(values, states), strict=True):
        completions = passing[:, ((record == GRID) | np.isnan(record)).all(axis=1)]
        assert completions[outcomes == Outcome.PASS].all()
        assert not completions[outcomes == Outcome.FAIL].any()


@pytest.mark.parametrize("seed", SEEDS)
def test_localisation_is_as_cheap_as_brute_force(seed):
    survey, valid, values, states, rng = small_records(seed)
    costs = rng.choice([0.5, 1, 1, 1, 2.5, np.inf], values.shape)
    blamed, unresolved = survey.repairer.localise(values, states, costs)
    for row, record in enumerate(values):
        changes = (valid != record) & ~np.isnan(record)
        least = np.where(changes, costs[row], 0).sum(axis=1).min(initial=np.inf)
        assert unresolved[row] == np.isinf(least)
        if not unresolved[row]:
            assert costs[row, blamed[row]].sum() == least
            assert len(agreeing(valid, record, blamed[row] | np.isnan(record)))


@pytest.mark.parametrize("seed", SEEDS)
def test_localisation_and_checks_agree_on_skipped_questions(seed):
    survey, _, values, states, rng = small_records(seed, lacking=0.25)
    states[states > 0] = State.NOT_APPLICABLE
    costs = rng.choice([0.5, 1, 2.5], values.shape)
    blamed, unresolved = survey.repairer.localise(values, states, costs)
    for row, record in enumerate(values):
        outcomes = survey.rules.check(GRID, np.tile(states[row], (len(GRID), 1)))
        changes = (GRID[(outcomes == Outcome.PASS).all(axis=1)] != record) & ~np.isnan(record)
        least = (changes @ costs[row]).min(initial=np.inf)
        assert least == (np.inf if unresolved[row] else costs[row] @ blamed[row])


@pytest.mark.parametrize("seed", SEEDS)
def test_exactly_the_forced_values_are_deduced(seed):
    survey, valid, values, states, _ = small_records(seed, lacking=0.4)
    given = values.copy()
    deduced = survey.repairer.deduce(values, states)
    assert (deduced == (states == State.DEDUCED)).all()
    for row, record in enumerate(given):
        if len(completions := agreeing(valid, record, np.isnan(record))):
            forced = (completions == completions[0]).all(axis=0)
            np.testing.assert_array_equal(values[row], np.where(forced, completions[0], np.nan))


@pytest.mark.parametrize("seed", SEEDS)
def test_adjusted_records_pass_whenever_they_can(seed):
    survey, valid, values, states, rng = small_records(seed, lacking=0)
    given, free = values.copy(), rng.random(values.shape) < 0.6
    unresolved = survey.repairer.adjust(values, states, free)
    assert (values == given)[~free].all()
    for row, record in enumerate(given):
        assert unresolved[row] == (len(agreeing(valid, record, free[row])) == 0)
        assert unresolved[row] or len(agreeing(valid, values[row], False))
        assert not len(agreeing(valid, record, False)) or (values[row] == record).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_review_finds_exactly_the_contradictions_and_only_true_redundancies(seed):
    survey, passing = random_small_survey(random.Random(seed))
    if not passing.all(axis=0).any():
        with pytest.raises(InvalidRule):
            survey.rules.review()
        return
    notices = survey.rules.review()
    kept = [
        not any(notice.startswith(f'Rule "{name}" is redundant') for notice in notices)
        for name in survey.rules.names
    ]
    assert (passing[kept].all(axis=0) == passing.all(axis=0)).all()
    for k in np.flatnonzero(kept):
        others = passing[kept & (np.arange(len(kept)) != k)].all(axis=0)
        assert (others & ~passing[k]).any()


def is_feasible(rows, limits, equal, record, free):
    bounds = [(0, None) if is_free else (x, x) for x, is_free in zip(record, free, strict=True)]
    sides = (rows[~equal], limits[~equal], rows[equal], limits[equal])
    return linprog(np.zeros(len(record)), *sides, bounds).status == 0


def spoilt(rng, point, records, share=0.25):
    errors = rng.choice([0, 0.5, 3, 1000], (records, len(point)))
    return point * np.where(rng.random(errors.shape) < share, errors, 1.0)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_localisation_of_real_numbers_is_as_cheap_as_trying_every_set(seed):
    rng = np.random.default_rng(seed)
    *rules, point = random_linear_rules(rng, 6, 5)
    values, costs = spoilt(rng, point, 3), rng.integers(1, 4, (3, 6)).astype(float)
    states = np.zeros(values.shape, np.uint8)
    blamed, _ = linear_survey(*rules).repairer.localise(values, states, costs)
    subsets = np.array(list(itertools.product([False, True], repeat=6)))
    for record, cost, chosen in zip(values, costs, blamed, strict=True):
        assert is_feasible(*rules, record, chosen)
        cheaper = subsets[subsets @ cost < chosen @ cost]
        assert not any(is_feasible(*rules, record, subset) for subset in cheaper)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_whole_repair_passes_every_rule_and_does_not_depend_on_the_unit(seed):
    rng = np.random.default_rng(seed)
    rows, limits, equal, point = random_linear_rules(rng, 10, 8)
    given, guesses = spoilt(rng, point, 20), rng.lognormal(3, 3, (20, 10))
    counts = []
    for scale in (1.0, 1e12, 1e-3):
        repairer = linear_survey(rows, limits, equal, scale).repairer
        values, states = given * scale, np.zeros(given.shape, np.uint8)
        blamed, unresolved = repairer.localise(values, states, np.ones(given.shape))
        values[blamed], states[blamed] = np.nan, State.MISSING
        repairer.deduce(values, states)
        gaps = np.isnan(values)
        values[gaps], states[gaps] = guesses[gaps] * scale, State.IMPUTED
        assert not (unresolved | repairer.adjust(values, states, gaps)).any()
        assert all(meets(rows, limits * scale, equal, record) for record in values.tolist())
        counts.append(blamed.sum(axis=1).tolist())
    assert counts[0] == counts[1] == counts[2]


def test_a_record_gets_the_same_repair_alone_as_in_a_file():
    rng = np.random.default_rng(1)
    *rules, point = random_linear_rules(rng, 8, 6)
    repairer, values = linear_survey(*rules).repairer, spoilt(rng, point, 5000, share=0.1)
    states, costs = np.zeros(values.shape, np.uint8), np.ones(values.shape)
    blamed, adjusted = repairer.localise(values, states, costs).blamed, values.copy()
    repairer.adjust(adjusted, states, blamed)
    for row in range(4999, 0, -97):
        one = slice(row, row + 1)
        assert (repairer.localise(values[one], states[one], costs[one])[0] == blamed[one]).all()
        repairer.adjust(values[one], states[one], blamed[one])
        assert (values[one] == adjusted[one]).all()
