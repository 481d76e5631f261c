import json
import math
import re
from contextlib import closing

import jsonschema
import pytest

from emendo.app.rpcs import RPCS
from emendo.server import wire
from emendo_client.v1.model_pb2 import ModelInfo
from tests.server import survey
from tests.server.transports import Http

PATH = "/emendo.v1.EditingService/EditRecord"
BODY = json.dumps({"model": "retail/base", "record": survey.WRONG})


@pytest.fixture
def client(open_server):
    return open_server.client(Http)


def test_a_reply_spells_out_false_and_echoes_the_request_id(client):
    body = BODY.replace(str(survey.WRONG["turnover"]), "200")
    reply = client.send("POST", PATH, body, x_request_id="case-3")
    assert json.loads(reply.body)["fields"]["turnover"]["flagged"] is False
    assert reply.headers["x-request-id"] == "case-3"


@pytest.mark.parametrize("path", [PATH, "/emendo.v1.EditingService/Impute"])
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"model": "retail/base", "recrod": {}}', "recrod"),
        ('{"model": "a", "model": "b"}', "twice"),
        ('{"model": 7}', "model"),
        ('{"model": "\\ud800"}', "surrogate"),
        ('{"model": ', "not valid JSON"),
        (b'{"model": "\xe9"}', "UTF-8"),
        ("[]", "JSON object"),
        pytest.param("[" * 100_000, "not valid JSON", id="nested"),
    ],
)
def test_a_bad_body_is_refused_with_its_cause(client, path, body, cause):
    reply = client.send("POST", path, body)
    assert (reply.status, json.loads(reply.body)["reason"]) == (400, "INVALID_REQUEST")
    assert cause in json.loads(reply.body)["message"]


@pytest.mark.parametrize(
    "answer", ["1" + "0" * 400, "1e999", "NaN", '"\\ud800"', "[[1]]", '{"\\ud800": 1}', "true"]
)
def test_no_strange_answer_is_an_internal_error(client, answer):
    reply = client.send("POST", PATH, BODY.replace(str(survey.WRONG["turnover"]), answer))
    assert reply.status in (200, 400)


@pytest.mark.parametrize(
    ("method", "path", "status", "cause"),
    [
        ("GET", PATH, 405, "POST"),
        ("POST", PATH + "Stream", 404, "need gRPC"),
        ("POST", PATH + "s", 404, "Did you mean"),
        ("GET", "/../settings.py", 404, "nothing at"),
    ],
)
def test_a_wrong_address_says_what_is_right(client, method, path, status, cause):
    reply = client.send(method, path)
    assert reply.status == status and cause in json.loads(reply.body)["message"]


def test_a_body_without_a_declared_size_is_limited_too(client):
    reply = client.send("POST", PATH, iter([b" " * 300_000] * 2))
    assert reply.status == 429 and b"max-record-kb" in reply.body


def test_a_declared_size_past_the_limit_is_refused_before_the_body_is_sent(client):
    with closing(client.connect()) as connection:
        headers = {"content-type": "application/json", "content-length": str(10**12)}
        connection.request("POST", "/emendo.v1.EditingService/Impute", None, headers)
        assert b"max-message-mb" in connection.getresponse().read()


def test_a_listed_origin_may_call_and_read_errors(client):
    origin = "https://forms.example"
    preflight = client.send("OPTIONS", PATH, origin=origin, access_control_request_method="POST")
    assert "authorization" in preflight.headers["access-control-allow-headers"]
    replies = preflight, *(client.send("POST", PATH, body, origin=origin) for body in (BODY, "{"))
    assert [reply.status for reply in replies] == [204, 200, 400]
    assert {reply.headers["access-control-allow-origin"] for reply in replies} == {origin}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "https://elsewhere.example"}, 403),
        ({"origin": "null"}, 403),
        ({"origin": "http://localhost:1", "host": "localhost:2"}, 403),
        ({"origin": "http://rebound.example:80", "host": "rebound.example:80"}, 403),
        ({"host": "localhost.rebound.example"}, 403),
        ({"content_type": "text/plain"}, 400),
        ({"origin": "http://localhost:2", "host": "localhost:2"}, 200),
        ({"host": "[::1]:2", "content_type": "application/json; charset=utf-8"}, 200),
        ({"host": "proxy.example"}, 200),
    ],
)
def test_an_open_server_refuses_what_another_site_s_page_could_send(client, headers, status):
    reply = client.send("POST", PATH, BODY, **headers)
    assert reply.status == status
    assert "access-control-allow-origin" not in reply.headers


def test_the_try_it_page_is_served_only_on_request(client, guarded_server):
    page = client.send("GET", "/")
    assert (page.status, page.headers.get_content_type()) == (200, "text/html")
    assert guarded_server.client(Http).send("GET", "/").status == 404


def test_the_openapi_description_has_every_unary_rpc_and_fits_real_traffic(client):
    document = json.loads(client.send("GET", "/openapi.json").body)
    assert set(document["paths"]) == {rpc.path for rpc in RPCS.values() if not rpc.streaming}
    schemas = document["components"]["schemas"]
    assert set(re.findall(r'schemas/(\w+)"', json.dumps(document))) == set(schemas)
    assert all(f["description"] for s in schemas.values() for f in s.get("properties", {}).values())

    def check(part, content):
        schema = part["content"]["application/json"]["schema"]
        jsonschema.Draft202012Validator({**document, **schema}).validate(content)

    for method, body, outcome in (
        ("EditRecord", json.loads(BODY), "200"),
        ("EditRecord", {"model": "nothing"}, "default"),
        ("DetectOutliers", {"model": "retail/base", "table": survey.table(5)}, "200"),
        ("GetArtefact", {"reference": "retail/base"}, "200"),
    ):
        operation = document["paths"][RPCS[method].path]["post"]
        reply = client.send("POST", RPCS[method].path, json.dumps(body))
        check(operation["requestBody"], body)
        check(operation["responses"][outcome], json.loads(reply.body))


def test_a_number_that_json_cannot_hold_becomes_null():
    info = ModelInfo()
    info.steps.add().class_details["N"].update({"curve": [1.5, math.inf], "scale": math.nan})
    (step,) = json.loads(wire.encode(info, as_json=True))["steps"]
    assert step["classDetails"] == {"N": {"curve": [1.5, None], "scale": None}}
