"""A small made-up survey, and steps that run every method and imputation of the registry on it."""

from itertools import zip_longest
from typing import Any

import numpy as np
from google.protobuf import json_format

from emendo.records.variables import Kind
from emendo.steps import registry
from emendo_client.v1.spec_pb2 import Spec

RECORDS = 200
VARIABLES: dict[str, Any] = {
    **{name: {"type": "number", "previous": f"{name}_last"} for name in ("part", "rest")},
    **{name: {"type": "category"} for name in ("sector", "owner", "region")},
    "size": {"type": "number"},
    "total": {"type": "integer", "minimum": 0, "applicable_if": "size > 50"},
}
RULES = [{"check": "total == part + rest"}, {"check": 'if owner == "1" then part >= 10'}]


def step(method: str, imputation: str, **fields: Any) -> dict[str, Any]:
    """Return a step for the survey's items that the method takes."""
    takes, items = registry.METHODS[method].takes, ("part", "rest", "sector", "owner")
    targets = [name for name in items if Kind(VARIABLES[name]["type"]) in takes]
    parts = registry.detector_class(method), registry.imputer_class(method, imputation)
    covariates = ["size"] if any("covariates" in part.step_options for part in parts) else []
    made = {"targets": targets, "covariates": covariates, method: {}, "imputation": imputation}
    return made | fields


def _each_once() -> list[dict[str, Any]]:
    steps, used = [], set[type]()
    for takes in dict.fromkeys(entry.takes for entry in registry.METHODS.values()):
        methods = [name for name, entry in registry.METHODS.items() if entry.takes == takes]
        for method, imputation in zip_longest(methods, registry.imputations_of(methods[0])):
            own = method or methods[-1]
            imputation = imputation or registry.detector_class(own).default_imputation
            parts = {registry.detector_class(own), registry.imputer_class(own, imputation)}
            if not parts <= used:
                steps.append(step(own, imputation))
                used |= parts
    return steps


STEPS = _each_once()


def spec(*steps: dict[str, Any], **fields: Any) -> Spec:
    made = {"name": "sample", "id": "id", "variables": VARIABLES, "steps": steps, "rules": RULES}
    return json_format.ParseDict(made | fields, Spec())


def columns() -> dict[str, Any]:
    random, rows = np.random.default_rng(0), np.arange(RECORDS)
    size, region = random.lognormal(5, 1, RECORDS).round(), rows % 3 + 1.0
    made = {"id": rows * 1.0, "household": rows // 2 * 1.0, "size": size, "region": region}
    for name in ("part", "rest", "part_last", "rest_last", "weight"):
        made[name] = np.ceil(size * random.lognormal(0, 0.2, RECORDS))
    made["total"] = np.where(size > 50, made["part"] + made["rest"], np.nan)
    made["sector"] = 1.0 + (size * random.lognormal(0, 0.5, RECORDS) > 150)
    made["owner"] = 1.0 + (random.random(RECORDS) < region / 4)
    made["part"][2::41] *= 1000
    for name in ("part", "rest", "total", "sector", "owner"):
        made[name][random.random(RECORDS) < 0.15] = np.nan
    return made
