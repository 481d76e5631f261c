"""Run estimates on tables in memory, with no store."""

from pathlib import Path

import pandas as pd

from emendo.estimation.estimates import estimate
from emendo.records.table import Table, Texts
from emendo_client import load_spec
from emendo_client.v1.estimates_pb2 import EstimatesSpec

DATA = Path(__file__).parents[1] / "data" / "estimates"
TYPES = {"variable": "type", "counts": {"E": 4421, "H": 755, "M": 1018}}
MARGINS = [TYPES, {"variable": "last", "total": 3914069}]
STRATIFIED = {"design": {"strata": ["type"], "population": ["schools"]}}


def sample(name):
    return pd.read_csv(DATA / f"{name}.csv")


def table(columns):
    return Table(
        {
            name: column.to_numpy(float)
            if pd.api.types.is_numeric_dtype(column)
            else Texts.of(column.fillna("").tolist())
            for name, column in pd.DataFrame(columns).items()
        }
    )


def frame(result):
    columns = result.columns.items()
    return pd.DataFrame({n: c.cells() if isinstance(c, Texts) else c for n, c in columns})


def run(spec, *tables, previous=None, **options):
    last = None if previous is None else table(previous)
    spec = load_spec(spec, EstimatesSpec)
    return estimate(spec, [table(each) for each in tables], previous=last, **options)


def cells(spec, *tables, **options):
    return frame(run(spec, *tables, **options).table)


def of(statistic, variable="y", **options):
    """Return the part of a spec that asks for one estimate."""
    return {"estimates": [{"statistic": statistic, "variable": variable, **options}]}
