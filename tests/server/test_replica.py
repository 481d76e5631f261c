"""Starting and stopping."""

import os
import socket
import subprocess

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from emendo.server.settings import Settings
from emendo_client.errors import InvalidRequest, Unavailable
from tests.processes import EMENDO, emendo_server, environment, redis_server, wait_until
from tests.server import survey
from tests.server.survey import WRONG
from tests.server.transports import Grpc, Http, wait_for_gauge

TLS = {"tls_certificate": "server.pem", "tls_key": "server.key"}


def probes(server):
    """Return whether the server is live and ready, by gRPC and then by HTTP."""
    with grpc.insecure_channel(server.address) as channel:
        check = health_pb2_grpc.HealthStub(channel).Check
        replies = [check(health_pb2.HealthCheckRequest(service=name)) for name in ("liveness", "")]
    by_http = [Http(server).send("GET", path).status == 200 for path in ("/livez", "/readyz")]
    return [reply.status == reply.SERVING for reply in replies] + by_http


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"host": "0.0.0.0"}, "--insecure"),
        ({"host": "::"}, "--insecure"),
        ({"host": "0.0.0.0", "tokens": "tokens.toml"}, "--insecure"),
        ({"host": "0.0.0.0", **TLS}, "--insecure"),
        ({"tls_key": "server.key"}, "both"),
        ({"tls_client_ca": "ca.pem"}, "needs --tls-certificate"),
        ({"cors_origin": ["*"]}, "any web page"),
        ({"cors_origin": ["https://forms.example/"]}, "not an origin"),
    ],
)
def test_settings_that_would_expose_the_server_are_refused(settings, cause):
    with pytest.raises(InvalidRequest, match=cause):
        Settings(**settings).check()
    Settings(host="0.0.0.0", insecure=True).check()
    Settings(host="0.0.0.0", tokens="tokens.toml", **TLS).check()


def test_the_server_listens_on_loopback_alone_by_default(open_server):
    sockets = psutil.Process(open_server.process.pid).net_connections()
    listening = [s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN]
    assert [ip.removeprefix("::ffff:") for ip in listening] == ["127.0.0.1"] * 2


@pytest.mark.parametrize(
    "flags", [["--port"], ["--workers=2", "--port"], ["--port=0", "--http-port"]]
)
def test_a_taken_port_is_refused_even_if_its_owner_would_share_it(flags, tmp_path):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as owner:
        port = str(owner.getsockname()[1])
        env = environment(EMENDO_STORE=f"sqlite:///{tmp_path / 'store.db'}")
        done = subprocess.run(
            [*EMENDO, "serve", *flags, port], env=env, capture_output=True, text=True, timeout=60
        )
    assert done.returncode == 1 and f"Cannot listen on 127.0.0.1:{port}" in done.stderr


@pytest.mark.full
def test_a_replica_waits_for_its_store_rides_out_an_outage_and_drains():
    flags = "--drain-seconds", 1, "--poll-seconds", 0.05, "--job-niceness", 1
    with redis_server() as redis:
        redis.kill()
        with emendo_server(f"{redis.url}?retries=1", *flags, until="listening") as server:
            server.wait_for("store_unavailable")
            assert probes(server) == [True, False] * 2
            redis.start()
            server.wait_for("ready")
            client = Grpc(server)
            client("FitModel", spec=survey.spec("retail"), table=survey.table())
            edit = client("EditRecord", model="retail", record=WRONG)

            redis.kill()
            server.wait_for("store_unavailable", 2)
            assert probes(server) == [True, True] * 2
            assert client("EditRecord", model="retail", record=WRONG) == edit
            with pytest.raises(Unavailable, match="Redis"):
                client("EditRecord", model="census", record=WRONG)
            redis.start()

            children = psutil.Process(server.process.pid).children()
            assert {child.nice() for child in children} == {min(19, os.nice(0) + 1)}
            check_draining(server, client, edit)
            assert server.process.wait(30) == 0
            assert not any(child.is_running() for child in children)
            assert list((server.folder / "tmp").iterdir()) == []
            assert not server.events("fault") + server.events("library")


def check_draining(server, client, edit):
    """An idle edit stream is sent elsewhere, and a table call in progress finishes."""
    with client.open("EditRecordStream") as edits, client.open("ImputeStream") as job:
        edits.ask(model="retail", record=WRONG)
        job.send(model="retail", table=survey.table())
        wait_for_gauge(server, "emendo_jobs", 1)
        server.process.terminate()
        wait_until(lambda: probes(server) == [True, False] * 2, "the server to be unready")
        assert client("EditRecord", model="retail", record=WRONG) == edit
        with pytest.raises(grpc.RpcError) as ended:
            next(edits.call)
        assert ended.value.code() == grpc.StatusCode.UNAVAILABLE
        job.send(table=survey.table(start=200))
        replies = job.finish()
    assert len(survey.cells([reply.table for reply in replies], "id")) == 400
