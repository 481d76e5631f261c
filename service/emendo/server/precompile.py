"""`python -m emendo.server.precompile` fills the cache of compiled code, for an image or a wheel.

A server's own warm-up runs each method once, and must be quick. This takes every pair of method and
imputation through every kind of call, because each process compiles what a read-only cache lacks.
"""

import tempfile
from typing import Any

import pandas as pd

import emendo
from emendo.app.made_up_survey import RULES, columns, spec, step
from emendo.app.warm_up import warm_up
from emendo.steps import registry
from emendo_client import Client
from emendo_client.v1.spec_pb2 import Spec, Variable

_AMOUNTS = {"targets": ["part", "rest"], "covariates": ["size", "region"]}
_CODES = {"targets": ["sector", "owner"], "covariates": ["size", "total", "region"]}
_COUNTED = {"targets": ["sector"], "covariates": ["size"]}  # its counts have a variance
# The options that have kernels of their own.
_OPTIONS: list[dict[str, Any]] = [
    {**_AMOUNTS, "by": ["sector"], "imputation": "nearest_neighbour"},
    {**_AMOUNTS, "robust_tree": {"multivariate": "distance"}},
    {**_AMOUNTS, "robust_regression": {"psi": "tukey"}, "imputation": "regression"},
    {**_AMOUNTS, "forward_search": {"multivariate": True}},
    {**_AMOUNTS, "covariates": [], "forward_search": {"multivariate": True}},
    {**_AMOUNTS, "imputation": "donor", "imputation_options": {"max_donor_uses": 2}},
    {**_CODES, "classification_tree": {"linear_combinations": True, "criterion": "twoing"}},
    {**_CODES, "classification_tree": {"unlikely_below": 0.01}},
]


def precompile() -> None:
    warm_up()
    survey, steps = pd.DataFrame(columns()), [*_OPTIONS]
    for method in registry.METHODS:
        steps += [step(method, imputation) for imputation in registry.imputations_of(method)]
        # With one target and no covariates, NumPy lays some arrays out by column.
        steps.append({"targets": steps[-1]["targets"][:1], method: {}})
    rules = [*RULES, {"check": 'count(owner == "1") <= 1'}]
    households = spec(_AMOUNTS, _CODES, group="household", rules=rules)
    households.ClearField("id")  # records without ids have a kernel of their own
    households.variables["root"].MergeFrom(Variable(type="number", formula="sqrt(part)"))
    with (
        tempfile.TemporaryDirectory() as folder,
        emendo.local(f"sqlite:///{folder}/db", on_notice=lambda _: None) as client,
    ):
        for each in (*map(spec, steps), households):
            _edit(client, each, survey)
        # Where over half of the values are equal, a tree finds their scale in another way.
        tied = survey.assign(rest=survey["rest"].where(survey.index % 3 == 0, 100.0))
        _edit(client, spec({**_AMOUNTS, "robust_tree": {}}), tied)
        client.impute(client.fit(spec(_COUNTED), survey).name, survey, variance=True)
        margins = [{"variable": "region", "counts": {"1": 300, "2": 300, "3": 300}}]
        totals = {"distance": "raking", "margins": margins}
        client.calibrate({"name": "w", "id": "id", "weight": "weight", "totals": totals}, survey)
        client.look_up_weight("w", "0")


def _edit(client: Client, spec: Spec, survey: pd.DataFrame) -> None:
    name = client.fit(spec, survey).name
    client.detect(name, survey, review=True)
    client.impute(name, survey, replace_flagged=True, audit=True)
    records: list[Any] = survey.head(12).to_dict("records")
    for record, other in zip(records[::2], records[1::2], strict=True):
        client.edit(name, record, members=[other] if spec.group else [], ranges=True)


if __name__ == "__main__":
    precompile()
