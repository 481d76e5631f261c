"""What the logs and metrics tell an operator, and what they must not."""

import dataclasses
import json
import subprocess
import sys
import uuid

import pytest

from emendo.store.artefact import Kind
from emendo.store.location import open_store
from emendo_client.errors import EmendoError, InvalidRequest, InvalidValue, PermissionDenied
from tests.processes import wait_until
from tests.server import survey
from tests.server.survey import WRONG
from tests.server.transports import Http, metric
from tests.store.artefacts import load

BASE = "retail/base"


def audit_log(server):
    return [json.loads(line) for line in (server.secrets / "audit.log").read_text().splitlines()]


def test_no_answer_reaches_the_log_or_the_metrics(guarded_server, kind):
    client, table = guarded_server.client(kind), survey.table(2)
    client("EditRecord", model=BASE, record={**WRONG, "staff": "Xanthe", "Xanthe": 1})
    with pytest.raises(InvalidRequest, match="Xanthe"):
        client("EditRecord", model="Xanthe Doe", record=WRONG)
    table["columns"][1] = {"name": "staff", "texts": {"values": ["4", "Xanthe"]}}
    with pytest.raises(InvalidValue, match="Xanthe"):
        client("Impute", model=BASE, table=table)
    metrics = guarded_server.client(Http).send("GET", "/metrics").body.decode()
    outcomes = [(line["rpc"], line["outcome"]) for line in guarded_server.events("call")[-3:]]
    assert outcomes == [
        ("EditRecord", "OK"),
        ("EditRecord", "INVALID_REQUEST"),
        ("Impute", "INVALID_VALUE"),
    ]
    for secret in ("Xanthe", "visitor", "firm-"):
        assert secret not in guarded_server.log() + metrics


@pytest.mark.parametrize("method", ["EditRecord", "Impute"])
def test_a_fault_is_logged_by_type_and_place_under_the_id_that_the_caller_gets(
    guarded_server, kind, method
):
    store = open_store(guarded_server.store)
    whole = load(store, Kind.MODEL, BASE)
    store.put(dataclasses.replace(whole, name="retail/hollow", arrays={}))
    with pytest.raises(EmendoError) as failure:
        guarded_server.client(kind)(method, model="retail/hollow")
    fault = guarded_server.events("fault")[-1]
    assert failure.value.code == "INTERNAL" and fault["request_id"] in failure.value.message
    assert fault["exception"] == "KeyError" and "model.py" in str(fault["stack"])


def test_the_text_of_exceptions_warnings_and_other_libraries_is_never_written():
    script = """if True:
        import logging, threading, warnings
        from emendo.server import logs, settings
        logs.configure(settings.Settings())
        logging.getLogger("asyncio").error("Xanthe %s", "Xanthe")
        warnings.warn("Xanthe")
        thread = threading.Thread(target=float, args=["Xanthe"])
        thread.start()
        thread.join()
        int("Xanthe")
    """
    log = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    events = [json.loads(line)["event"] for line in log.splitlines()]
    assert events == ["library", "library", "fault", "fault"] and "Xanthe" not in log


def test_the_audit_log_says_who_fitted_moved_exported_and_deleted_what(guarded_server, kind):
    name, client = f"retail/{uuid.uuid4().hex}", guarded_server.client(kind, "admin")
    fitted = client("FitModel", spec=survey.spec(name), table=survey.table(), publish=False)
    version = fitted.model.version
    client("PublishArtefact", reference=f"{name}@{version}")
    client("ExportArtefact", reference=name)
    with pytest.raises(PermissionDenied):
        guarded_server.client(kind, "census")("DeleteArtefact", reference=name)
    client("DeleteArtefact", reference=name, force=True)
    lines = [line for line in audit_log(guarded_server) if line.get("name") == name]
    keys = "rpc", "token", "outcome", "stored", "published", "deleted"
    assert [tuple(line[key] for key in keys if line.get(key)) for line in lines] == [
        ("FitModel", "admin", "OK", version),
        ("PublishArtefact", "admin", "OK", version),
        ("ExportArtefact", "admin", "OK"),
        ("DeleteArtefact", "census", "PERMISSION_DENIED"),
        ("DeleteArtefact", "admin", "OK", [version]),
    ]
    assert all(line["certificate"] == "capture-1" and "127.0.0.1" in line["peer"] for line in lines)


def test_metrics_count_calls_and_give_the_flag_rate_by_model_and_field(guarded_server):
    server, name = guarded_server, f"retail/{uuid.uuid4().hex}"
    server.client()("FitModel", spec=survey.spec(name), table=survey.table())
    before = metric(server, "emendo_calls_total", rpc="EditRecord", outcome="OK")
    for turnover in (200, 205, 195, 200_000, None):
        server.client()("EditRecord", model=name, record={**WRONG, "turnover": turnover})
    wait_until(
        lambda: metric(server, "emendo_calls_total", rpc="EditRecord", outcome="OK") == before + 5,
        "the calls to be counted",
    )
    counts = [
        metric(server, f"emendo_{counted}_total", model=name, field="turnover")
        for counted in ("flags", "answers")
    ]
    assert counts == [1, 4]


def test_the_monitor_port_serves_probes_and_nothing_else(guarded_server):
    client = Http(guarded_server, url=guarded_server.monitor_url)
    assert [client.send("GET", path).status for path in ("/livez", "/readyz")] == [200, 200]
    assert client.send("POST", "/emendo.v1.StoreService/ListArtefacts", "{}").status == 404
