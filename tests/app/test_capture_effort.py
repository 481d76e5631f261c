import json
import threading
import time

import numpy as np
import pandas as pd
import pytest

from emendo.app import capture
from emendo.editing.capture.answers import AnswerReader
from emendo.rules import effort
from emendo.server import wire
from emendo_client.errors import LimitExceeded
from emendo_client.v1.capture_pb2 import EditRecordRequest
from tests.editing.accounts import accounts, garbled, household, roles_spec
from tests.editing.surveys import firms
from tests.interviews import edit, records_of
from tests.support import fit, impute, spec_for

SPEC, TRUE, SUMS = accounts(sections=9)
HOPELESS = records_of(garbled(TRUE[:1]))[0]


@pytest.fixture(scope="module")
def model():
    return fit(SPEC, TRUE)


def test_a_record_past_the_bound_keeps_its_failed_rules_and_flags(model):
    meter = effort.Meter()
    reply = meter.run(edit, model, HOPELESS | {"sub0_0_0": -5})
    failing = {t for t, parts in SUMS.items() if HOPELESS[t] != sum(HOPELESS[p] for p in parts)}
    assert reply["repair_left_to_batch"] and reply["unresolved"]
    assert {rule["name"] for rule in reply["failed_rules"]} == failing - {"sub0_0"}
    assert reply["fields"]["sub0_0_0"]["reason"] == "invalid"
    assert not any("suggested" in field for field in reply["fields"].values())
    assert meter.spent < 1.3 * capture.REPAIRING_STEPS


def test_no_clock_decides_a_repair(monkeypatch):
    """Only the solver can mend this rule, and here an hour passes between any two readings."""
    counts = {name: {"type": "integer"} for name in "ab"}
    rules = [{"check": "1009 * a - 997 * b == 500"}]
    model = fit({"name": "m", "variables": counts, "rules": rules})
    repairer, hours = model.schema.repairer, iter(range(0, 10**9, 3600))
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    values = np.ones((1, 2))
    assert not repairer.adjust(values, np.zeros((1, 2), np.uint8), values > 0)[0]
    assert 1009 * values[0, 0] - 997 * values[0, 1] == 500


def test_an_edit_that_is_interrupted_at_any_point_leaves_no_trace():
    frame, rules = firms(), [{"check": "sales == goods + services"}]
    step = {"targets": ["goods", "services", "sales"], "covariates": ["size"]}
    model = fit(spec_for(frame, step, rules=rules), frame)
    record = records_of(frame[:1])[0]
    record |= {"goods": 1000 * record["goods"], "region": None}
    whole = effort.Meter()
    expected = whole.run(edit, model, record)
    assert "meant" in expected["fields"]["goods"]
    for ceiling in range(0, whole.spent, 37):
        with pytest.raises(effort.Interrupted):
            effort.Meter(ceiling).run(edit, model, record)
    assert effort.Meter(whole.spent).run(edit, model, record) == expected


def test_suggestions_stop_at_their_bound_and_the_repair_stands(model, monkeypatch):
    record = records_of(TRUE[:1])[0]
    wrong = record | {"sub1_2": 10 * record["sub1_2"]}
    assert edit(model, wrong)["fields"]["sub1_2"]["meant"] == record["sub1_2"]
    monkeypatch.setattr(capture, "SUGGESTING_STEPS", 100)
    field = edit(model, wrong)["fields"]["sub1_2"]
    assert field["suggested"] == record["sub1_2"] and "meant" not in field


def test_a_household_too_large_for_its_rule_is_refused_and_a_file_takes_it(monkeypatch):
    monkeypatch.setattr(capture, "CHECKING_STEPS", 10_000)
    model = fit(roles_spec())
    assert not edit(model, **household(5))["unresolved"]
    with pytest.raises(LimitExceeded, match="30 members"):
        edit(model, **household(30))
    frame = pd.DataFrame(household(30)["members"]).assign(home="H")
    assert (impute(model, frame)["age_status"] == "reported").all()


def test_another_thread_can_stop_a_rule_in_the_middle_of_its_loops(monkeypatch):
    monkeypatch.setattr(capture, "CHECKING_STEPS", 10**12)
    model, meter = fit(roles_spec(own=" + this.age")), effort.Meter()
    threading.Timer(0.1, meter.stop).start()
    with pytest.raises(effort.Interrupted):
        meter.run(lambda: edit(model, **household(200)))
    assert meter.spent < 200**4 // 10


def test_the_keys_that_members_share_are_sifted_once(monkeypatch):
    model, request, read = fit(roles_spec()), household(20), []
    request["record"] |= {f"k{n:04}": 1 for n in range(1000)}
    usual = AnswerReader.read
    monkeypatch.setattr(AnswerReader, "read", lambda *a: read.extend(a[1]) or usual(*a))
    assert edit(model, **request)["ignored_keys"] == [f"k{n:04}" for n in range(100)]
    assert max(map(len, read)) == 3


def test_a_list_too_long_to_be_choices_is_not_converted():
    body = {"record": {"notes": [1] * 2000, "a": 2}, "members": [{"b": {"c": [1] * 1000}}]}
    request = wire.decode(EditRecordRequest, json.dumps(body).encode(), as_json=True)
    assert request.ByteSize() < 100 and request.record["a"] == 2
    assert request.members[0].fields["b"].HasField("struct_value")
