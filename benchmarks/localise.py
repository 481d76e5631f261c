"""Localise errors under ten linear rules and impute by donor, beside Banff.

Each side starts from its table in memory and ends with the edited values. Both must change equally
few fields in every record, and emendo's records must pass every rule. The exception is a sum that
is off only by rounding, which emendo mends in its most coarsely rounded term.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from google.protobuf import json_format

from benchmarks.harness import Row, in_turn, run_peer, seconds
from emendo.editing.batch.runner import detect_table, impute_table
from emendo.editing.fitting.fit import fit
from emendo_client.v1.spec_pb2 import Spec
from tests.support import frame_of, table_of

RECORDS = 100_000
ITEMS = ["goods", "services", "sales", "wages", "supplies", "costs", "profit", "staff"]
RULES = [
    "goods + services == sales",
    "wages + supplies == costs",
    "sales - costs == profit",
    "wages <= 90 * staff",
    "wages >= 10 * staff",
    "profit >= -100000000",  # Banff wants a bound on each variable.
    "goods >= 0",
    "services >= 0",
    "supplies >= 0",
    "staff >= 1",
]

BANFF = """
import sys, time, banff, pandas as pd
path, edits = sys.argv[1:]
data = pd.read_parquet(path)
options = dict(indata=data, unit_id="id", edits=edits, accept_negative=True, seed=1, capture=None)
start = time.perf_counter()
status = banff.errorloc(**options).outstatus
banff.donorimp(**options, instatus=status, post_edits=edits, n=5, min_donors=1, percent_donors=1)
print(time.perf_counter() - start)
status.to_pandas().to_parquet(path + ".status")
"""


def rows() -> Iterator[Row]:
    survey = _survey()
    written = {
        "name": "m",
        "id": "id",
        "variables": {item: {"type": "number"} for item in ITEMS},
        "steps": [{"targets": ITEMS, "rules_only": {}, "imputation": "nearest_neighbour"}],
        "rules": [{"check": rule} for rule in RULES],
    }
    spec, table = json_format.ParseDict(written, Spec()), table_of(survey)

    def edit() -> object:
        return impute_table(fit(spec, table), table, replace_flagged=True)

    edited = frame_of(impute_table(model := fit(spec, table), table, replace_flagged=True))
    if (edited["failed_rules"] != "").any() or edited[ITEMS].isna().any(axis=None):
        raise RuntimeError("Some records were not repaired.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "survey"
        survey.to_parquet(path)
        edits = "".join(f"{rule.replace('==', '=')};" for rule in RULES)
        ours, theirs = in_turn(
            lambda: seconds(edit),
            lambda: float(run_peer(BANFF, path, edits).splitlines()[-1]),
            rounds=1,  # Banff takes minutes.
        )
        blamed = survey["id"].map(pd.read_parquet(f"{path}.status")["id"].value_counts())
    found = frame_of(detect_table(model, table))
    changed = found.filter(like="_flag").sum(axis=1) + survey.isna().sum(axis=1)
    rounded = (found.filter(like="_note") == "rounding").any(axis=1)
    np.testing.assert_array_equal(changed[~rounded], blamed.fillna(0)[~rounded])
    yield Row(
        "Localise and impute by donor, 100,000 records, 10 linear rules",
        "Banff",
        "2x faster",
        f"{theirs / ours:.1f}x faster ({ours:.2f} s, {theirs:.1f} s); "
        f"{rounded.sum()} records were off by rounding",
        theirs >= 2 * ours,
    )


def _survey() -> pd.DataFrame:
    """One value in 50 is wrong, and one in 100 is missing."""
    random = np.random.default_rng(1)
    staff = random.lognormal(2.5, 1, RECORDS).round() + 1
    wages = (staff * random.uniform(20, 70, RECORDS)).round()
    supplies = (wages * random.lognormal(0, 0.5, RECORDS)).round()
    costs = wages + supplies
    sales = (costs * random.uniform(0.8, 1.5, RECORDS)).round()
    goods = (sales * random.random(RECORDS)).round()
    values = np.array([goods, sales - goods, sales, wages, supplies, costs, sales - costs, staff])
    wrong = random.random(values.shape) < 0.02
    values[wrong] = (values[wrong] * random.choice([0.1, 1.3, 10, 1000], wrong.sum())).round()
    values[random.random(values.shape) < 0.01] = np.nan
    return pd.DataFrame(values.T, columns=ITEMS).assign(id=[f"F{i:06}" for i in range(RECORDS)])
