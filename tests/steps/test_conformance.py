"""What must hold for every method with every imputation. The cases come from the registry."""

import subprocess
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from google.protobuf import json_format

from emendo.app.capture import edit_together, encoded_edit
from emendo.app.made_up_survey import STEPS
from emendo.editing.engine.model import Model
from emendo.editing.fitting import fit as fitting
from emendo.steps import registry
from emendo_client.errors import InvalidSpec
from emendo_client.v1.capture_pb2 import EditRecordRequest
from emendo_client.v1.imputation_pb2 import ImputationOptions
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.spec_pb2 import Spec, Step
from tests.interviews import edit, records_of
from tests.steps.conformance import (
    OPTIONS,
    PAIRS,
    RAW,
    TRUE,
    WRONG,
    leaks,
    spec_of,
    with_each_option,
)
from tests.support import detect, fit, impute, table_of

SHUFFLED = RAW.sample(frac=1, random_state=0)


def cases():
    """The quick suite has each method and each imputation once, and the full one every pair.

    The imputations' options are tried with the methods that judge nothing, which fit fastest.
    """
    for method, imputation in PAIRS:
        quick = any(method in step and step["imputation"] == imputation for step in STEPS)
        marks = () if quick else pytest.mark.full
        yield pytest.param((method, imputation, None), marks=marks, id=f"{method}-{imputation}")
        if not registry.detector_class(method).judges:
            for name, case in with_each_option(method, imputation):
                yield pytest.param(case, marks=pytest.mark.full, id=name)


class Case(NamedTuple):
    spec: dict
    model: Model  # as it was fitted, never stored
    plan: Any
    targets: list
    found: pd.DataFrame
    filled: pd.DataFrame
    depends_on_file: bool


@pytest.fixture(scope="module", params=list(cases()))
def case(request):
    spec = spec_of(*request.param)
    model = fitting.fit(json_format.ParseDict(spec, Spec()), table_of(RAW))
    plan, limited = model.steps[0].plan, "max_donor_uses" in (request.param[2] or ())
    results = detect(model, RAW), impute(model, RAW, replace_flagged=True)
    return Case(
        spec, model, plan, list(plan.names), *results, plan.imputer.depends_on_file or limited
    )


def test_a_record_alone_and_in_capture_gets_what_it_gets_in_the_file(case):
    rows = [0, WRONG, 10, 13, 20, 107, 110]
    for row, record in zip(rows, records_of(RAW.loc[rows]), strict=True):
        fields = edit(case.model, record, complete=True)["fields"]
        for name in case.targets:
            assert fields[name]["flagged"] == case.found[f"{name}_flag"][row]
            if pd.isna(RAW[name][row]) and not case.depends_on_file:
                assert fields[name]["suggested"] == case.filled[name][row]
    for row in (WRONG, 10):
        assert records_of(detect(case.model, RAW.loc[[row]])) == records_of(case.found.loc[[row]])
    if not case.depends_on_file:
        alone = impute(case.model, RAW.loc[[20]], replace_flagged=True)
        assert records_of(alone) == records_of(case.filled.loc[[20]])


def test_records_that_a_stream_edits_together_get_what_they_get_alone(case):
    records = records_of(RAW.loc[[0, WRONG, 10, 13, 20, 107, 110]])
    requests = [json_format.ParseDict({"record": r}, EditRecordRequest()) for r in records]
    assert edit_together(case.model, requests) == [encoded_edit(case.model, r) for r in requests]


def test_the_order_of_the_file_matters_only_to_an_imputation_that_declares_so(case):
    filled = impute(case.model, SHUFFLED, replace_flagged=True).sort_index()
    assert filled.equals(case.filled) != case.depends_on_file
    assert (case.model.steps[0].imputers[0].tally() is not None) == case.depends_on_file


def test_the_order_of_the_records_at_fit_does_not_matter(case):
    model = fit(case.spec, SHUFFLED)
    pd.testing.assert_frame_equal(detect(model, RAW), case.found, atol=1e-6)
    pd.testing.assert_frame_equal(impute(model, RAW, replace_flagged=True), case.filled)


def test_a_stored_model_gives_the_same_results(case):
    arrays = {name: array.copy() for name, array in case.model.arrays().items()}
    loaded = Model.load(ModelInfo.FromString(case.model.info.SerializeToString()), arrays)
    assert loaded.arrays().keys() == arrays.keys()
    assert detect(loaded, RAW).equals(case.found)
    assert impute(loaded, RAW, replace_flagged=True).equals(case.filled)


def test_imputations_keep_to_types_bounds_and_hard_rules(case):
    """The new records are far larger or smaller than any of the fit, or have too few seats."""
    new = TRUE[:30].assign(id=[f"new{row}" for row in range(30)], total=np.nan)
    scaled = ["size", "last_pay", "last_rent", "last_staff"]
    new[scaled] = new[scaled].mul(np.resize([100, 0.001, 1], 30), axis=0)
    new = new.assign(seats=np.resize([99, 99, 5], 30), staff=3, job="secret-baker")
    filled = impute(case.model, new.assign(**dict.fromkeys(case.targets, np.nan)))
    assert (filled[[f"{name}_status" for name in case.targets]] == "imputed").all(axis=None)
    assert not filled["failed_rules"].any()
    assert (filled["pay"] >= 0).all() and filled["rent"].between(0, 40_000).all()
    assert filled["staff"].isin(range(1, 51)).all() and (filled["staff"] <= new["seats"]).all()
    for name in {"job", "grade"}.intersection(case.targets):
        assert filled[name].isin(TRUE[name]).all()
    assert "pilot" not in set(filled["job"][new["seats"] == 5])


def test_a_caller_who_may_not_see_donors_values_is_shown_none(case):
    assert not leaks(case.model)


def test_a_donor_is_named_if_declared_and_is_another_record_with_that_value(case):
    name = case.targets[0]
    gaps = case.filled[RAW[name].isna() & RAW["total"].isna()]
    assert (f"{name}_donor" in gaps) == case.plan.imputer.uses_donors
    if case.plan.imputer.uses_donors:
        assert gaps[name].tolist() == RAW.set_index("id")[name][gaps[f"{name}_donor"]].tolist()
        assert (gaps[f"{name}_donor"] != gaps["id"]).all()


def test_a_method_does_what_it_declares(case):
    method, name = case.plan.detector, case.targets[0]
    scores = case.found[f"{name}_score"][RAW[name].notna() & (case.found["failed_rules"] == "")]
    assert (scores > 0).any() == method.judges
    assert (f"{name}_probability" in case.found) == method.gives_probability
    assert scores.between(0, 1).all() or not method.score_is_probability
    if "pay" in case.targets:
        assert case.found["pay_flag"][WRONG] == method.judges


def test_an_option_that_the_imputation_does_not_declare_is_refused(case):
    name = min(OPTIONS.keys() - case.plan.imputer.own_options)
    with pytest.raises(InvalidSpec, match=f"imputation_options.{name}: It has no effect"):
        fit(spec_of(case.plan.method, case.plan.imputation, {name: OPTIONS[name][0]}), RAW)


def test_the_registry_and_the_protos_agree():
    methods = Step.DESCRIPTOR.oneofs_by_name["method"].fields
    declared = {name for pair in PAIRS for name in registry.imputer_class(*pair).own_options}
    assert registry.METHODS.keys() == {field.name for field in methods}
    assert declared == OPTIONS.keys() == set(ImputationOptions.DESCRIPTOR.fields_by_name)


@pytest.mark.full
def test_no_method_is_imported_before_it_is_used():
    code = "import sys, emendo.steps.plan; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    places = {f"emendo.steps.{entry.place.rsplit('.', 1)[0]}" for entry in registry.ENTRIES}
    assert "emendo.steps.registry" in loaded and not places.intersection(loaded)
