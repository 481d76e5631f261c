"""Records that are edited together get the replies that they get alone."""

import tomllib
from functools import cache

import numpy as np
import pytest
from google.protobuf import json_format

from emendo.app import capture
from emendo.cli import tour
from emendo.editing.capture.ordinary import OrdinaryFields
from emendo_client.v1.capture_pb2 import EditRecordRequest, EditRecordResponse
from tests.editing.accounts import accounts, garbled, household, roles_spec
from tests.editing.surveys import TREE, firms
from tests.interviews import records_of
from tests.support import fit, load, spec_for

SUM = {"check": "sales == goods + services"}


def utilities():
    return tomllib.loads((tour.DATA / "utilities.toml").read_text()), load("utilities-raw")[:1200]


def donors_without_ids():
    frame = firms(400)
    step = {"targets": ["goods", "services", "sales"], "covariates": ["size"], **TREE}
    rules = [SUM, {"check": "goods >= services", "severity": "soft"}]
    spec = spec_for(frame, step | {"imputation": "donor"}, rules=rules)
    del spec["id"]
    return spec, frame.drop(columns="id")


def mixed_with_a_skip():
    frame = firms(400)
    frame.loc[frame["size"] <= 30, "services"] = np.nan
    variables = {"services": {"type": "number", "applicable_if": "size > 30"}}
    step = {"targets": ["goods", "services", "sales", "size", "region"]}
    return spec_for(frame, step, variables=variables, rules=[{"check": "sales >= goods"}]), frame


SURVEYS = [utilities, donors_without_ids, mixed_with_a_skip]


@cache
def fitted(survey):
    """Return the model, and records of which half have a slip, a gap or an odd key."""
    spec, frame = survey()
    random, records = np.random.default_rng(0), records_of(frame[:80])
    for record in records[::2]:
        numbers = [k for k, v in record.items() if not isinstance(v, str | None) and k != "id"]
        name, kind = random.choice(numbers), random.integers(7)
        if kind == 0:
            record |= {each: 1000 * record[each] for each in numbers[1:]}
        elif kind == 1:
            record["misspelt"] = record.pop(name)
        else:
            value = record[name]
            record[name] = [None, 10 * value, value + 1, -value, f"{value:,} kg"][kind - 2]
    return fit(spec, frame), records


def requests_of(records, **options):
    return [json_format.ParseDict({"record": r, **options}, EditRecordRequest()) for r in records]


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize(
    ("options", "donor_values"),
    [({}, True), ({"complete": True}, True), ({"ranges": True}, False)],
)
def test_each_record_gets_the_reply_that_it_gets_alone(survey, options, donor_values):
    model, records = fitted(survey)
    requests = requests_of(records, **options)
    alone = [capture.encoded_edit(model, each, True, donor_values) for each in requests]
    replies = map(EditRecordResponse.FromString, alone)
    assert any(field.HasField("meant") for reply in replies for field in reply.fields.values())
    for start in range(0, len(requests), 20):
        some = slice(start, start + 20)
        assert capture.edit_together(model, requests[some], True, donor_values) == alone[some]


def test_a_warning_that_all_acknowledge_is_lifted_only_where_it_was_given():
    model, records = fitted(utilities)
    before = [capture.edit_record(model, each) for each in requests_of(records[:40])]
    keys = [f.warning_key for reply in before for f in reply.fields.values() if f.warning_key]
    requests = requests_of(records[:40], acknowledged=sorted(keys)[::2])
    alone = [capture.encoded_edit(model, each) for each in requests]
    assert any(b"acknowledged" in reply for reply in alone)
    assert capture.edit_together(model, requests) == alone


def test_households_refused_records_and_slow_ones_are_left_to_be_edited_alone():
    home = json_format.ParseDict(household(3), EditRecordRequest())
    assert capture.edit_together(fit(roles_spec()), [home, home]) is None
    model, records = fitted(utilities)
    assert capture.edit_together(model, requests_of([records[0], {"id": 2.0**60}])) is None
    spec, true, _ = accounts(sections=9)
    slow = requests_of([*records_of(true[:1]), *records_of(garbled(true[:1]))])
    assert capture.edit_together(fit(spec, true), slow) is None


@pytest.mark.parametrize("survey", SURVEYS)
def test_packed_fields_equal_those_that_are_set_one_by_one(survey, monkeypatch):
    model, records = fitted(survey)
    packed = [capture.edit_record(model, each) for each in requests_of(records)]
    usual = OrdinaryFields.encode

    def unpacked(fields, work, row, positions, settled):
        entries, others = usual(fields, work, row, positions, settled)
        names = EditRecordResponse.FromString(entries).fields
        return b"", [*others, *(model.schema.positions[name] for name in names)]

    monkeypatch.setattr(OrdinaryFields, "encode", unpacked)
    assert [capture.edit_record(model, each) for each in requests_of(records)] == packed
