"""The rules against the papers' algorithm, written out slowly with one record a step."""

import numpy as np
import pytest
from scipy import stats

from emendo.methods.design_matrix import Form, Term, lay_out
from emendo.methods.forward_search import starts, stopping
from emendo.methods.forward_search.steps import Search
from emendo.methods.trimmed import Sampler

ALPHA = 0.01


def sample(seed, records, targets, dirty=True, share=0.75, **options):
    random = np.random.default_rng(seed)
    x, shape = random.normal(size=(records, 2)), (records, targets)
    y = x.sum(axis=1, keepdims=True) + (
        random.standard_t(3, shape) if dirty else random.normal(size=shape)
    )
    if dirty:
        y[: records // 15] += random.uniform(4, 12)
    layout = lay_out(Form(0, (Term(0), Term(1))), x, np.ones(records, bool))
    search = Search(layout.matrix, y, **options)
    sampler = Sampler(random.integers(0, 2**63, records).astype(np.uint64), 0)
    first = starts.trimmed(search, layout, sampler, max(int(share * records), search.half))
    return search, first, np.column_stack([np.ones(records), x]), y


def every_step(x, y, inside, atkinson=False):
    """Yield each subset with its covariance, the search's distances and the plain ones."""
    while True:
        size = inside.sum()
        e = y - x @ np.linalg.lstsq(x[inside], y[inside])[0]
        covariance = e[inside].T @ e[inside] / (size - 3)
        distances = plain = (e @ np.linalg.inv(covariance) * e).sum(axis=1)
        if y.shape[1] == 1:
            h = (x @ np.linalg.inv(x[inside].T @ x[inside]) * x).sum(axis=1)
            distances = plain / np.where(inside, 1 if atkinson else 1 - h, 1 + h)
        yield inside, covariance, distances, plain
        if size == len(y):
            return
        inside = np.isin(np.arange(len(y)), np.argsort(distances)[: size + 1])


def slow_hadi_simonoff(x, y, first, atkinson):
    n, p = y.shape
    for inside, _, distances, _ in every_step(x, y, first, atkinson):
        m = inside.sum()
        cutoff = stats.chi2.isf(ALPHA / n, p) * (1 + 2 / (n - 1 - 3 * p) + (p + 1) / (n - p)) ** 2
        if p == 1:
            cutoff = stats.t.isf(ALPHA / (2 * (m + 1)), m - 3) ** 2
        if m < n and np.sort(distances)[m] > cutoff:
            return m, distances > cutoff
    return n, np.zeros(n, bool)


@pytest.mark.parametrize(("targets", "atkinson"), [(1, False), (1, True), (3, False)])
@pytest.mark.parametrize(("seed", "records"), [(0, 30), (1, 100), (2, 400), (3, 1200)])
def test_strides_stop_where_single_steps_do(seed, records, targets, atkinson):
    search, first, x, y = sample(seed, records, targets, atkinson=atkinson)
    size, flagged = slow_hadi_simonoff(x, y, first.inside, atkinson)
    outcome = stopping.hadi_simonoff(search, first, ALPHA, guarded=False)
    assert outcome.fit.size == size
    assert np.array_equal(outcome.flagged, flagged)


@pytest.mark.parametrize("targets", [1, 3])
@pytest.mark.parametrize(("seed", "records"), [(4, 60), (5, 500), (6, 900)])
def test_the_jump_and_binomial_rules_equal_those_of_a_full_search(seed, records, targets):
    search, first, x, y = sample(seed, records, targets)
    subsets, covariances, _, plain = zip(*every_step(x, y, first.inside), strict=True)
    determinants = np.linalg.det(covariances)
    before = subsets[np.argmax(determinants[1:] / determinants[:-1])]
    assert np.array_equal(stopping.jump(search, first, ALPHA, guarded=False).flagged, ~before)

    p = np.mean(np.array(plain[1:]) > stats.chi2.ppf((records - 0.5) / records, targets), axis=0)
    for share in (1.0, 0.9):
        gap = np.sqrt(len(plain) - 2) * (share - p)
        flagged = (p == 1) | (gap < stats.norm.isf(ALPHA) * np.sqrt(p * (1 - p)))
        assert np.array_equal(stopping.binomial(search, first, ALPHA, share).flagged, flagged)


@pytest.mark.parametrize("bonferroni", [False, True])
def test_the_single_search_tests_studentised_residuals(bonferroni):
    search, _, x, y = sample(7, 150, 1)
    distances = next(every_step(x, y, np.ones(150, bool)))[2]
    cutoff = stats.t.isf(0.2 / 2 / (150 if bonferroni else 1), 147) ** 2
    assert (distances > cutoff).any()
    assert np.array_equal(stopping.single(search, 0.2, bonferroni).flagged, distances > cutoff)


def test_the_number_of_steps_hardly_grows_with_the_file(monkeypatch):
    sizes, advance = [], Search.advance
    monkeypatch.setattr(Search, "advance", lambda *args: sizes.append(args[2]) or advance(*args))
    stopping.hadi_simonoff(*sample(8, 50_000, 1, share=0)[:2], ALPHA, guarded=True)
    assert len(sizes) < 100


RULES = {
    "hadi_simonoff": lambda search, first: stopping.hadi_simonoff(search, first, 0.05, True),
    "bonferroni": lambda search, _: stopping.single(search, 0.05, True),
    "single": lambda search, _: stopping.single(search, 0.05, False),
    "binomial": lambda search, first: stopping.binomial(search, first, 0.05, 1.0),
    "jump": lambda search, first: stopping.jump(search, first, 0.05, True),
}


@pytest.mark.parametrize(
    ("files", "records", "targets"),
    [
        (60, 50, 1),
        pytest.param(200, 200, 1, marks=pytest.mark.full),
        pytest.param(200, 200, 3, marks=pytest.mark.full),
    ],
)
def test_false_alarms_on_clean_files(files, records, targets):
    searches = [sample(seed, records, targets, dirty=False, share=0)[:2] for seed in range(files)]
    flags = {name: np.array([rule(*s).flagged for s in searches]) for name, rule in RULES.items()}
    alarms = {name: found.any(axis=1).sum() for name, found in flags.items()}
    # Two rules hold their level for a file, and the single search holds it for a record.
    assert max(alarms["hadi_simonoff"], alarms["bonferroni"]) <= stats.binom.isf(1e-3, files, 0.05)
    assert flags["single"].mean() == pytest.approx(0.05, abs=0.012)
    # The other two cannot: they flag a few records in many clean files, or in all.
    assert alarms["binomial"] > 0.2 * files
    assert alarms["jump"] == files
    assert flags["binomial"].mean() < 0.06
