"""Call either port of a server in the same way: `client("EditRecord", model=..., record=...)`."""

import http.client
import json
import queue
import ssl
from contextlib import closing
from typing import NamedTuple
from urllib.parse import urlsplit

from google.protobuf import json_format
from prometheus_client.parser import text_string_to_metric_families

from emendo.app.rpcs import RPCS
from emendo_client.channel import GrpcTransport
from emendo_client.endpoint import Endpoint
from emendo_client.errors import BY_REASON
from tests.processes import wait_until
from tests.server.survey import request

SECONDS = 120


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Grpc:
    def __init__(self, server, token=None, **tls):
        self.transport = GrpcTransport(Endpoint(server.address, token, **tls))

    def __call__(self, method, /, timeout=SECONDS, **fields):
        return self.transport.unary(method, request(method, **fields), timeout)

    def stream(self, method, *messages):
        requests = [request(method, **fields) for fields in messages]
        return list(self.transport.stream(method, requests, SECONDS))

    def open(self, method, timeout=SECONDS):
        return OpenStream(self.transport._stream[method], method, self.transport._metadata, timeout)


class OpenStream:
    """A stream that stays open until the test ends or cancels it. It raises gRPC's own errors."""

    def __init__(self, start, method, metadata, timeout):
        self._method, self._requests = method, queue.SimpleQueue()
        self.call = start(iter(self._requests.get, None), metadata=metadata, timeout=timeout)

    def send(self, **fields):
        self._requests.put(request(self._method, **fields))

    def ask(self, **fields):
        self.send(**fields)
        return next(self.call)

    def finish(self):
        self._requests.put(None)
        return list(self.call)

    def __enter__(self):
        return self

    def __exit__(self, *raised):
        self.call.cancel()
        self._requests.put(None)


class Http:
    def __init__(self, server, token=None, ca=None, certificate=None, key=None, url=None):
        self._host, self._tls = urlsplit(url or server.url).netloc, None
        self._headers = {"content-type": "application/json"}
        if token:
            self._headers["authorization"] = f"Bearer {token}"
        if ca:
            self._tls = ssl.create_default_context(cafile=ca)
        if certificate:
            self._tls.load_cert_chain(certificate, key)

    def __call__(self, method, /, **fields):
        reply = self.send("POST", RPCS[method].path, json.dumps(fields))
        if reply.status != 200:
            failure = json.loads(reply.body)
            kind = BY_REASON[failure["reason"]]
            assert failure["code"] == kind.code
            raise kind(failure["message"], failure["field"])
        return json_format.Parse(reply.body, RPCS[method].response())

    def connect(self):
        if self._tls:
            return http.client.HTTPSConnection(self._host, timeout=SECONDS, context=self._tls)
        return http.client.HTTPConnection(self._host, timeout=SECONDS)

    def send(self, method, path, body=None, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        with closing(self.connect()) as connection:
            connection.request(method, path, body, self._headers | headers)
            reply = connection.getresponse()
            return Reply(reply.status, reply.headers, reply.read())


def metric(server, name, **labels):
    text = Http(server, url=server.monitor_url).send("GET", "/metrics").body.decode()
    samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def wait_for_gauge(server, name, value):
    wait_until(lambda: metric(server, name) == value, f"{name} to be {value}")
