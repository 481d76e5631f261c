import numpy as np
import pytest

from emendo.editing.batch import batches
from emendo.editing.batch.count_variance import CountVariance
from emendo.editing.batch.runner import Runner
from emendo_client.errors import InvalidRequest
from tests.steps.categories.persons import blanked, file_of, model_of, workers
from tests.support import impute, table_of

# Two leaves: N = 150, m = 100, p = 0.9; and N = 80, m = 50, p = 0.2.
FRAME = file_of(
    x=[0] * 150 + [1] * 80,
    y=["a"] * 90 + ["b"] * 10 + [None] * 50 + ["a"] * 10 + ["b"] * 40 + [None] * 30,
)


def estimates(model, frame, replace_flagged=False):
    counts = CountVariance(model, replace_flagged)
    for batch in Runner(model, [table_of(frame)]).impute():
        counts.add(batch.work)
    return {(estimate.variable, estimate.code): estimate for estimate in counts.result()}


@pytest.mark.parametrize("classes", [{"covariates": ["x"]}, {"by": ["x"]}])
@pytest.mark.parametrize(
    ("imputation", "variance"),
    [
        ("probability", 0.09 * (150**2 - 100**2) / 99 + 0.16 * (80**2 - 50**2) / 49),
        ("frequency", 0.09 * 50 * 150 / 99 + 0.16 * 30 * 80 / 49),
    ],
)
def test_the_variance_sums_the_leaves_over_chunks(monkeypatch, imputation, variance, classes):
    monkeypatch.setattr(batches, "BATCH_CELLS", 1)
    frame = FRAME.astype({"x": str})
    model = model_of(frame, "y", "", imputation, step=classes)
    found, count = estimates(model, frame)["y", "a"], (impute(model, frame)["y"] == "a").sum()
    assert (found.count, found.imputed, found.share) == (count, count - 100, count / 230)
    assert found.variance == pytest.approx(variance)
    assert found.high - found.count == pytest.approx(1.96 * variance**0.5, rel=1e-4)
    assert found.share_variance == pytest.approx(variance / 230**2)
    assert not found.HasField("bias")


def test_nearest_neighbour_counts_each_donors_uses():
    model = model_of(FRAME, "y", "x", "nearest_neighbour")
    squares = impute(model, FRAME)["y_donor"].groupby(FRAME["x"]).value_counts() ** 2
    expected = 0.09 * (50 + squares[0].sum()) * 100 / 99 + 0.16 * (30 + squares[1].sum()) * 50 / 49
    assert estimates(model, FRAME)["y", "a"].variance == pytest.approx(expected)


def test_the_mode_overcounts_each_leafs_larger_code():
    found = estimates(model_of(FRAME, "y", "x", "mode"), FRAME)
    assert found["y", "a"].bias == pytest.approx(50 * 0.1 - 30 * 0.2, abs=1e-3)
    assert found["y", "b"].bias == pytest.approx(-found["y", "a"].bias)
    assert found["y", "a"].variance == pytest.approx(50 * 0.09 + 30 * 0.16, abs=0.01)


def test_a_cell_with_one_respondent_borrows_its_parents_shares():
    frame = file_of(x=[*"aaaabb"], y=[*"ppqq", "p", None])
    model = model_of(frame, "y", "x", "frequency", step={"hot_deck": {}})
    found = estimates(model, frame)["y", "p"]
    assert found.variance == pytest.approx(2 * 0.6 * 0.4 * 5 / 4)
    assert (found.low, found.high) == (3, 4)


@pytest.mark.parametrize("replace_flagged", [False, True])
def test_counts_are_those_of_the_file_that_is_written(replace_flagged):
    frame = file_of(x=[0] * 2000 + [1] * 2000, y=["b"] + ["a"] * 1999 + ["b"] * 2000)
    frame.loc[0, "y"] = "no such code"
    model = model_of(frame, "y", "x", spec={"variables": {"y": {"levels": ["a", "b"]}}})
    found = estimates(model, frame, replace_flagged)["y", "a"]
    assert (found.count, found.imputed) == (1999 + replace_flagged, replace_flagged)


def test_targets_missing_together_or_imputed_apart_have_the_variance_of_one():
    frame = FRAME.assign(z=FRAME["y"].str.upper())
    alone = estimates(model_of(frame, "y", "x"), frame)["y", "a"].variance
    for options in ({}, {"several_targets": "separate", "condition_on_reported": False}):
        found = estimates(model_of(frame, "y z", "x", **options), frame)
        assert found["z", "A"].variance == pytest.approx(alone)


@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        ("work", {"spec": {"weight": "w"}}, "unweighted census"),
        ("work", {"imputation": "sequential"}, "no formula"),
        ("work", {"imputation": "mode"}, "two codes"),
        ("work", {"imputation": "mode", "priors": "equal"}, "priors or costs"),
        ("work", {"imputation": "none"}, "imputes none"),
        ("work transport", {}, "missing together"),
        ("work transport", {"several_targets": "in_order"}, "one from another"),
    ],
)
def test_cases_outside_the_formulas_are_refused(targets, options, message):
    frame = blanked(workers(100), work=0.2, transport=0.2).assign(w=2.0)
    with pytest.raises(InvalidRequest, match=message):
        estimates(model_of(frame, targets, "age", **options), frame)


@pytest.mark.full
@pytest.mark.parametrize("imputation", ["probability", "frequency", "nearest_neighbour"])
def test_95_percent_intervals_cover_the_true_count_about_that_often(imputation):
    covered = []
    for seed in range(200):
        true = workers(1000, seed)
        missing = np.random.default_rng([seed, 1]).random(1000) < np.where(
            true["age"] < 65, 0.4, 0.2
        )
        raw = true.assign(work=true["work"].mask(missing))
        found = estimates(
            model_of(raw, "work", "age region", imputation, {"seed": seed}, folds=3), raw
        )
        counts = true["work"].value_counts()
        covered += [found["work", c].low <= n <= found["work", c].high for c, n in counts.items()]
    print(f"{imputation}: {np.mean(covered):.1%}")
    assert 0.925 < np.mean(covered) < 0.975
