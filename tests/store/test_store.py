"""The conformance suite: every test runs on SQLite and on a real Redis."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from emendo.store import manifest as stored
from emendo.store.artefact import Kind
from emendo.store.backend import Addition, Revision
from emendo.store.location import open_store
from emendo.store.store import Store
from emendo_client.errors import Damaged, InUse, InvalidRequest, NewerFormat, NotFound
from tests.store.artefacts import artefact, load, overwrite, pinned

MODEL, WEIGHTS = Kind.MODEL, Kind.WEIGHTS
HOUR = 3600


class Clock:
    now = 1_800_000_000.0

    def __call__(self):
        return self.now


def versions(store, name="retail"):
    return [entry.version for entry in store.history(MODEL, name).versions]


def test_arrays_of_every_type_and_shape_come_back_equal(store):
    arrays = {
        "large": np.random.default_rng(1).normal(size=(100_000, 3)),
        "empty": np.zeros((0, 4), np.int32),
        "scalar": np.asarray(True),
        "strided": np.arange(20, dtype=np.uint8).reshape(4, 5).T[::2],
        "big-endian": np.array([1.5, np.nan, -np.inf], ">f8"),
        "ids/é": np.array([b"01", b"1"]),
    }
    store.put(original := artefact(**arrays))
    loaded = load(store, MODEL, "retail")
    assert (loaded.version, loaded.summary) == (original.version, original.summary)
    assert loaded.arrays.keys() == original.arrays.keys()
    for name, array in arrays.items():
        expected = array.astype(array.dtype.newbyteorder("="))
        np.testing.assert_array_equal(loaded.arrays[name], expected, strict=True)
        assert loaded.arrays[name].flags.writeable


def test_a_name_means_the_published_version_and_a_pin_never_moves(store, url):
    first, second, staged = (artefact(number=n) for n in range(3))
    store.put(first)
    store.put(second)
    store.put(staged, publish=False)
    other = open_store(url)
    assert load(other, MODEL, "retail").arrays["number"] == 1
    assert load(other, MODEL, pinned(first)).arrays["number"] == 0
    assert versions(other) == [staged.version, second.version, first.version]
    other.publish(MODEL, pinned(staged))
    assert load(store, MODEL, "retail").arrays["number"] == 2


def test_models_and_weight_sets_have_separate_names(store):
    store.put(artefact(number=1))
    store.put(artefact(number=2, kind=WEIGHTS))
    store.delete(WEIGHTS, "retail", force=True)
    assert load(store, MODEL, "retail").arrays["number"] == 1
    assert store.listing(WEIGHTS) == []


def test_listing_is_in_order_of_name_and_filters_by_prefix(store):
    for name in ("trade/b", "census", "trade/a"):
        store.put(artefact(name))
    assert [history.name for history in store.listing(MODEL)] == ["census", "trade/a", "trade/b"]
    assert [history.name for history in store.listing(MODEL, "trade/")] == ["trade/a", "trade/b"]


@pytest.mark.parametrize(
    ("reference", "kind", "text"),
    [
        ("census", NotFound, 'no model "census"'),
        ("retail", NotFound, "no published version"),
        ("retail@0123456789abcdef", NotFound, "no version 0123456789abcdef"),
        ("retail@latest", InvalidRequest, "not a version"),
        ("re:tail*", InvalidRequest, "not a name"),
        ("retail\n", InvalidRequest, "not a name"),
        ("", InvalidRequest, "missing"),
    ],
)
def test_a_reference_that_means_nothing_says_why(store, reference, kind, text):
    store.put(artefact(), publish=False)
    with pytest.raises(kind, match=text):
        load(store, MODEL, reference)


def test_reading_one_bucket_reads_one_chunk(store, url):
    buckets = {
        f"bucket/{n}/{part}": np.full(20_000, float(n)) for n in range(12) for part in ("id", "w")
    }
    store.put(original := artefact(**buckets))
    assert len(store.manifest(MODEL, "retail").chunks) == 4
    for lost in (1, 2, 3):
        overwrite(url, "retail", original.version, lost, None)
    read = store.arrays(
        store.manifest(MODEL, "retail"), ["bucket/7/id", "bucket/7/w", "bucket/99/w"]
    )
    assert {name: set(array) for name, array in read.items()} == {
        "bucket/7/id": {7},
        "bucket/7/w": {7},
    }


def test_deleting_spares_a_version_for_a_day_after_it_was_published(store):
    store = Store(store.backend, clock := Clock())
    old, new = artefact(number=1), artefact(number=2)
    store.put(old)
    clock.now += 1000 * HOUR
    store.put(new)
    clock.now += 23 * HOUR
    for reference in (pinned(old), pinned(new), "retail"):
        with pytest.raises(InUse):
            store.delete(MODEL, reference)
    assert versions(store) == [new.version, old.version]
    clock.now += 2 * HOUR
    assert store.delete(MODEL, pinned(old)) == [old.version]
    assert store.backend.versions(MODEL, "retail") == [new.version]


def test_a_forced_delete_leaves_no_data(store):
    store.put(first := artefact(number=1))
    store.put(second := artefact(number=2))
    store.put(neighbour := artefact("retail/2"))
    assert store.delete(MODEL, pinned(second), force=True) == [second.version]
    with pytest.raises(NotFound, match="no published version"):
        load(store, MODEL, "retail")
    assert store.delete(MODEL, "retail", force=True) == [first.version]
    assert store.backend.versions(MODEL, "retail") == []
    assert [history.published for history in store.listing(MODEL)] == [neighbour.version]


def test_pruning_keeps_the_published_the_newest_and_those_in_use(store):
    store = Store(store.backend, clock := Clock())
    fits = [artefact(number=n) for n in range(5)]
    for fit, hours in zip(fits, (100, 100, 1, 1, 1), strict=True):
        store.put(fit)
        clock.now += hours * HOUR
    store.publish(MODEL, pinned(fits[2]))
    v = [fit.version for fit in fits]
    assert store.prune(MODEL, "retail", keep=1) == ([v[0]], [v[3], v[1]])
    assert store.prune(MODEL, "retail", keep=0, force=True) == ([v[4], v[3], v[1]], [])
    assert versions(store) == store.backend.versions(MODEL, "retail") == [v[2]]


@pytest.mark.parametrize("part", [0, 1])
@pytest.mark.parametrize("content", [None, b"", b"\x00" * 8])
def test_damage_is_refused_by_name_and_mended_by_storing_again(store, url, part, content):
    store.put(original := artefact(number=7))
    overwrite(url, "retail", original.version, part, content)
    for use in (load, Store.publish):
        with pytest.raises(Damaged, match=pinned(original)):
            use(store, MODEL, pinned(original))
    store.put(original)
    assert load(store, MODEL, "retail").arrays["number"] == 7


def test_a_name_with_a_damaged_history_can_be_deleted_by_force(store):
    store.put(original := artefact())
    store.backend.commit(MODEL, "retail", lambda _: Revision(b"scribble", []), None)
    with pytest.raises(Damaged, match='"retail"'):
        store.delete(MODEL, "retail")
    assert store.delete(MODEL, "retail", force=True) == [original.version]
    assert store.listing(MODEL) == []


def test_a_later_format_is_refused_as_such(store, url):
    store.put(original := artefact())
    manifest = store.manifest(MODEL, "retail")
    manifest.format += 1
    overwrite(url, "retail", original.version, 0, stored.with_checksum(manifest))
    with pytest.raises(NewerFormat, match="Upgrade"):
        load(store, MODEL, "retail")


def test_a_write_that_fails_halfway_leaves_nothing(store):
    store.put(original := artefact())

    def parts():
        yield b"manifest"
        raise MemoryError

    with pytest.raises(MemoryError):
        addition = Addition("0123456789abcdef", parts())
        store.backend.commit(MODEL, "retail", lambda _: Revision(b"new", []), addition)
    assert versions(store) == store.backend.versions(MODEL, "retail") == [original.version]


KILLED_WRITER = """
import os, signal, sys
from emendo.store.artefact import Kind
from emendo.store.backend import Addition, Revision
from emendo.store.location import open_store

def parts():
    yield from [bytes(1 << 20)] * 20  # more than SQLite keeps in memory
    os.kill(os.getpid(), signal.SIGKILL)

addition = Addition("0123456789abcdef", parts())
open_store(sys.argv[1]).backend.commit(Kind.MODEL, "retail", lambda _: Revision(b"", []), addition)
"""


def test_a_writer_that_is_killed_halfway_leaves_nothing_and_blocks_nobody(store, url):
    store.put(original := artefact())
    killed = subprocess.run([sys.executable, "-c", KILLED_WRITER, url], timeout=120)
    assert killed.returncode == -signal.SIGKILL
    assert versions(store) == store.backend.versions(MODEL, "retail") == [original.version]
    store.put(artefact(number=1))
    assert load(store, MODEL, "retail").arrays["number"] == 1


def test_simultaneous_writers_lose_no_version(url):
    fits = [artefact(number=n, filler=np.full(50_000, n)) for n in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda fit: open_store(url).put(fit), fits))
    store = open_store(url)
    assert sorted(versions(store)) == sorted(fit.version for fit in fits)
    current = load(store, MODEL, "retail")
    assert set(current.arrays["filler"]) == {int(current.arrays["number"])}
