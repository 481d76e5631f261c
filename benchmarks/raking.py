"""Raking of a million records to 34 totals, beside R's `survey::calibrate`.

Each side starts from its table in memory and ends with the weights, at the same tolerance.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, in_turn, run_r, seconds
from emendo.records.table import Table, Texts
from emendo.weighting.stages import FINAL_WEIGHT, weigh
from emendo_client.v1.weights_pb2 import WeightsSpec

RECORDS = 1_000_000
LEVELS = {"sex": 2, "age": 12, "region": 19}  # with the total of income, 34 totals

R_CODE = """
suppressMessages(library(survey))
path <- commandArgs(TRUE)[1]
n <- as.integer(commandArgs(TRUE)[2])
data <- as.data.frame(matrix(readBin(path, "double", 6 * n), n))
names(data) <- c("sex", "age", "region", "income", "weight", "true")
data[1:3] <- lapply(data[1:3], factor)
model <- ~ sex + age + region + income
totals <- colSums(model.matrix(model, data) * data$true)
design <- svydesign(~1, weights = ~weight, data = data)
time <- system.time(raked <- calibrate(design, model, totals, calfun = "raking", epsilon = 1e-9))
writeBin(as.vector(weights(raked)), paste0(path, ".raked"))
cat(time[["elapsed"]])
"""


def rows() -> Iterator[Row]:
    random = np.random.default_rng(1)
    codes = {name: random.integers(0, count, RECORDS) for name, count in LEVELS.items()}
    income, weight = random.lognormal(0, 0.6, RECORDS), random.uniform(5, 50, RECORDS)
    shifts = sum(random.normal(0, 0.15, LEVELS[name])[codes[name]] for name in LEVELS)
    true = weight * np.exp(shifts + random.normal(0, 0.2, RECORDS)) * income**0.05

    spec = WeightsSpec(weight="weight", totals={"distance": "raking"})
    for name in LEVELS:
        counts = {str(code): count for code, count in enumerate(np.bincount(codes[name], true))}
        spec.totals.margins.add(variable=name, counts=counts)
    spec.totals.margins.add(variable="income", total=true @ income)
    texts = {name: Texts(list(map(str, range(LEVELS[name]))), codes[name]) for name in LEVELS}
    table = Table({**texts, "income": income, "weight": weight})
    raked = weigh(spec, table).columns[FINAL_WEIGHT]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sample"
        np.array([*codes.values(), income, weight, true], np.float64).tofile(path)
        ours, theirs = in_turn(
            lambda: seconds(lambda: weigh(spec, table)), lambda: float(run_r(R_CODE, path, RECORDS))
        )
        np.testing.assert_allclose(raked, np.fromfile(f"{path}.raked"), rtol=1e-6)
    yield Row(
        "Raking, 1M records, 34 margins",
        "`survey::calibrate`",
        "20x faster",
        f"{theirs / ours:.1f}x faster ({ours:.2f} s, {theirs:.1f} s)",
        theirs >= 20 * ours,
    )
