"""`python -m emendo.server.precompile` fills the cache of compiled code, for an image to keep.

A server's own warm-up covers the usual methods, and must be quick. This takes every method through
every kind of call, because what a read-only cache lacks is compiled again in each process.
"""

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import emendo
from emendo.app.warm_up import warm_up
from emendo.steps import registry
from emendo_client import Client

_RECORDS = 300
_AMOUNTS = {"targets": ["part", "rest"], "covariates": ["size"]}
_KINDS = {"targets": ["sector", "owner"], "covariates": ["size", "total"]}
_COUNTED = {"targets": ["sector"], "covariates": ["size"]}  # its counts have a variance
_OPTIONS: list[dict[str, Any]] = [
    _COUNTED,
    {"targets": ["sector"]},  # Without covariates, NumPy lays some arrays out by column.
    {"targets": ["sector"], "hot_deck": {}},
    {"targets": ["part"]},
    {"targets": ["part"], "robust_tree": {}},
    {"targets": ["part"], "robust_regression": {}},
    {"targets": ["part", "rest"], "forward_search": {"multivariate": True}},
    {**_AMOUNTS, "robust_tree": {"multivariate": "distance"}},
    {**_AMOUNTS, "covariates": ["size", "region"], "imputation": "nearest_neighbour"},
    {**_AMOUNTS, "robust_regression": {"psi": "tukey"}, "imputation": "donor"},
    {**_AMOUNTS, "forward_search": {"multivariate": True}},
    {**_AMOUNTS, "imputation": "donor", "imputation_options": {"max_donor_uses": 2}},
    {**_KINDS, "classification_tree": {"linear_combinations": True, "criterion": "twoing"}},
    {**_KINDS, "covariates": ["size", "region"], "classification_tree": {"unlikely_below": 0.01}},
]


def precompile() -> None:
    warm_up()
    survey = _survey()
    with tempfile.TemporaryDirectory() as folder, emendo.local(f"sqlite:///{folder}/db") as client:
        for spec in _specs():
            _edit(client, spec, survey)
        margins = [{"variable": "region", "counts": {"1": 300, "2": 300, "3": 300}}]
        totals = {"distance": "raking", "margins": margins}
        client.calibrate({"name": "w", "id": "id", "weight": "weight", "totals": totals}, survey)
        client.look_up_weight("w", "0")


def _edit(client: Client, spec: dict[str, Any], survey: pd.DataFrame) -> None:
    name = client.fit(spec, survey).name
    client.detect(name, survey, review=True)
    client.impute(
        name, survey, replace_flagged=True, audit=True, variance=spec["steps"] == [_COUNTED]
    )
    records = survey.head(12).to_dict("records")
    for record, other in zip(records[::2], records[1::2], strict=True):
        members: list[Any] = [other] if "group" in spec else []
        answers: Any = record
        client.edit(name, answers, members=members, ranges=True)


def _specs() -> Iterator[dict[str, Any]]:
    steps = [*_OPTIONS]
    steps += [{**_AMOUNTS, name: {}} for name in registry.NUMBER_METHODS]
    steps += [{**_KINDS, "by": ["region"], name: {}} for name in registry.CATEGORY_METHODS]
    steps += [{**_AMOUNTS, "imputation": name} for name in registry.NUMBER_IMPUTATIONS]
    steps += [{**_KINDS, "imputation": name} for name in registry.CATEGORY_IMPUTATIONS]
    variables: dict[str, Any] = {
        **{name: {"type": "category"} for name in ("region", "sector", "owner")},
        **{name: {"type": "number", "previous": f"{name}_last"} for name in ("part", "rest")},
        "size": {"type": "number"},
        "total": {"type": "integer", "minimum": 0, "applicable_if": "size > 50"},
    }
    rules = [{"check": "total == part + rest"}, {"check": 'if owner == "a" then part >= 10'}]
    plain = {"name": "sample", "variables": variables, "rules": rules}
    yield from ({**plain, "id": "id", "steps": [step]} for step in steps)
    rules = [*rules, {"check": 'count(owner == "a") <= 1'}]
    yield {**plain, "group": "household", "steps": [_AMOUNTS, _KINDS], "rules": rules}


def _survey() -> pd.DataFrame:
    random, rows = np.random.default_rng(0), np.arange(_RECORDS)
    size, region = random.lognormal(5, 1, _RECORDS).round(), rows % 3 + 1
    survey = pd.DataFrame({"id": rows, "household": rows // 2, "size": size, "region": region})
    for name in ("part", "rest", "part_last", "rest_last", "weight"):
        survey[name] = np.ceil(size * random.lognormal(0, 0.2, _RECORDS))
    survey["total"] = (survey["part"] + survey["rest"]).where(size > 50)
    survey["sector"] = np.where(size * random.lognormal(0, 0.5, _RECORDS) > 150, "a", "b")
    survey["owner"] = np.where(random.random(_RECORDS) < region / 4, "a", "b")
    survey.loc[rows % 41 == 2, "part"] *= 1000
    for name in ("part", "rest", "total", "sector", "owner"):
        survey[name] = survey[name].mask(random.random(_RECORDS) < 0.15)
    return survey


if __name__ == "__main__":
    precompile()
