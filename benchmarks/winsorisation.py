"""What winsorisation gains in error and loses in coverage, in repeated samples of utilities.

`python -m benchmarks.winsorisation [SAMPLES]` prints the table in docs/methods/weights.md.
"""

import sys

import numpy as np
import pandas as pd
from google.protobuf.json_format import ParseDict

from benchmarks.interval_coverage import stratified, surveys
from emendo.estimation.estimates import estimate
from emendo_client.v1.estimates_pb2 import EstimatesSpec
from tests.support import table_of

SIZES = {f"s{k}": 30 for k in range(4)}


def errors(name: str, samples: int) -> pd.DataFrame:
    survey = surveys()["business"]
    firms, truth = survey.population[["stratum", name]], survey.population[name].sum()
    total = {"statistic": "total", "variable": name}
    plain = {"weight": "weight", "design": survey.design, "estimates": [total]}
    specs = {"plain": plain, "winsorised": plain | {"winsorisation": {"variables": [name]}}}
    rows = []
    for seed in range(samples):
        table = table_of(stratified(firms, SIZES, np.random.default_rng(seed)))
        for way, spec in specs.items():
            found = estimate(ParseDict(spec, EstimatesSpec()), [table]).table
            value, low, high = (np.asarray(found[c])[0] for c in ("estimate", "low", "high"))
            rows.append((way, value / truth - 1, low <= truth <= high))
    each = pd.DataFrame(rows, columns=[name, "error", "covered"]).groupby(name)
    return 100 * each.agg(
        bias=("error", "mean"),
        root_mean_square=("error", lambda error: np.sqrt(np.mean(error**2))),
        worst=("error", lambda error: error.abs().max()),
        coverage=("covered", "mean"),
    )


if __name__ == "__main__":
    for variable in ("other", "industrial"):
        print(errors(variable, int(sys.argv[1]) if sys.argv[1:] else 1000).round(1))
