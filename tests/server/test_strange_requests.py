"""Specs, rules and tables that no client would build get a result or a refusal, never a fault.

The calls are made in process, where a fault is an exception that shows its place.
"""

import math
from contextlib import suppress

import pytest
from google.protobuf import json_format
from hypothesis import given, settings
from hypothesis import strategies as st

import emendo
from emendo.steps import registry
from emendo_client.errors import CannotCalibrate, CannotFit, InvalidRequest, NotFound
from tests.server import survey

pytestmark = pytest.mark.full
REFUSALS = (InvalidRequest, CannotFit, CannotCalibrate, NotFound)
NAMES = ["id", "staff", "turnover", "region", "weight", "turnover_status", "", "\0", "nan", "1"]
NUMBERS = [0.0, -1.0, 0.5, 1.0, 2.0, 1e-300, 1e300, math.inf, math.nan]
ODD = {
    str: st.sampled_from(NAMES),
    float: st.sampled_from(NUMBERS),
    int: st.sampled_from([0, 1, 2, 3, 2**32 - 1]),
    bool: st.booleans(),
}
WORDS = """staff turnover region weight "N" ' " 0 1e400 -1 2.5 + - * / ** == != <= > ( ) [ ] ,
if then else and or not in where count sum min max all any abs missing \0 é""".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    with emendo.local(f"sqlite:///{tmp_path_factory.mktemp('store') / 'store.db'}") as client:

        def call(method, request):
            with suppress(*REFUSALS):
                return client.transport.unary(method, request, None)

        assert call("FitModel", fit_request("base"))
        yield call


def fit_request(name, method="robust_tree"):
    spec, table = survey.spec(name), survey.table(60)
    table["columns"][-1]["texts"]["values"] = ["N", "S", "S", ""] * 15
    spec["variables"]["region"] = {"type": "category"}
    target = "region" if method in registry.methods_for(registry.CATEGORIES) else "turnover"
    spec["steps"] = [{"targets": [target], "covariates": ["staff"], method: {}}]
    return survey.request("FitModel", spec=spec, table=table)


def fit_and_edit(call, request):
    if call("FitModel", request):
        table = json_format.MessageToDict(request.table)
        call("Impute", survey.request("Impute", model="odd", table=table, replace_flagged=True))
        call("EditRecord", survey.request("EditRecord", model="odd", record=survey.WRONG))


def spoil(data, message):
    """Give one option, however deep in the message, an odd value."""
    if not message.DESCRIPTOR.fields:
        return
    field = data.draw(st.sampled_from(list(message.DESCRIPTOR.fields)))
    held, inner = getattr(message, field.name), field.message_type
    if inner and inner.GetOptions().map_entry:
        key = data.draw(ODD[str])
        if inner.fields_by_name["value"].message_type:
            spoil(data, held[key])
        else:
            held[key] = data.draw(ODD[type(held[key])])
    elif inner and field.is_repeated:
        spoil(data, held[0] if held else held.add())
    elif inner:
        spoil(data, held)
    elif field.is_repeated:
        held.append(data.draw(ODD[str if field.type == field.TYPE_STRING else int]))
    elif not field.enum_type:
        setattr(message, field.name, data.draw(ODD[type(held)]))


@settings(max_examples=600)
@given(st.sampled_from([*registry.METHODS]), st.data())
def test_any_option_of_a_spec_may_have_any_value(call, method, data):
    request = fit_request("odd", method)
    spec, step = request.spec, request.spec.steps[0]
    parts = [spec, spec.variables["turnover"], step, step.imputation_options]
    spoil(data, data.draw(st.sampled_from([*parts, *[getattr(step, method)] * 4])))
    fit_and_edit(call, request)


@settings(max_examples=200)
@given(st.sampled_from([None, "base"]), st.data())
def test_any_option_of_a_weights_spec_may_have_any_value(call, model, data):
    spec = survey.weights_spec("odd", model)
    request = survey.request("CalibrateWeights", spec=spec, table=survey.table())
    spoil(data, request.spec)
    call("CalibrateWeights", request)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=3), st.integers(0, 11), st.integers(0, 2))
def test_any_words_may_be_put_in_a_rule(call, words, place, dropped):
    rule = ["if", "region", "==", '"N"', "then", "turnover", "/", "staff", "<=", "20", "+", "1"]
    rule[place : place + dropped] = words
    request = fit_request("odd")
    request.spec.rules.add(check=" ".join(rule))
    fit_and_edit(call, request)


@settings(max_examples=300)
@given(st.sampled_from(["FitModel", "DetectOutliers", "Impute"]), st.data())
def test_any_part_of_a_table_may_be_wrong(call, method, data):
    request = fit_request("odd") if method == "FitModel" else survey.request(method, model="base")
    table = request.table
    table.CopyFrom(fit_request("odd").table)
    column = data.draw(st.sampled_from(list(table.columns)))
    cells = column.numbers.values or column.texts.values
    if data.draw(st.booleans()):
        spoil(data, column)
    else:
        odd = data.draw(ODD[type(cells[0])])
        stop = data.draw(st.sampled_from([1, len(cells)]))
        cells[:stop] = [odd] * stop
    call(method, request)
