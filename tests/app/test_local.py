import subprocess
import sys

import pytest

import emendo
from emendo_client.errors import DeadlineExceeded, InvalidRequest, NotFound
from tests.server import survey

RULES = {"name": "m", "variables": {"x": {"type": "number"}}, "rules": [{"check": "x > 0"}]}


@pytest.fixture
def client(tmp_path):
    with emendo.local(f"sqlite:///{tmp_path / 'store.db'}") as opened:
        yield opened


def test_importing_the_package_or_the_serve_command_loads_no_numerics():
    script = "import sys, emendo.cli.serve; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_refit_is_served_at_once(client):
    client.fit(RULES)
    assert not client.edit("m", {"x": 5}).failed_rules
    client.fit({**RULES, "rules": [{"check": "x > 10"}]})
    assert client.edit("m", {"x": 5}).failed_rules


def test_a_failed_edit_does_not_end_a_stream(client):
    client.fit(RULES)
    lost = survey.request("EditRecord", model="nothing")
    failure, edit = client.edit_stream("m", [lost, {"x": -1}])
    assert isinstance(failure, NotFound) and edit.failed_rules


def test_a_fit_past_its_deadline_stores_nothing(client):
    with pytest.raises(DeadlineExceeded):
        list(client.transport.stream("FitModelStream", [survey.request("FitModel", spec=RULES)], 0))
    assert client.list_stored() == []


def test_an_unknown_call_is_refused_with_the_nearest(client):
    with pytest.raises(InvalidRequest, match='Did you mean "EditRecord"'):
        client.transport.unary("EditRecords", survey.request("EditRecord"), None)
