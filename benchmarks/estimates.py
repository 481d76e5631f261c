"""Ten totals in 1,000 domains of a stratified sample, calibrated to 34 totals, beside R's `svyby`.

Each side starts from its table in memory, and ends with the estimates and their standard errors. R
takes the residuals of every record again for each domain, so the two are compared on a smaller
sample. The command then runs alone on the full one, from a Parquet file, for its time and memory.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import Row, in_turn, run_r, seconds
from emendo.estimation.estimates import estimate
from emendo.methods.arrays import Floats
from emendo.records.table import Table
from emendo_client import load_spec
from emendo_client.v1.estimates_pb2 import EstimatesSpec

RECORDS, RECORDS_FOR_R, DOMAINS = 1_000_000, 20_000, 1_000
LEVELS = {"sex": 2, "age": 12, "region": 19}  # with the total of income, 34 totals
VARIABLES = [f"y{k}" for k in range(10)]

R_CODE = """
suppressMessages(library(survey))
arguments <- commandArgs(TRUE)
n <- as.integer(arguments[2])
columns <- arguments[-(1:2)]
data <- as.data.frame(matrix(readBin(arguments[1], "double", length(columns) * n), n))
names(data) <- columns
for (name in c("sex", "age", "region")) data[[name]] <- factor(data[[name]])
model <- ~ sex + age + region + income
totals <- colSums(model.matrix(model, data) * data$true)
time <- system.time({
  design <- svydesign(~1, strata = ~stratum, weights = ~weight, fpc = ~size, data = data)
  cells <- svyby(reformulate(paste0("y", 0:9)), ~domain, calibrate(design, model, totals), svytotal)
})
writeBin(as.vector(as.matrix(cells[-1])), paste0(arguments[1], ".cells"))
cat(time[["elapsed"]])
"""


def survey(records: int, domains: int) -> tuple[dict[str, Floats], dict[str, Any]]:
    random = np.random.default_rng(1)
    counts = LEVELS | {"stratum": 100, "domain": domains}
    codes = {name: random.integers(0, count, records) for name, count in counts.items()}
    weight = random.integers(5, 50, 100)[codes["stratum"]].astype(float)
    income = random.lognormal(0, 0.6, records)
    true = weight * np.exp(random.normal(0, 0.2, records)) * income**0.05
    columns = {name: column.astype(float) for name, column in codes.items()}
    columns |= {"id": np.arange(float(records)), "income": income, "weight": weight, "true": true}
    columns["size"] = np.bincount(codes["stratum"], weight)[codes["stratum"]]
    columns |= {name: income * random.lognormal(3, 0.5, records) for name in VARIABLES}
    margins: list[dict[str, Any]] = [
        {"variable": name, "counts": dict(enumerate(np.bincount(codes[name], true).tolist()))}
        for name in LEVELS
    ]
    return columns, {
        "id": "id",
        "weight": "weight",
        "design": {"strata": ["stratum"], "population": ["size"]},
        "totals": {"margins": [*margins, {"variable": "income", "total": true @ income}]},
        "estimates": [{"statistic": "total", "variable": y, "by": ["domain"]} for y in VARIABLES],
    }


def beside_r(folder: Path, records: int = RECORDS_FOR_R, domains: int = DOMAINS) -> Row:
    columns, options = survey(records, domains)
    spec, table, path = load_spec(options, EstimatesSpec), Table(columns), folder / "sample"
    cells = estimate(spec, [table]).table
    np.array(list(columns.values())).tofile(path)
    (ours,) = in_turn(lambda: seconds(lambda: estimate(spec, [table])))
    theirs = float(run_r(R_CODE, path, records, *columns))
    figures = np.array([cells["estimate"], cells["standard_error"]]).ravel()
    np.testing.assert_allclose(figures, np.fromfile(f"{path}.cells"), rtol=1e-6)
    return Row(
        f"10 calibrated totals in {domains:,} domains, {records:,} records",
        "`survey::svyby`",
        "20x faster",
        f"{theirs / ours:.0f}x faster ({ours:.2f} s, {theirs:.1f} s)",
        theirs >= 20 * ours,
    )


def as_a_command(folder: Path, records: int = RECORDS) -> Row:
    # A child's peak memory starts from its parent's, so the file is made in a process of its own.
    subprocess.run([sys.executable, "-m", __name__, folder, str(records)], check=True)
    files = [folder / "spec.json", folder / "sample.parquet", "-o", folder / "cells.csv"]
    settings = os.environ | {"EMENDO_STORE": f"sqlite:///{folder / 'store.db'}"}
    start = time.perf_counter()
    command = subprocess.Popen(
        [sys.executable, "-m", "emendo", "estimate", *files],
        env=settings,
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(command.pid, 0)
    command.returncode = os.waitstatus_to_exitcode(status)
    if command.returncode:
        raise RuntimeError("emendo estimate failed.")
    elapsed, mebibytes = time.perf_counter() - start, usage.ru_maxrss / 1024
    return Row(
        f"`emendo estimate` on that survey with {records:,} records",
        "Its own peak memory",
        "Under 1 GiB",
        f"{mebibytes:,.0f} MiB ({elapsed:.1f} s, {usage.ru_utime + usage.ru_stime:.1f} s of CPU)",
        mebibytes < 1024,
    )


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield beside_r(Path(folder))
        yield as_a_command(Path(folder))


if __name__ == "__main__":
    made, asked = survey(int(sys.argv[2]), DOMAINS)
    pq.write_table(pa.table(made), Path(sys.argv[1], "sample.parquet"))
    Path(sys.argv[1], "spec.json").write_text(json.dumps(asked))
