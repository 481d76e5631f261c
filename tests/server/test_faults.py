"""Record edits and stored models while processes around them are killed."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import grpc
import psutil
import pytest
import redis

import emendo
from emendo.app.rpcs import RPCS
from emendo_client.errors import Unavailable
from tests.processes import emendo_server, redis_server, wait_until
from tests.server import survey
from tests.server.transports import Grpc, Http, metric, wait_for_gauge

pytestmark = pytest.mark.full
EDIT = {"model": "retail", "record": survey.WRONG}
# The client settings that docs/operations.md gives.
SERVICE_CONFIG = """{
  "loadBalancingConfig": [{"round_robin": {}}],
  "methodConfig": [{
    "name": [{"service": "emendo.v1.EditingService", "method": "EditRecord"}],
    "retryPolicy": {"maxAttempts": 4, "initialBackoff": "0.05s", "maxBackoff": "1s",
                    "backoffMultiplier": 2, "retryableStatusCodes": ["UNAVAILABLE", "CANCELLED"]}
  }]
}"""


def fit(client, name="retail", seed=0):
    return client("FitModel", spec=survey.spec(name), table=survey.table(seed=seed)).model.version


@contextmanager
def steady_edits(*edits):
    """Keep making the edits, and fail if one fails or changes. The block gets `more()` to wait."""
    expected, stop, count = edits[0](), threading.Event(), [0]

    def keep_editing():
        while not stop.wait(0.002):
            assert [edit() for edit in edits] == [expected] * len(edits)
            count[0] += 1

    def more(rounds=30):
        goal = count[0] + rounds
        wait_until(lambda: count[0] >= goal or editing.done(), "more edits")

    with ThreadPoolExecutor(1) as pool:
        editing = pool.submit(keep_editing)
        try:
            more()
            yield more
            more()
        finally:
            stop.set()
        editing.result()


@contextmanager
def sentinel_group():
    """Yield the store's URL, and the primary of a Redis with one replica and one Sentinel."""
    login = "requirepass secret", "masterauth secret"
    with (
        redis_server(*login) as primary,
        redis_server(*login, f"replicaof 127.0.0.1 {primary.port}"),
    ):
        admin = redis.Redis("127.0.0.1", primary.port, password="secret")
        wait_until(lambda: admin.info().get("slave0", {}).get("state") == "online", "the replica")
        with redis_server(
            "requirepass watcher",
            f"sentinel monitor main 127.0.0.1 {primary.port} 1",
            "sentinel auth-pass main secret",
            "sentinel down-after-milliseconds main 2000",
            sentinel=True,
        ) as sentinel:
            watcher = redis.Redis("127.0.0.1", sentinel.port, password="watcher")
            wait_until(
                lambda: (
                    [r["master-link-status"] for r in watcher.sentinel_slaves("main")] == ["ok"]
                ),
                "Sentinel to find the replica",
            )
            url = f"redis+sentinel://:secret@127.0.0.1:{sentinel.port}/main/0"
            yield f"{url}?sentinel_password=watcher", primary


def test_two_replicas_serve_through_a_failover_and_the_loss_of_one():
    flags = "--poll-seconds", 0.1, "--monitor-port", 0
    with sentinel_group() as (url, primary), ExitStack() as stack:
        servers = [stack.enter_context(emendo_server(url, *flags, until=None)) for _ in "ab"]
        for server in servers:
            server.wait_for("ready")
        first, second = clients = [Grpc(server) for server in servers]

        with ThreadPoolExecutor(2) as pool:
            rivals = set(pool.map(fit, clients, ["rival"] * 2, [1, 2]))
        (history,) = first("ListArtefacts", prefix="rival").histories
        assert {entry.version for entry in history.versions} == rivals and len(rivals) == 2
        assert (
            len({client("EditRecord", **EDIT | {"model": "rival"}).version for client in clients})
            == 1
        )

        with emendo.local(f"{url}&replicas=1") as local:
            request = survey.request("FitModel", spec=survey.spec("retail"), table=survey.table())
            version = local.transport.unary("FitModel", request, None).model.version
        edits = (
            lambda client=client: client("EditRecord", **EDIT)
            for client in (*clients, Http(servers[0]))
        )
        with steady_edits(*edits):
            primary.kill()
            wait_until(lambda: stored_again(first, version), "the failover", 90)
        assert second("GetArtefact", reference="after").model.version

        with spread_edits(servers):
            assert servers[0].stop() == 0


@contextmanager
def spread_edits(servers):
    """Make steady edits over one channel, and wait until every server has had some."""
    target = "ipv4:" + ",".join(server.address for server in servers)
    before = [metric(server, "emendo_calls_total", rpc="EditRecord") for server in servers]
    with grpc.insecure_channel(target, [("grpc.service_config", SERVICE_CONFIG)]) as channel:
        call = channel.unary_unary(RPCS["EditRecord"].path)
        request = survey.request("EditRecord", **EDIT).SerializeToString()
        with steady_edits(*[lambda: call(request, timeout=30)] * 20):
            for server, count in zip(servers, before, strict=True):
                assert metric(server, "emendo_calls_total", rpc="EditRecord") > count
            yield


def test_sigkill_of_one_of_two_replicas_loses_no_edit_and_no_model_on_sqlite(tmp_path):
    url, flags = f"sqlite:///{tmp_path / 'store.db'}", ("--monitor-port", 0)
    with emendo_server(url, *flags, until=None) as first, emendo_server(url, *flags) as second:
        first.wait_for("ready")
        fit(Grpc(first))
        with spread_edits([first, second]):
            last = fit(Http(first), "last")
            first.process.kill()
        assert Grpc(second)("EditRecord", **EDIT | {"model": "last"}).version == last


def stored_again(client, version):
    try:
        assert client("GetArtefact", reference="retail").model.version == version
        return fit(client, "after")
    except Unavailable:
        return None


def test_sigkill_of_redis_and_the_server_loses_no_model_and_shows_no_half_fit():
    with redis_server() as store:
        with emendo_server(store.url, "--poll-seconds", 0.05) as server:
            client = Grpc(server)
            version = fit(client)
            edit = client("EditRecord", **EDIT)
            edits = (
                lambda port=port: port("EditRecord", **EDIT) for port in (client, Http(server))
            )
            with steady_edits(*edits) as more:
                store.kill()
                server.wait_for("store_unavailable")
                more()
                store.start()
                server.wait_for("store_available")
            with client.open("FitModelStream") as half:
                half.send(spec=survey.spec("retail"), table=survey.table(seed=1))
                wait_for_gauge(server, "emendo_jobs", 1)
                children = psutil.Process(server.process.pid).children()
                server.process.kill()
            wait_until(lambda: not any(map(alive, children)), "the job processes to follow")
            assert list((server.folder / "tmp").iterdir()) == []
        store.kill()
        store.start()
        with emendo.local(store.url) as local:
            assert [entry.version for entry in local.list_stored()[0].versions] == [version]
            request = survey.request("EditRecord", **EDIT)
            assert local.transport.unary("EditRecord", request, None) == edit


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_several_workers_share_the_ports_and_metrics_and_a_killed_one_is_replaced():
    with emendo_server(None, "--workers", 2) as server:
        server.wait_for("ready", 2)
        workers = {line["pid"] for line in server.events("ready")}
        fit(Grpc(server))
        request = survey.request("EditRecord", **EDIT).SerializeToString()

        def on_a_new_connection(request):
            with grpc.insecure_channel(
                server.address, [("grpc.use_local_subchannel_pool", 1)]
            ) as c:
                return c.unary_unary(RPCS["EditRecord"].path)(request, timeout=60)

        assert len({on_a_new_connection(request) for _ in range(40)}) == 1
        wait_until(lambda: metric(server, "emendo_flags_total", model="retail") == 40, "the counts")
        for _ in range(40):
            with pytest.raises(grpc.RpcError):
                on_a_new_connection(b"")
        assert {line["pid"] for line in server.events("call")} == workers

        psutil.Process(min(workers)).kill()
        server.wait_for("worker_lost")
        assert Http(server)("EditRecord", **EDIT).fields["turnover"].flagged
        assert server.wait_for("ready", 3)["pid"] not in workers
        family = psutil.Process(server.process.pid).children(recursive=True)
        assert server.stop() == 0
        wait_until(lambda: not any(map(alive, family)), "every process to end")
