import signal

import numpy as np
import pytest
import redis

import emendo
from emendo.store.artefact import Kind
from emendo.store.backend import Revision
from emendo.store.location import open_store
from emendo_client.errors import InvalidRequest, LimitExceeded, NotFound, Unavailable
from tests.certificates import Authority
from tests.processes import free_port, redis_server, wait_until
from tests.store.artefacts import artefact, load, pinned

MODEL = Kind.MODEL
# The rule that docs/operations.md gives.
ACL = (
    "~emendo:* +@connection +@transaction +get +mget +set +sadd +smembers +hget +hset +hlen"
    " +expire +persist +rename +unlink +scan +eval +wait +info +config|get"
)


def test_an_acl_user_with_the_documented_rule_can_do_everything():
    with redis_server("user default off", f"user emendo on >p@ss/word {ACL}") as server:
        store = open_store(f"redis://emendo:p%40ss%2Fword@127.0.0.1:{server.port}/3")
        store.put(original := artefact())
        assert load(store, MODEL, "retail").version == original.version
        assert store.backend.warnings() == []
        assert store.backend.versions(MODEL, "retail") == [original.version]
        assert store.delete(MODEL, "retail", force=True) == [original.version]
        for url, cause in (
            (f"redis://emendo:guessed@127.0.0.1:{server.port}", "password"),
            (f"redis://emendo:p%40ss%2Fword@127.0.0.1:{server.port}?prefix=other", "ACL"),
        ):
            with pytest.raises(Unavailable, match=cause) as refusal:
                open_store(url).listing(MODEL)
            assert "guessed" not in refusal.value.message and "p%40" not in refusal.value.message


def test_tls_checks_the_server_and_presents_a_client_certificate(tmp_path):
    authority, stranger = Authority(tmp_path, "agency"), Authority(tmp_path, "stranger")
    (certificate, key), (own, own_key) = authority.issue("redis"), authority.issue("emendo")
    files = (
        f"tls-cert-file {certificate}",
        f"tls-key-file {key}",
        f"tls-ca-cert-file {authority.path}",
    )
    with redis_server("port 0", "tls-port {port}", "requirepass secret", *files) as server:
        url = f"rediss://:secret@127.0.0.1:{server.port}?ssl_certfile={own}&ssl_keyfile={own_key}"
        store = open_store(f"{url}&ssl_ca_certs={authority.path}")
        store.put(artefact(number=4))
        assert load(store, MODEL, "retail").arrays["number"] == 4
        with pytest.raises(Unavailable, match="certificate verify failed"):
            open_store(f"{url}&ssl_ca_certs={stranger.path}&retries=0").listing(MODEL)

        watching = f"sentinel monitor main 127.0.0.1 {server.port} 1", "tls-replication yes"
        with redis_server(
            "port 0", "tls-port {port}", *files, *watching, sentinel=True
        ) as sentinel:
            options = f"{url.partition('?')[2]}&ssl_ca_certs={authority.path}"
            found = open_store(
                f"rediss+sentinel://:secret@127.0.0.1:{sentinel.port}/main?{options}"
            )
            assert load(found, MODEL, "retail").arrays["number"] == 4


def test_unsafe_settings_are_warned_of_and_a_full_redis_says_so():
    with redis_server("appendonly no", "maxmemory-policy allkeys-lru") as server:
        store = open_store(server.url)
        eviction, persistence = store.backend.warnings()
        assert "allkeys-lru" in eviction and "appendonly yes" in persistence
        client = redis.from_url(server.url)
        client.config_set("maxmemory-policy", "noeviction", "maxmemory", "5mb")
        with pytest.raises(LimitExceeded, match="maxmemory"):
            store.put(artefact(filler=np.zeros(2_000_000)))
        assert client.keys() == []


def test_a_full_redis_still_lets_names_be_pruned_published_and_deleted():
    with redis_server() as server:
        store = open_store(server.url)
        fits = [artefact(number=n, filler=np.zeros(100_000)) for n in range(5)]
        for fit in fits:
            store.put(fit)
        redis.from_url(server.url).config_set("maxmemory", "1")
        with pytest.raises(LimitExceeded, match="Prune or delete"):
            store.put(artefact(number=5))
        assert len(store.prune(MODEL, "retail", keep=2).spared) == 2
        assert len(store.prune(MODEL, "retail", keep=2, force=True).deleted) == 2
        assert store.publish(MODEL, pinned(fits[3])).published == fits[3].version
        assert len(store.delete(MODEL, "retail", force=True)) == 3


@pytest.mark.parametrize(("database", "slots"), [(0, False), (0, True), (1, True)])
def test_redis_cluster_is_refused_at_the_first_read(database, slots):
    with redis_server("cluster-enabled yes", f"cluster-port {free_port()}") as server:
        if slots:
            redis.from_url(server.url).execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        with pytest.raises(InvalidRequest, match="is a Redis Cluster"):
            open_store(f"redis://127.0.0.1:{server.port}/{database}").listing(MODEL)


def test_a_caller_in_process_waits_for_a_paused_redis_only_until_its_deadline():
    with redis_server() as server, emendo.local(f"{server.url}?timeout=3600") as client:
        server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(Unavailable, match="did not answer in time"):
            client.within(0.2).edit("retail", {})
        with pytest.raises(Unavailable, match="did not answer in time"):
            client.within(0.2).export("retail")


def test_an_acknowledged_model_survives_sigkill_and_the_same_store_reconnects():
    # By default Redis puts off a write to its file while the last one is still being synced.
    with redis_server("appendfsync always") as server:
        store = open_store(f"{server.url}?retries=1")
        store.put(artefact(number=3, filler=np.zeros(500_000)))
        server.kill()
        with pytest.raises(Unavailable, match=str(server.port)):
            load(store, MODEL, "retail")
        server.start()
        assert load(store, MODEL, "retail").arrays["number"] == 3
        client = redis.from_url(server.url)
        assert {client.ttl(key) for key in client.scan_iter()} == {-1}


def test_a_hung_redis_times_out():
    with redis_server() as server:
        server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(Unavailable, match="in time"):
            open_store(f"{server.url}?timeout=0.05&retries=1").listing(MODEL)


def test_a_writer_that_is_outrun_revises_the_newer_history(shared_redis):
    backend, seen = open_store(f"{shared_redis.url}?prefix=race").backend, []

    def revise(present):
        seen.append(present)
        if len(seen) == 1:
            backend.commit(MODEL, "retail", lambda _: Revision(b"rival", []), None)
        return Revision((present or b"") + b" and mine", [])

    backend.commit(MODEL, "retail", revise, None)
    assert backend.histories(MODEL, ["retail"]) == [b"rival and mine"]


def test_a_write_is_acknowledged_only_once_the_replicas_have_it():
    with redis_server() as primary:
        with pytest.raises(Unavailable, match=r"0 of 1 Redis replicas.*Nothing was stored"):
            open_store(f"{primary.url}?replicas=1&timeout=0.5").put(artefact())
        with pytest.raises(NotFound):
            load(open_store(primary.url), MODEL, "retail")
        with redis_server(f"replicaof 127.0.0.1 {primary.port}") as replica:
            client = redis.from_url(primary.url)
            wait_until(
                lambda: client.info().get("slave0", {}).get("state") == "online", "a replica"
            )
            open_store(f"{primary.url}?replicas=1").put(artefact(number=9))
            primary.kill()
            assert load(open_store(replica.url), MODEL, "retail").arrays["number"] == 9


@pytest.mark.parametrize(
    ("url", "text"),
    [
        ("redis://:secret@127.0.0.1:port", "must look like"),
        ("redis://:secret#1@127.0.0.1", "must look like"),
        ("redis://:secret/1@127.0.0.1", "must look like"),
        ("redis+sentinel://:secret@127.0.0.1", "must look like"),
        ("redis://:secret@127.0.0.1?timout=1", 'Did you mean "timeout"'),
        ("redis://:secret@127.0.0.1?ssl_ca_certs=ca.pem", "ssl_ca_certs"),
        ("redis://:secret@127.0.0.1?replicas=all", "replicas must be a number"),
    ],
)
def test_a_bad_url_is_refused_without_quoting_its_password(url, text):
    with pytest.raises(InvalidRequest, match=text) as refusal:
        open_store(url)
    assert "secret" not in refusal.value.message
