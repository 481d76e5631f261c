"""A robust tree of a million records, beside one tree of scikit-learn's histogram boosting.

Each side starts from its arrays in memory. Ours includes the weight of every record. Estimating
the threshold adds a fixed cost, which is shown apart. The methods differ, so their results are not
compared.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, in_turn, run_peer, seconds
from emendo.methods.arrays import Bools, Floats
from emendo.records.variables import Kind, Variable
from emendo.rules.rule_set import RuleSet
from emendo.steps.detectors.robust_tree import RobustTree
from emendo.steps.interface import Block, FitContext
from emendo_client.v1.rules_pb2 import RepairOptions
from emendo_client.v1.spec_pb2 import Step

RECORDS, COVARIATES = 1_000_000, 6

PEER_CODE = """
import sys, time
import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
data = np.load(sys.argv[1])
x, y = data[:, 1:].copy(), data[:, 0].copy()
tree = HistGradientBoostingRegressor(
    max_iter=1, max_leaf_nodes=50, min_samples_leaf=5, early_stopping=False
)
tree.fit(x[:1000], y[:1000])
start = time.perf_counter()
tree.fit(x, y)
print(time.perf_counter() - start)
"""


def sample() -> tuple[Floats, Bools]:
    """Return the target followed by its covariates, and which targets are wrong."""
    random = np.random.default_rng(1)
    x = random.normal(size=(RECORDS, COVARIATES))
    y = 10 + x[:, 0] + np.sin(2 * x[:, 1]) + x[:, 2] * x[:, 3] / 2 + random.normal(0, 0.5, RECORDS)
    wrong = random.random(RECORDS) < 0.03
    return np.column_stack([np.where(wrong, 1000 * y, y), x]), wrong


def rows() -> Iterator[Row]:
    data, wrong = sample()
    given, estimated = (_context(Step(robust_tree=own)) for own in ({"threshold": 0.1}, {}))
    block = _block(data)

    tree = RobustTree.fit(estimated, block)
    assert tree.describe(estimated)["targets"]["y"]["leaves"] == 50
    assert (tree.detect(block).flagged[:, 0] == wrong).mean() > 0.995
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "sample.npy", data)
        ours, with_estimate, theirs = in_turn(
            lambda: seconds(lambda: RobustTree.fit(given, block)),
            lambda: seconds(lambda: RobustTree.fit(estimated, block)),
            lambda: float(run_peer(PEER_CODE, path)),
            rounds=5,
        )
    yield Row(
        "Robust tree, 1M records, 6 continuous covariates, 50 leaves",
        "One tree of `HistGradientBoostingRegressor`",
        "Within 2x",
        f"{ours / theirs:.1f}x ({ours:.2f} s, {theirs:.2f} s); "
        f"{with_estimate / theirs:.1f}x with the threshold estimated",
        ours <= 2 * theirs,
    )


def _context(step: Step) -> FitContext:
    names = ["y", *(f"x{column}" for column in range(COVARIATES))]
    variables = tuple(Variable(name, Kind.NUMBER) for name in names)
    return FitContext(
        method=RobustTree,
        imputer=None,
        step=step,
        path="steps[0]",
        targets=variables[:1],
        covariates=variables[1:],
        has_previous=(False,),
        variables=variables,
        positions=np.array([0]),
        transform="none",
        rules=RuleSet.compile([], variables, RepairOptions()),
        seed=1,
        notify=print,
        column=lambda name: np.empty(0),
    )


def _block(data: Floats) -> Block:
    rows, never = np.arange(len(data)), np.zeros((len(data), 1), np.bool_)
    return Block(
        targets=data[:, :1].copy(),
        covariates=data[:, 1:].copy(),
        previous=np.full(never.shape, np.nan),
        previous_reported=never,
        previous_trusted=never,
        trusted=never,
        passing=~never,
        weights=np.ones(len(data)),
        keys=rows.astype(np.uint64),
        rows=rows,
        values=data,
        states=np.zeros(data.shape, np.uint8),
    )
