"""The editor's densities, against numerical integrals and SciPy."""

import numpy as np
import pytest
from scipy import stats

from emendo.methods.automatic import model as m
from emendo.methods.automatic.exception_fitting import START, refit_shares, write_exceptions
from emendo.methods.automatic.exceptions import _decay, marginal_density, tail_density
from emendo.methods.automatic.expectations import describe_item
from emendo.methods.automatic.heaps import heap_weights
from emendo.methods.automatic.ranges import write_ranges
from emendo.methods.automatic.scratch import CELL
from emendo.methods.automatic.shape_fitting import fit_shape, quantiles
from emendo.methods.automatic.shapes import BROAD, broad, density

LOGS = np.random.default_rng(0).normal(5, 1, 4000)


def cell_with(logs, shares=START):
    item, cell = m.blank_items(1)[0], np.zeros(1, CELL).view(np.recarray)[0]
    write_exceptions(item, shares, logs, np.ones(len(logs)))
    describe_item(cell, 0, item)
    return item, cell


@pytest.mark.parametrize("x", [-7.0, -0.3, 0.0, 1.25, 30.0])
def test_a_gross_error_follows_students_t(x):
    assert broad(x, 2.2) == pytest.approx(stats.t.pdf(x, 4, scale=2.2))
    assert density(BROAD, x) == pytest.approx(stats.t.pdf(x, 4), rel=0.01)


def test_a_shape_has_the_quantiles_of_skewed_residuals():
    true = stats.skewnorm(-4, 1, 1.6)
    table = fit_shape(true.rvs(20_000, random_state=0), np.ones(20_000), 10, 10)
    assert quantiles(table, [0.01, 0.5, 0.95]) == pytest.approx(
        true.ppf([0.01, 0.5, 0.95]), abs=0.2
    )


@pytest.mark.parametrize("residual", [-6.0, -0.1, 0.4, 3.0])
def test_the_tails_are_exponential_on_the_log_scale(residual):
    shares = START[5:10] if residual > 0 else START[:5]
    expected = shares @ stats.expon.pdf(abs(residual), scale=[3.2, 1.6, 0.8, 0.4, 0.2])
    assert tail_density(cell_with(LOGS)[1], residual) == pytest.approx(expected)


def test_the_marginal_density_is_that_of_the_item():
    _, cell = cell_with(LOGS)
    found = [marginal_density(cell, x) / START[-1] for x in (4.0, 5.0, 6.5)]
    assert found == pytest.approx(stats.norm.pdf([4, 5, 6.5], 5), rel=0.12)


@pytest.mark.parametrize(("count", "believed"), [(1, False), (60, False), (400, True)])
def test_values_far_from_the_rest_are_believed_only_as_a_large_cluster(count, believed):
    _, cell = cell_with(np.append(LOGS, np.full(count, 14.0)))
    assert (marginal_density(cell, 14.0) > 0) == believed


def test_the_share_of_a_tail_is_learnt():
    item, _ = cell_with(LOGS)
    residuals = -np.random.default_rng(0).exponential(1.6, 1000)
    for _ in range(30):
        shares = refit_shares(item, np.full(1000, 30.0), residuals, np.ones(1000), 10_000, 0.0)
        write_exceptions(item, shares, LOGS, np.ones(len(LOGS)))
    assert shares[:5].sum() == pytest.approx(0.1, abs=0.003)
    assert shares[:5] @ [3.2, 1.6, 0.8, 0.4, 0.2] == pytest.approx(0.16, rel=0.1)


@pytest.mark.parametrize("exponent", [1.0, 2.5])
def test_a_pareto_tail_passes_its_ceiling_in_about_one_file_of_ten(exponent):
    random, passed = np.random.default_rng(0), []
    for _ in range(300):
        item = m.blank_items(1)[0]
        write_ranges(item, 1 + random.pareto(exponent, 1000), np.ones(1000), np.zeros(1000))
        passed.append(1 - (1 - np.exp(-exponent * item[m.CEILING])) ** 1000)
    assert 0.07 < np.mean(passed) < 0.16


def test_a_heap_has_little_weight_in_the_spread_and_the_points_of_a_scale_have_theirs():
    fees = np.append(np.full(300, 500.0), np.arange(1000, 2000, 10))
    assert heap_weights(fees, 1.0)[:300].sum() == pytest.approx(15)
    assert (heap_weights(fees, 1.0)[300:] == 1).all()
    assert (heap_weights(np.repeat([1.0, 2, 3, 4], [180, 320, 120, 45]), 1.0) == 1).all()


def test_the_tails_decay_as_the_exponential_does():
    points = np.append(np.linspace(0, 60, 601), [1e3, 1e6])
    assert [_decay(x) for x in points] == pytest.approx(np.exp(-points), abs=1e-13)
