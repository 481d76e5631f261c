"""A small survey with a plain pattern, and requests about it."""

import numpy as np
from google.protobuf import json_format

from emendo.app.rpcs import RPCS

# Turnover is ten times staff, give or take, so this answer is about a thousand times too high.
WRONG = {"id": "visitor", "staff": 20, "turnover": 203_517}


def spec(name, **options):
    step = {"targets": ["turnover"], "covariates": ["staff"], "imputation": "donor"}
    return {
        "name": name,
        "id": "id",
        "variables": {"staff": {"type": "number"}, "turnover": {"type": "number"}},
        "steps": [{**step, "transform": "log", "robust_tree": {}}],
        **options,
    }


def weights_spec(name, model=None):
    """Each of the 200 records starts at 2, so meeting this total gives every one 3."""
    if model:
        outliers = {"model": model, "target": "turnover"}
        return {"name": name, "id": "id", "weight": "weight", "outliers": outliers}
    totals = {"distance": "linear", "margins": [{"variable": "region", "counts": {"N": 600}}]}
    return {"name": name, "id": "id", "weight": "weight", "totals": totals}


def table(rows=200, start=0, seed=0):
    """Every fiftieth turnover is a thousand times too high, and the one after it is missing."""
    numbers, random = np.arange(start, start + rows), np.random.default_rng([seed, start])
    staff = random.integers(5, 100, rows).astype(float)
    turnover = np.round(10 * staff * random.lognormal(0, 0.1, rows), 2)
    turnover[numbers % 50 == 0] *= 1000
    cells = ["NaN" if n % 50 == 1 else v for n, v in zip(numbers, turnover.tolist(), strict=True)]
    return {
        "columns": [
            {"name": "id", "texts": {"values": [f"firm-{number}" for number in numbers]}},
            {"name": "staff", "numbers": {"values": staff.tolist()}},
            {"name": "turnover", "numbers": {"values": cells}},
            {"name": "weight", "numbers": {"values": [2] * rows}},
            {"name": "region", "texts": {"values": ["N"] * rows}},
        ]
    }


def request(method, **fields):
    return json_format.ParseDict(fields, RPCS[method].request())


def cells(tables, name):
    """Return one column of a table that came in chunks."""
    found = []
    for column in (c for chunk in tables for c in chunk.columns if c.name == name):
        texts = column.texts
        found += column.numbers.values or [texts.values[i] for i in texts.indices] or texts.values
    return found
