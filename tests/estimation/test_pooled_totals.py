from itertools import combinations

import numpy as np
import pytest

from emendo.editing.batch.runner import Runner
from emendo.estimation.pooled_totals import PooledTotals
from emendo.steps.registry import imputations_of
from tests import support
from tests.steps.imputers.firms import PREVIOUS, firms, fit, with_gaps, with_ids


def gathered(values, weights, chunk=1000):
    totals = PooledTotals(["other", "y"], 2)
    values, weights = np.array([weights, values], float).T, np.array(weights, float)
    for start in range(0, len(values), chunk):
        for imputation in range(2):
            totals.add(imputation, values[start : start + chunk], weights[start : start + chunk])
    total = totals.result()[1]
    return total.estimate, total.within_variance


def test_variance_is_unbiased_over_all_simple_random_samples():
    population = [1, 4, 9, 16, 25, 36, 49, 64]
    totals, variances = np.transpose([gathered(s, [2] * 4) for s in combinations(population, 4)])
    assert totals.mean() == pytest.approx(sum(population))
    assert variances.mean() == pytest.approx(totals.var())


def test_units_taken_with_certainty_add_no_variance():
    assert gathered([3, 8, 5000], [4, 6, 1])[1] == gathered([3, 8], [4, 6])[1] > 0


def test_chunks_and_a_large_mean_do_not_change_the_variance():
    values = np.random.default_rng(1).normal(size=50)
    assert gathered(values + 1e4, [3] * 50, chunk=7)[1] == pytest.approx(
        gathered(values, [3] * 50)[1], rel=1e-5
    )


def test_a_cell_without_a_value_counts_as_zero():
    assert gathered([1, np.nan, 3], [2, 2, 2]) == gathered([1, 0, 3], [2, 2, 2])


def test_totals_are_gathered_in_chunks_and_pooled_by_name():
    totals = PooledTotals(["a", "b"], 2)
    for number, imputed in enumerate([2.0, 4.0]):
        totals.add(number, np.array([[1.0, 5.0]]), np.array([1.0]))
        totals.add(number, np.array([[imputed, np.nan]]), np.array([1.0]))
    results = [(t.name, t.estimate, t.between_variance, t.imputations) for t in totals.result()]
    assert results == [("a", 4, 2, 2), ("b", 5, 0, 2)]


@pytest.mark.parametrize(
    ("imputation", "options", "is_random"),
    [
        ("mean", None, False),
        ("donor", None, True),
        ("ratio", None, True),
        ("regression", {"residual": "none"}, False),
        ("historic", {"residual": "observed"}, True),
        ("nearest_neighbour", None, True),
        ("nearest_neighbour", {"neighbours": 1}, False),
    ],
)
def test_an_imputer_says_whether_it_suits_multiple_imputation(imputation, options, is_random):
    model = fit(with_gaps(firms(40)), imputation, options, variables=PREVIOUS)
    assert model.steps[0].imputers[0].is_random == is_random


def covers(imputation, population, seed, records=300, imputations=10):
    """Sample a population, lose 40% of the answers, and see if the interval has its total."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(50, 150, population)
    y = 2 * x + rng.normal(0, 3, len(x)) * np.sqrt(x)
    frame = with_ids(x=x[:records], last=x[:records], y=y[:records], w=len(x) / records)
    frame.loc[rng.random(records) < 0.4, "y"] = np.nan
    tree = {"threshold": 0.001, "max_leaves": 6, "min_leaf_size": 20}
    variables = PREVIOUS if imputation == "historic" else None
    tree |= {"use_previous": False} if variables else {}
    model = fit(frame, imputation, weight="w", variables=variables, seed=seed, robust_tree=tree)
    totals, column = PooledTotals(["y"], imputations), [model.schema.positions["y"]]
    for batch in Runner(model, [support.table_of(frame)], imputations).impute():
        for number, result in enumerate(batch.results):
            totals.add(number, result.values[:, column], frame.w.to_numpy())
    (total,) = totals.result()
    return total.low <= y.sum() <= total.high


@pytest.mark.full
@pytest.mark.parametrize(
    "imputation", sorted(set(imputations_of("robust_tree")) - {"mean", "best_guess", "draw"})
)
@pytest.mark.parametrize("population", [300, 3000], ids=["census", "sample"])
def test_pooled_intervals_cover_the_true_total(imputation, population):
    coverage = np.mean([covers(imputation, population, seed) for seed in range(200)])
    print(f"{imputation}, 300 of {population}: {coverage:.1%}")
    assert 0.9 <= coverage <= 0.99
