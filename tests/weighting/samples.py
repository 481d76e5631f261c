"""Weigh a DataFrame, or a dict of columns, by a dict spec."""

from pathlib import Path

import numpy as np
import pandas as pd
from google.protobuf.json_format import ParseDict

from emendo.records.table import Table, Texts
from emendo.weighting.stages import weigh
from emendo_client.v1.weights_pb2 import WeightsSpec

DATA = Path(__file__).parents[1] / "data"
SCHOOL_MARGINS = [
    {"variable": "type", "counts": {"E": 4421, "H": 755, "M": 1018}},
    {"variable": "met_target", "counts": {"No": 1072, "Yes": 5122}},
    {"variable": "score_1999", "total": 3914069},
]


def schools():
    """The sample, with the columns of R's results beside it."""
    sample = pd.read_csv(DATA / "schools-sample.csv", dtype={"id": str})
    return sample.merge(pd.read_csv(DATA / "calibration/schools.csv", dtype={"id": str}))


def weighted(data, robustness=None, **spec):
    columns = {
        name: cells.to_numpy(float)
        if pd.api.types.is_numeric_dtype(cells)
        else Texts.of(cells.fillna("").tolist())
        for name, cells in pd.DataFrame(data).items()
    }
    spec = {"weight": "weight", **spec} if "weight" in columns else spec
    robustness = None if robustness is None else np.array(robustness, float)
    return weigh(ParseDict(spec, WeightsSpec()), Table(columns), robustness, linearise=True)


def final(data, robustness=None, **spec):
    return weighted(data, robustness, **spec).columns["final_weight"]


def replicated_errors(result, values):
    """Return the standard errors of a total and of a mean."""
    weights = np.array([result.columns["final_weight"], *result.replicates.weights])
    totals = weights @ np.nan_to_num(values)
    estimates = np.array([totals, totals / weights.sum(axis=1)])
    return np.sqrt((estimates[:, 1:] - estimates[:, :1]) ** 2 @ result.replicates.scales)
