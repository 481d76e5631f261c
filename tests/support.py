"""Fit and edit from dicts and frames, with no store or server in between."""

from pathlib import Path

import numpy as np
import pandas as pd
from google.protobuf import json_format

from emendo.editing.batch import runner
from emendo.editing.engine.model import Model
from emendo.editing.fitting import fit as fitting
from emendo.records.table import Table, Texts
from emendo_client.v1.spec_pb2 import Spec

DATA = Path(__file__).parent / "data"
CODES = ["id", "state", "industry", "type", "met_target"]


def load(name):
    """Read one of the surveys in tests/data. Only an empty cell is missing."""
    options = {"dtype": dict.fromkeys(CODES, str), "keep_default_na": False, "na_values": [""]}
    return pd.read_csv(DATA / f"{name}.csv", **options)


def spec_for(frame, *steps, variables=None, **options):
    """A spec whose types follow the frame's. `variables` adds to or replaces their entries."""
    numeric = pd.api.types.is_numeric_dtype
    kinds = {
        name: {"type": "number" if numeric(frame[name]) else "category"}
        for name in frame.columns
        if name not in ("id", options.get("weight"), options.get("group"))
        and not name.endswith("_status")
    }
    for name, entry in (variables or {}).items():
        kinds[name] = {**kinds.get(name, {}), **entry}
    ids = {"id": "id"} if "id" in frame else {}
    return {"name": "m", **ids, "seed": 1, "variables": kinds, "steps": list(steps), **options}


def table_of(frame):
    def column(cells):
        if pd.api.types.is_numeric_dtype(cells):
            return cells.to_numpy(float, na_value=np.nan, copy=True)
        return Texts.of(["" if pd.isna(cell) else str(cell) for cell in cells])

    return Table({name: column(frame[name]) for name in frame.columns})


def frame_of(table, index=None):
    """An empty text cell becomes None, except in columns of reasons, notes and rules."""

    def cells(name, column):
        if not isinstance(column, Texts):
            return column
        wordy = name.endswith(("_reason", "_note", "failed_rules"))
        return np.array([cell if cell or wordy else None for cell in column.cells()], object)

    return pd.DataFrame({name: cells(name, c) for name, c in table.columns.items()}, index=index)


def fit(spec, frame=None):
    """Fit, and return the model as it comes back from its stored arrays."""
    table = Table({}) if frame is None else table_of(frame)
    model = fitting.fit(json_format.ParseDict(spec, Spec()), table)
    return Model.load(model.info, model.arrays())


def detect(model, frame):
    return frame_of(runner.detect_table(model, table_of(frame)), frame.index)


def impute(model, frame, replace_flagged=False):
    """Return the id and the edited variables, with their statuses and donors."""
    return frame_of(runner.impute_table(model, table_of(frame), replace_flagged), frame.index)
