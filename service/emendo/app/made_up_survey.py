"""A small made-up survey, and specs that between them reach every compiled kernel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from google.protobuf import json_format

from emendo.editing.batch.runner import impute_table
from emendo.editing.engine.model import Model
from emendo.editing.fitting.fit import fit
from emendo.records.table import Table, Texts
from emendo_client.v1.spec_pb2 import Spec

RECORDS = 400
_NUMBERS = {"targets": ["part", "rest", "total"], "covariates": ["size", "region"]}
_CODES = {"targets": ["sector", "owner"], "covariates": ["size", "region"]}
STEPS: list[dict[str, Any]] = [
    _NUMBERS,
    {**_NUMBERS, "robust_tree": {}, "imputation": "donor"},
    {**_NUMBERS, "robust_regression": {}, "by": ["sector"], "imputation": "regression"},
    {**_NUMBERS, "forward_search": {}, "imputation": "predictive_mean_matching"},
    {**_NUMBERS, "covariates": ["size"], "hidiroglou_berthelot": {}, "imputation": "ratio"},
    {**_CODES, "imputation": "frequency"},
    {**_CODES, "hot_deck": {}},
]


def fit_samples() -> Iterator[Model]:
    """Fit each step to the survey, and impute it."""
    table = _survey()
    for step in STEPS:
        model = fit(_spec(step), table)
        impute_table(model, table, replace_flagged=True)
        yield model


def _spec(step: dict[str, Any]) -> Spec:
    variables = {name: {"type": "number"} for name in ("size", "part", "rest", "total")}
    variables |= {name: {"type": "category"} for name in ("region", "sector", "owner")}
    rules = [{"check": "total == part + rest"}, {"check": "part >= 0"}]
    spec = {"name": "sample", "id": "id", "variables": variables, "steps": [step], "rules": rules}
    return json_format.ParseDict(spec, Spec())


def _survey() -> Table:
    random = np.random.default_rng(0)
    size = random.lognormal(6, 1, RECORDS).round()
    part, rest = (size * random.lognormal(0, 0.3, (2, RECORDS))).round()
    total = part + rest
    part[::37] *= 1000
    part[::11], rest[::7] = np.nan, np.nan
    region = random.integers(1, 4, RECORDS)
    codes = ("", "a", "b", "c")
    sector, owner = (np.where(random.random(RECORDS) < 0.2, k, region) for k in (0, 1))
    owner[::9] = 0
    return Table(
        {
            "id": Texts.of([str(row) for row in range(RECORDS)]),
            "size": size,
            "part": part,
            "rest": rest,
            "total": total,
            "region": Texts(codes, region),
            "sector": Texts(codes, sector),
            "owner": Texts(codes, owner),
        }
    )
