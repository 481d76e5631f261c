"""Tukey's biweight on a million records, against R's MASS::rlm."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, in_turn, run_r, seconds
from emendo.methods.design_matrix import Form, Term, lay_out
from emendo.methods.irls import Estimator, m_estimate
from emendo.methods.transforms import Transform

RECORDS = 1_000_000
TOLERANCE = 1e-4  # rlm's default
RLM = """
files <- commandArgs(TRUE)
data <- as.data.frame(matrix(readBin(files[1], "double", file.size(files[1]) / 8), ncol = 4))
time <- system.time(fit <- MASS::rlm(V1 ~ V2 + V3 + V4, data, psi = MASS::psi.bisquare))
writeBin(as.vector(fit$w), files[2])
cat(time[["elapsed"]])
"""


def rows() -> Iterable[Row]:
    random = np.random.default_rng(0)
    x = random.normal(size=(RECORDS, 3))
    y = x @ [1.0, 0.5, -0.3] + 0.4 * random.standard_t(5, RECORDS)
    y[random.random(RECORDS) < 0.03] += np.log(1000)
    form = Form(Transform.NONE.value, (Term(0), Term(1), Term(2)))

    def weights() -> np.ndarray:
        layout = lay_out(form, x, np.isfinite(y))
        assert layout is not None
        estimator = Estimator(tolerance=TOLERANCE)
        return m_estimate(layout.matrix, y, np.ones(RECORDS), estimator).weights

    found = weights()
    with tempfile.TemporaryDirectory() as folder:
        data, result = Path(folder, "data"), Path(folder, "weights")
        np.vstack([y, x.T]).tofile(data)
        ours, theirs = in_turn(lambda: seconds(weights), lambda: float(run_r(RLM, data, result)))
        gap = np.abs(found - np.fromfile(result)).max()
    if gap > 1e-3:
        raise RuntimeError(f"The weights differ from rlm's by {gap:.1e}.")
    measured = f"{theirs / ours:.1f}x ({ours:.2f} s against {theirs:.2f} s)"
    yield Row("IRLS, 1M records", "`MASS::rlm`", "5x faster", measured, theirs >= 5 * ours)
