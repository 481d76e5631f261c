"""Does each method's time and memory grow in step with the file? 100,000 records against 1M."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil
from google.protobuf import json_format

from benchmarks.harness import ROOT, Row
from emendo.editing.batch.runner import impute_table
from emendo.editing.fitting.fit import fit
from emendo.records.table import Table, Texts
from emendo_client.v1.spec_pb2 import Spec

SMALL, LARGE, ROUNDS = 100_000, 1_000_000, 3
NUMBERS = {"targets": ["goods", "services", "sales"], "covariates": ["size", "region"]}
ONE_SIZE = {**NUMBERS, "covariates": ["size"]}
CODES = {"targets": ["sector"], "covariates": ["size", "region"]}
STEPS: dict[str, dict[str, Any]] = {
    "automatic editor": NUMBERS,
    "robust tree, donor": {**NUMBERS, "robust_tree": {}, "imputation": "donor"},
    "multivariate tree": {**NUMBERS, "robust_tree": {"multivariate": "average_heterogeneity"}},
    "robust regression": {**NUMBERS, "robust_regression": {}, "imputation": "regression"},
    "forward search": {**NUMBERS, "forward_search": {}},
    "multivariate forward search": {**NUMBERS, "forward_search": {"multivariate": True}},
    "Hidiroglou-Berthelot, ratio": {**ONE_SIZE, "hidiroglou_berthelot": {}, "imputation": "ratio"},
    "nearest neighbour": {
        **ONE_SIZE,
        "hidiroglou_berthelot": {},
        "imputation": "nearest_neighbour",
    },
    "mean matching": {
        **ONE_SIZE,
        "robust_regression": {},
        "imputation": "predictive_mean_matching",
    },
    "classification tree, frequency": {**CODES, "imputation": "frequency"},
    "hot deck": {**CODES, "covariates": ["region"], "hot_deck": {}},
}


def rows() -> Iterator[Row]:
    for name in STEPS:
        (small_time, small_memory), (large_time, large_memory) = (
            np.median([_in_a_new_process(name, records) for _ in range(ROUNDS)], axis=0)
            for records in (SMALL, LARGE)
        )
        slower, larger = large_time / small_time, large_memory / small_memory
        measured = (
            f"time {slower:.1f}x ({large_time:.1f} s), memory {larger:.1f}x "
            f"({large_memory / 2**20:,.0f} MiB)"
        )
        work = f"Fit and impute 1M records: {name}"
        yield Row(work, "Itself at 100,000", "13x, 11x", measured, slower <= 13 and larger <= 11)


def _in_a_new_process(name: str, records: int) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.scaling", name, str(records)]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def _measure(name: str, records: int) -> list[float]:
    """Return the seconds, and the most memory held beyond that of a process that is warm."""
    variables = {name: {"type": "number"} for name in ("size", "goods", "services", "sales")}
    variables |= {name: {"type": "category"} for name in ("region", "sector")}
    written = {"name": "m", "id": "id", "variables": variables, "steps": [STEPS[name]]}
    spec = json_format.ParseDict(written, Spec())

    def edit(table: Table) -> None:
        impute_table(fit(spec, table), table, replace_flagged=True)

    edit(_survey(3000))
    process, done = psutil.Process(), threading.Event()
    held = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            held.append(process.memory_info().rss)

    table = _survey(records)
    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    edit(table)
    done.set()
    return [time.perf_counter() - start, max(held) - held[0]]


def _survey(records: int) -> Table:
    random = np.random.default_rng(1)
    size, region = random.lognormal(6, 1.2, records), random.integers(1, 21, records)
    goods, services = (size * random.lognormal(region / 50, 0.3, (2, records))).round() + 1
    items = np.array([goods, services, goods + services])
    items[:, random.random(records) < 0.02] *= 1000
    items[random.random(items.shape) < 0.02] = np.nan
    sector = (
        np.where(random.random(records) < 0.7, region % 6, random.integers(6, size=records)) + 1
    )
    sector[random.random(records) < 0.05] = 0
    codes = ["", *map(str, range(1, 21))]
    columns = {"id": Texts.of([f"F{row}" for row in range(records)]), "size": size}
    columns |= dict(zip(NUMBERS["targets"], items, strict=True))
    return Table(columns | {"region": Texts(codes, region), "sector": Texts(codes, sector)})


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1], int(sys.argv[2]))))
