"""The kernel's probabilities on a model made by hand, against Bayes' rule worked out with SciPy."""

import itertools

import numpy as np
import pytest
from scipy import stats

from emendo.methods.automatic import model as m
from emendo.methods.automatic.conclusions import Policy
from emendo.methods.automatic.judging import NO_HISTORY, Responses, judge
from emendo.methods.automatic.shapes import BROAD, GRID
from emendo.methods.automatic.trend import lay_out

MEAN, SCALE, FACTOR = 7.0, 0.4, 0.6
TIMES_TEN, RATE, GROSS_RATE = m.POWER + m.PADDED, 0.01, 0.005
THOUSANDS = m.UNITS.index(3.0)
FACTORS = np.linspace(-12, 12, 4801)


def model_of(p, unit_rate=1e-30, tail=0.0, sum_of_all=False, most_answers=np.inf):
    shared = np.repeat([MEAN, np.log(SCALE), -30, -30, np.log(FACTOR)], [p, p, p, p, 1])[None]
    items, rates = m.blank_items(p), np.zeros((p, m.KINDS))
    items[:, [m.LOADING, m.FITTED, m.OVERALL_SCALE]], items[:, m.TOTAL] = 1, np.inf
    items[:, [m.LOW_TAIL, m.HIGH_TAIL]] = -2.576, 2.576
    items[:, [m.EXCEPTION_RATE, m.TAILS + m.TAIL_COUNT + 2]] = tail  # upward, of length 0.8
    rates[:, [TIMES_TEN, m.GROSS, m.EXEMPT]] = RATE, GROSS_RATE, 1e-9
    units = np.tile([1e-300, 0.0], (len(m.UNITS), 1))
    units[[m.USUAL, THOUSANDS], m.UNIT_RATE] = 1 - unit_rate, unit_rate
    shapes = np.vstack([np.tile(stats.norm.pdf(GRID) + 1e-12, (p + 1, 1)), BROAD])
    terms = p * sum_of_all
    balances = m.Balances(
        np.array([0, p][: 1 + sum_of_all]),
        np.arange(terms),
        np.where(np.arange(terms) == p - 1, -1.0, 1.0),
        np.tile([0, 1e-6, 1e-7, 1e-4], (int(sum_of_all), 1)),
    )
    layout, repeats = lay_out(np.empty((1, 0)), np.empty(0, np.int64))
    own, unknown = np.zeros((p, 4, m.FEATURES)), np.zeros((0, p + 1))
    rounding = np.ones((p, 13, 7))
    parts = (layout, repeats, shared, own, unknown, items, rates, units, shapes, rounding)
    return m.Model(*parts, balances, m.Priors(most_answers))


def judged(model, answers, trusted=()):
    targets = np.array([answers], float)
    known = np.isin(np.arange(len(answers)), trusted)[None]
    records = Responses(targets, np.empty((1, 0)), known, np.ones(1), np.empty((1, 0)))
    return judge(model, records, NO_HISTORY, Policy()).planes[:, 0]


def likelihoods(answers, tail=0.0):
    """Return the densities of being right and of being wrong, answers by factors."""
    residuals = np.log(answers)[:, None] - MEAN - FACTORS
    right = (1 - tail) * stats.norm.pdf(residuals, 0, SCALE)
    right += tail * stats.expon.pdf(residuals, 0, 0.8)
    wrong = RATE * stats.norm.pdf(residuals, np.log(10), SCALE)
    wrong += GROSS_RATE * stats.t.pdf(residuals, 4, 0, np.hypot(SCALE, m.GROSS_SPREAD))
    return (1 - RATE - GROSS_RATE) * right, wrong


def evidence(densities):
    return densities.prod(axis=0) @ stats.norm.pdf(FACTORS, 0, FACTOR)


@pytest.mark.parametrize("tail", [0.0, 0.05])
@pytest.mark.parametrize(
    "answers", [[1100.0], [9000.0], [900, 1200, 4500], [300, 350, 3100], [5000, 6000, 9000]]
)
def test_the_chance_of_an_error_is_what_bayes_rule_gives(answers, tail):
    densities, chances = np.array(likelihoods(answers, tail)), np.zeros(len(answers))
    for wrong in map(np.array, itertools.product([0, 1], repeat=len(answers))):
        chances += wrong * evidence(densities[wrong, np.arange(len(answers))])
    expected = chances / evidence(densities.sum(axis=0))
    found = judged(model_of(len(answers), tail=tail), answers)[m.PROBABILITY]
    assert found == pytest.approx(expected, rel=0.15, abs=0.002)


def test_the_chance_of_a_wrong_unit_is_what_bayes_rule_gives():
    answers = np.array([81_000.0, 92_000, 87_000])
    right, wrong = (evidence(sum(likelihoods(answers / unit))) for unit in (1, 1000))
    rate = right / (right + wrong)  # at which the two are equally likely
    planes = judged(model_of(3, unit_rate=rate), answers)
    as_reported = judged(model_of(3), answers)[m.PROBABILITY]
    assert planes[m.PROBABILITY] == pytest.approx(0.5 + 0.5 * as_reported, abs=0.05)


def test_a_gap_is_expected_where_the_normal_model_puts_it():
    planes = judged(model_of(2), [2000, np.nan])
    pull = FACTOR**2 / (FACTOR**2 + SCALE**2)
    centre, spread = MEAN + pull * (np.log(2000) - MEAN), SCALE * np.sqrt(1 + pull)
    true = stats.lognorm(spread, scale=np.exp(centre))
    found = planes[[m.EXPECTED, m.LOW, m.HIGH], 1]
    assert found == pytest.approx([true.mean(), *true.ppf([0.005, 0.995])], rel=0.04)


def test_a_sum_settles_what_the_sizes_leave_open():
    alone, summed = model_of(3), model_of(3, sum_of_all=True)
    answers = [3000, 700, 1000]
    assert judged(alone, answers)[m.PROBABILITY, 0] < 0.5
    planes = judged(summed, answers)
    assert planes[m.PROBABILITY, 0] > 0.99 and planes[m.CORRECTION, 0] == 300
    assert judged(summed, [3000, 700, 3700])[m.PROBABILITY].max() < 0.001


def test_a_trusted_answer_is_never_wrong_and_tells_the_records_size():
    model = model_of(2)
    assert judged(model, [11_000, 9000], trusted=[0])[m.PROBABILITY].tolist() == pytest.approx(
        [0, 0], abs=0.01
    )


def test_hundreds_of_answers_say_no_more_of_the_unit_than_a_few():
    def chance(most_answers):
        model = model_of(200, unit_rate=1e-3, most_answers=most_answers)
        model.shared[0, -1] = np.log(2)  # records vary much in size
        # The loadings are slightly wrong, in a way that a smaller record would fit better.
        model.items[:, m.LOADING] = np.tile([0.96, 1.04], 100)
        logs = MEAN + 2.6 + np.tile([0.2, -0.2], 100)
        return judged(model, np.exp(logs))[m.PROBABILITY].mean()

    assert chance(np.inf) > 0.9 and chance(8.0) < 0.1
