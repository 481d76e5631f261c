from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from emendo.methods.cart.criteria import Loss
from emendo.methods.cart.fitting import Recipe, extend_tree, fit_tree
from emendo.methods.cart.growing import Growth
from emendo.methods.cart.pruning import Pruning, Sizing
from emendo.methods.cart.tree import Tree, route
from tests.methods.cart.cases import cases_of, fitted

DATA = Path(__file__).parents[2] / "data"
COVARIATES = ["age", "sex", "children", "education", "activity"]


def like_rpart(case):
    """Fit what tests/data/rpart/make.R does."""
    persons = pd.read_csv(DATA / "persons-raw.csv", nrows=800).dropna(subset="marital").head(600)
    persons.iloc[6::13, persons.columns.get_loc("age")] = np.nan
    for name in ("sex", "education", "activity", "marital"):
        persons[name] = pd.Series(pd.factorize(persons[name], sort=True)[0], persons.index)
    classes = persons["marital"].to_numpy()
    costs = (1 - np.eye(5)) * np.array([[3], [1], [1], [1], [1]])
    return fitted(
        [persons[name].replace(-1, np.nan) for name in COVARIATES],
        classes,
        [0, 2, 0, 5, 8],
        1 / np.bincount(classes)[classes] if case == "equal_priors" else None,
        loss=Loss(False, costs if case == "costs" else None),
        pruning=Pruning(Sizing.PENALTY),
        min_leaf=10, min_split=30, min_risk=0, max_depth=4,
    )  # fmt: skip


def rpart(table, case):
    results = pd.read_csv(DATA / "rpart" / f"{table}.csv")
    return results[results["case"] == case].fillna({"cut": 0, "surrogate": ""})


def test_the_first_splits_match_rpart_with_equal_priors():
    """Deeper ones need not: the thesis weighs surrogates by the priors, and rpart does not."""
    tree = Tree.build(like_rpart("equal_priors").nodes)
    splits = [tree.splits_of(node)[0] for node in (0, 1, tree.rights[0])]
    expected = rpart("splits", "equal_priors").set_index("node").loc[[1, 2, 3]]
    assert [COVARIATES[split.column] for split in splits] == expected["covariate"].tolist()
    assert [split.cut for split in splits] == expected["cut"].tolist()


@pytest.mark.parametrize("case", ["plain", "costs"])
def test_splits_match_rpart(case):
    splits = [node.splits[0] for node in like_rpart(case).nodes if node.splits]
    expected = rpart("splits", case)
    assert sorted((COVARIATES[split.column], split.cut) for split in splits) == sorted(
        zip(expected["covariate"], expected["cut"], strict=True)
    )


@pytest.mark.parametrize("case", ["plain", "costs"])
def test_the_pruning_sequence_and_the_first_surrogates_match_rpart(case):
    fit, expected = like_rpart(case), rpart("sequences", case)
    assert fit.curve.leaves.tolist() == expected["leaves"].tolist()
    assert fit.curve.penalties == pytest.approx(expected["penalty"].to_numpy())
    assert fit.curve.risks == pytest.approx(expected["risk"].to_numpy())
    ours = [COVARIATES[node.splits[1].column] for node in fit.nodes if len(node.splits) > 1]
    assert sorted(ours) == sorted(name for name in rpart("splits", case)["surrogate"] if name)


def steps(records, seed=1):
    random = np.random.default_rng(seed)
    x = random.integers(0, 40, (2, records))
    return list(x), random.random(records) < np.array([0.1, 0.9, 0.1, 0.9])[x[0] // 10]


def leaves_of(fit):
    return (len(fit.nodes) + 1) // 2


@pytest.mark.parametrize(
    ("pruning", "leaves"),
    [
        (Pruning(standard_errors=1), 4),
        (Pruning(Sizing.TEST_SAMPLE, standard_errors=1), 4),
        (Pruning(Sizing.PENALTY, penalty=0.02), 4),
        (Pruning(Sizing.PENALTY, penalty=1), 1),
        (Pruning(Sizing.LEAVES, leaves=4), 4),
        (Pruning(Sizing.LEAVES, leaves=1), 1),
    ],
)
def test_each_way_to_prune_finds_the_true_size(pruning, leaves):
    assert leaves_of(fitted(*steps(2000), pruning=pruning)) == leaves


def test_cross_validation_equals_refitting_without_each_fold():
    cases, covariates = cases_of(*steps(300))
    growth, loss = Growth(min_risk=0), Loss(False)
    curve = fit_tree(cases, covariates, loss, Recipe(growth, Pruning(folds=3))).curve
    folds, wrong = cases.draws.argsort().argsort() % 3, 0
    pruning = Pruning(Sizing.PENALTY, penalty=np.sqrt(curve.penalties[1:3].prod()))
    for fold in range(3):
        learnt = cases.take(np.flatnonzero(folds != fold))
        tree = Tree.build(fit_tree(learnt, covariates, loss, Recipe(growth, pruning)).nodes)
        leaves = route(tree, cases.features)[0]
        shares = pd.Series(learnt.classes).groupby(leaves[folds != fold]).mean()
        wrong += ((shares[leaves] > 0.5) != cases.classes)[folds == fold].sum()
    assert curve.held_wrong[2] == pytest.approx(wrong / 300)


def test_the_tree_depends_on_neither_the_threads_nor_the_order_of_records(monkeypatch):
    cases, covariates = cases_of(*steps(1000))
    recipe = Recipe(Growth(), Pruning())
    first = fit_tree(cases, covariates, Loss(True), recipe)
    monkeypatch.setenv("EMENDO_THREADS", "1")
    second = fit_tree(cases.take(np.arange(1000)[::-1]), covariates, Loss(True), recipe)
    assert first.nodes == second.nodes
    assert np.array_equal(first.curve.held_risks, second.curve.held_risks)


def test_an_extended_tree_keeps_its_trunk_and_splits_only_where_the_new_covariate_helps():
    old, new = np.arange(400) % 2, np.arange(400) // 200
    cases, covariates = cases_of([old, new], np.where(old, 2, new))
    first, second = (covariates._make(part[[c]] for part in covariates) for c in (0, 1))
    recipe = Recipe(Growth(), Pruning())
    trunk = fit_tree(cases, first, Loss(True), recipe).nodes
    nodes = extend_tree(trunk, cases, second, Loss(True), recipe).nodes
    assert [node.splits[0].column if node.splits else None for node in nodes] == [
        0,
        1,
        None,
        None,
        None,
    ]
