"""`emendo fit` of a robust tree, beside a program that fits scikit-learn's histogram tree.

Both are whole processes that start from the same CSV file. The tree estimates its threshold.
"""

import compileall
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import Commands
from benchmarks.harness import ROOT, Row, in_turn, run_peer, seconds
from benchmarks.robust_tree import RECORDS, sample

PEER_CODE = """
import sys
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
data = pd.read_csv(sys.argv[1])
HistGradientBoostingRegressor(
    max_iter=1, max_leaf_nodes=50, min_samples_leaf=5, early_stopping=False
).fit(data.drop(columns="y"), data["y"])
"""


def rows() -> Iterator[Row]:
    for source in ("service", "client"):  # An installed package has its bytecode, as the peer does.
        compileall.compile_dir(ROOT / source, quiet=1)
    values, _ = sample()
    covariates = [f"x{column}" for column in range(1, values.shape[1])]
    step = {"targets": ["y"], "covariates": covariates, "robust_tree": {}, "transform": "none"}
    variables = {name: {"type": "number"} for name in ("y", *covariates)}
    with tempfile.TemporaryDirectory() as name:
        commands, data, spec = Commands(Path(name)), Path(name, "data.csv"), Path(name, "spec.json")
        pd.DataFrame(np.round(values, 4), columns=[*variables]).to_csv(data, index=False)
        spec.write_text(json.dumps({"name": "m", "variables": variables, "steps": [step]}))
        ours, theirs = in_turn(
            lambda: commands.seconds("fit", spec, data),
            lambda: seconds(lambda: run_peer(PEER_CODE, data)),
            rounds=5,
        )
    yield Row(
        f"`emendo fit` of a robust tree, {RECORDS:,} records of CSV",
        "A program with pandas and one tree of `HistGradientBoostingRegressor`",
        "Within 2x",
        f"{ours / theirs:.1f}x ({ours:.1f} s and {theirs:.1f} s)",
        ours <= 2 * theirs,
    )
