"""A store that is emptied or goes back to an older snapshot, seen by the replicas that use it."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import redis

from emendo.store import manifest
from emendo.store.artefact import Kind, Reference
from emendo.store.backend import Revision
from emendo.store.cache import Cache
from emendo.store.location import open_store
from emendo.store.restoring import Restorer
from emendo.store.store import Store
from emendo_client.errors import Damaged, InUse, NotFound
from tests.store.artefacts import artefact, load, pinned

MODEL = Kind.MODEL
FITS = [artefact(number=number, filler=np.arange(1000.0)) for number in range(4)]
V0, V1, V2, V3 = map(pinned, FITS)


class Replica:
    """What a serving process does with its store. A model is the `number` of its artefact."""

    def __init__(self, url, *references, capacity=1 << 30):
        self.store = open_store(url)
        self.cache = Cache(self.store, MODEL, lambda _, a: int(a["number"]), capacity, math.inf)
        self.restorer = Restorer(self.store, lambda _, version: self.cache.copy(version))
        for reference in references:
            self.cache.get(reference)
        self.poll()

    def poll(self):
        """Return the names that have a loss."""
        self.store.scan(MODEL)
        self.restorer.follow_requests()
        self.cache.refresh()
        return [name for _, name in self.store.loss_detector.losses()]

    def restore(self, name=""):
        return [list(map(str, part)) for part in self.restorer.restore(MODEL, name)]


def snapshot(url):
    """Return a function that puts the database back as it is now."""
    if url.startswith("sqlite"):
        file = Path(url.removeprefix("sqlite:///"))
        content = file.read_bytes() if file.exists() else b""
        return lambda: file.write_bytes(content)
    address, _, prefix = url.partition("?prefix=")
    client = redis.from_url(address)
    saved = {key: client.dump(key) for key in client.scan_iter(f"{prefix}:*")}

    def go_back():
        for key in client.scan_iter(f"{prefix}:*"):
            client.delete(key)
        for key, content in saved.items():
            client.restore(key, 0, content)

    return go_back


@pytest.fixture
def flush(url):
    return snapshot(url)


@pytest.fixture
def go_back(store, url, flush):
    """Publish V0, V1 and V2. Return what takes the store back to when it had only V0."""
    store.put(FITS[0])
    earlier = snapshot(url)
    store.put(FITS[1])
    store.put(FITS[2])
    return earlier


def test_a_flush_is_logged_once_for_every_name_whether_held_or_not(url, go_back, flush, caplog):
    open_store(url).put(artefact("census"))
    replica = Replica(url, "retail")
    flush()
    assert sorted(replica.poll()) == sorted(replica.poll()) == ["census", "retail"]
    assert caplog.messages == ["store_lost_data"] * 2
    assert caplog.records[1].facts["lost"] == [fit.version for fit in FITS[2::-1]]
    assert replica.cache.get("retail") == 2
    with pytest.raises(NotFound, match="The store has lost"):
        replica.cache.get("census")


def test_an_older_snapshot_rolls_nothing_back_and_pinned_versions_are_served(url, go_back):
    replicas = Replica(url, "retail", V1), Replica(url, V1, V2)
    go_back()
    for replica in replicas:
        assert replica.poll() == ["retail"]
        assert [replica.cache.get(each) for each in ("retail", V0, V1, V2)] == [2, 0, 1, 2]


def test_a_replica_without_the_lost_version_refuses_the_name_until_someone_decides(url, go_back):
    replica = Replica(url)
    go_back()
    assert replica.restore() == [[], [V2, V1]]
    assert replica.poll() == ["retail"]
    with pytest.raises(Damaged, match=f"before .{V2}. was published.*publish {V0}"):
        replica.cache.get("retail")
    open_store(url).publish(MODEL, V0)
    assert replica.cache.get("retail") == 0
    replica.restore()
    assert replica.poll() == []


@pytest.mark.parametrize("emptied", [False, True])
def test_one_request_restores_what_any_replica_holds_as_it_was(url, go_back, flush, emptied):
    before = open_store(url).history(MODEL, "retail")
    replicas = Replica(url, V0, V1), Replica(url, "retail"), Replica(url)
    (flush if emptied else go_back)()
    assert replicas[0].restore() == [[V1, V0] if emptied else [V1], [V2]]
    assert [replica.poll() for replica in (*replicas[1:], replicas[0])] == [[]] * 3
    fresh = open_store(url)
    after = fresh.history(MODEL, "retail")
    assert after.published == before.published
    assert [(v.version, v.store_time) for v in after.versions] == [
        (v.version, v.store_time) for v in before.versions
    ]
    for fit in FITS[:3]:
        assert fresh.manifest(MODEL, pinned(fit)) == manifest.manifest_of(fit)
        assert load(fresh, MODEL, pinned(fit)).arrays["number"] == fit.arrays["number"]
    with pytest.raises(InUse):
        fresh.delete(MODEL, V1)


def test_an_old_request_does_not_restore_a_later_loss(url, go_back, flush):
    replica = Replica(url, "retail", V1)
    go_back()
    replica.restore()
    restored = snapshot(url)
    open_store(url).put(FITS[3])
    replica.poll()
    restored()
    assert replica.poll() == replica.poll() == ["retail"]


def test_a_lost_publish_is_a_loss_though_every_version_is_there(store, url, go_back):
    before_the_publish = snapshot(url)
    store.publish(MODEL, V1)
    replica = Replica(url, "retail")
    before_the_publish()
    open_store(url).put(FITS[3], publish=False)
    assert replica.poll() == ["retail"] and replica.cache.get("retail") == 1
    assert replica.restore() == [[V1], []]
    assert open_store(url).resolve(MODEL, "retail") == Reference.parse(V1)


def test_a_deleted_name_does_not_come_back_into_service(store, url, go_back):
    replica = Replica(url, "retail")
    store.delete(MODEL, "retail", force=True)
    replica.poll()
    go_back()
    with pytest.raises(Damaged, match="before it was deleted"):
        replica.cache.get("retail")
    assert replica.restore() == [["retail"], []] and replica.poll() == []
    with pytest.raises(NotFound):
        open_store(url).resolve(MODEL, "retail")


def test_a_refit_after_the_loss_is_followed_and_outlasts_a_restore(url, go_back, flush):
    replica = Replica(url, "retail")
    flush()
    open_store(url).put(FITS[3])
    assert replica.poll() == ["retail"]
    assert [replica.cache.get(each) for each in ("retail", V2)] == [3, 2]
    assert replica.restore("retail") == [[V2], [V1, V0]] and replica.poll() == []
    assert open_store(url).resolve(MODEL, "retail") == Reference.parse(V3)


def test_the_only_copy_of_a_version_is_not_evicted(url, go_back):
    replica = Replica(url, V1, capacity=1)
    go_back()
    replica.poll()
    assert [replica.cache.get(V0), replica.cache.held(V1)] == [0, 1]


def test_a_copy_that_has_changed_in_memory_is_not_written_back(url, go_back):
    replica = Replica(url, "retail")
    replica.cache.copy(Reference.parse(V2)).arrays["filler"][0] = 5
    go_back()
    assert replica.restore() == [[], [V2, V1]]


@pytest.mark.parametrize("first_release", [False, True])
def test_no_run_of_ordinary_changes_is_taken_for_a_loss(url, first_release, caplog):
    """Writers' clocks disagree, except those of release 0.1.0, which has no times of its own."""
    random, replica, backend = np.random.default_rng(0), Replica(url), open_store(url).backend
    for _ in range(100):
        skewed = Store(backend, lambda: 1e9 + random.uniform(-1e4, 1e4))
        writer, fit = Store(backend) if first_release else skewed, FITS[random.integers(4)]
        with suppress(NotFound):
            match random.integers(6):
                case 0 | 1:
                    writer.put(fit, publish=random.random() < 0.7)
                case 2:
                    writer.publish(MODEL, pinned(fit))
                case 3:
                    writer.delete(MODEL, pinned(fit), force=True)
                case 4:
                    writer.prune(MODEL, "retail", 1, force=True)
                case 5:
                    writer.delete(MODEL, "retail", force=True)
        if first_release:
            as_first_release_writes(writer)
        if first_release or random.random() < 0.5:
            assert replica.poll() == []
    assert not caplog.records


def as_first_release_writes(store):
    history = store.readings(MODEL, ["retail"])[0].found
    if history.name:
        history = type(history)(
            name="retail", published=history.published, versions=history.versions
        )
        store.backend.commit(
            MODEL, "retail", lambda _: Revision(manifest.with_checksum(history), []), None
        )


def test_an_older_snapshot_of_a_store_of_the_first_release_is_noticed(store, url):
    store.put(FITS[0])
    as_first_release_writes(store)
    go_back = snapshot(url)
    store.put(FITS[1])
    as_first_release_writes(store)
    replica = Replica(url, "retail")
    go_back()
    assert replica.poll() == ["retail"] and replica.cache.get("retail") == 1
