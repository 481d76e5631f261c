"""Servers on a Redis that loses data, stands still, or is a cluster."""

import signal
import subprocess

import pytest
import redis

from emendo_client.errors import Damaged, PermissionDenied, Unavailable
from tests.processes import EMENDO, emendo_server, environment, free_port, redis_server
from tests.server import survey
from tests.server.survey import WRONG
from tests.server.transports import Grpc, Http, metric, wait_for_gauge

FLAGS = "--poll-seconds", 0.05, "--monitor-port", 0


def fit(client, seed):
    reply = client("FitModel", spec=survey.spec("retail"), table=survey.table(seed=seed))
    return f"retail@{reply.model.version}"


def command(*arguments, **variables):
    env = environment(**variables)
    return subprocess.run(
        [*EMENDO, *arguments], env=env, capture_output=True, text=True, timeout=200
    )


def test_restoring_every_name_needs_a_token_that_covers_them_all(guarded_server, kind):
    with pytest.raises(PermissionDenied):
        guarded_server.client(kind, "census")("RestoreArtefacts")
    assert not guarded_server.client(kind, "census")("RestoreArtefacts", name="census/a").missing


@pytest.mark.full
def test_replicas_report_a_loss_serve_through_it_and_restore_the_store_together():
    with (
        redis_server("appendonly no") as store,
        emendo_server(store.url, *FLAGS, until=None) as first,
        emendo_server(store.url, *FLAGS) as second,
    ):
        first.wait_for("ready")
        client, other = Grpc(first), Grpc(second)
        oldest = fit(client, 0)
        redis.from_url(store.url).save()
        pinned, published = fit(client, 1), fit(client, 2)
        exported = client("ExportArtefact", reference=published).content

        def edits():
            asked = (client, pinned), (other, "retail"), (other, published)
            return [each("EditRecord", model=model, record=WRONG) for each, model in asked]

        def restore():
            done = command("restore", EMENDO_SERVER=first.address)
            for server in (first, second):
                wait_for_gauge(server, "emendo_store_lost_names", 0)
            assert client("ExportArtefact", reference="retail").content == exported
            assert edits() == before
            return done

        before = edits()
        store.kill()
        store.start()
        for server in (first, second):
            alarm = server.wait_for("store_lost_data")
            assert [f"retail@{version}" for version in alarm["lost"]] == [published, pinned]
            assert f"retail@{alarm['published_in_store']}" == oldest
            wait_for_gauge(server, "emendo_store_lost_names", 1)
        assert edits() == before
        with pytest.raises(Damaged, match="emendo restore"):
            client("Impute", model="retail", table=survey.table())
        done = restore()
        assert (done.returncode, done.stdout) == (0, f"Restored {pinned}.\nRestored {published}.\n")
        assert client("Impute", model="retail", table=survey.table()).version in published

        redis.from_url(store.url).flushall()
        for server in (first, second):
            server.wait_for("store_lost_data", 2)
            wait_for_gauge(server, "emendo_store_losses_total", 2)
        assert edits() == before
        done = restore()
        assert done.returncode == 1 and f"No replica has restored {oldest}." in done.stderr
        assert any(line.get("stored") for line in second.events("audit"))
        assert not first.events("fault") + second.events("fault")


@pytest.mark.full
def test_with_redis_paused_every_call_fails_with_the_cause_before_its_deadline():
    with (
        redis_server() as store,
        emendo_server(f"{store.url}?timeout=3600", *FLAGS) as server,
    ):
        client = Grpc(server)
        fit(client, 0)
        store.process.send_signal(signal.SIGSTOP)
        calls = {
            "EditRecord": {"model": "retail", "record": WRONG},
            "GetArtefact": {"reference": "retail"},
            "Impute": {"model": "retail", "table": survey.table()},
        }
        # Past its deadline a call would get DeadlineExceeded. HTTP has none.
        for method, fields in calls.items():
            with pytest.raises(Unavailable, match="answer"):
                client(method, timeout=2, **fields)
        server.wait_for("store_unavailable")
        for method, fields in calls.items():
            with pytest.raises(Unavailable, match="did not answer in time"):
                Http(server)(method, **fields)
        store.process.send_signal(signal.SIGCONT)
        wait_for_gauge(server, "emendo_store_up", 1)
        assert client("EditRecord", **calls["EditRecord"]).version
        wait_for_gauge(server, "emendo_models_held", 1)
        assert metric(server, "emendo_cache_bytes") > 0


@pytest.mark.full
def test_a_server_does_not_start_on_redis_cluster():
    with redis_server("cluster-enabled yes", f"cluster-port {free_port()}") as store:
        done = command("serve", "--port=0", EMENDO_STORE=store.url)
    assert done.returncode == 1 and "is a Redis Cluster" in done.stderr
