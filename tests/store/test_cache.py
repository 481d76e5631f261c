import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from emendo.store import cache as caching
from emendo.store.artefact import Kind
from emendo.store.cache import Cache
from emendo.store.location import open_store
from emendo_client.errors import NotFound, Unavailable
from tests.processes import redis_server
from tests.store.artefacts import artefact, overwrite, pinned

MODEL = Kind.MODEL


def cache_of(store, max_age=math.inf, capacity=1 << 30, before_load=lambda: None):
    """Return a cache whose values are the `number` of each artefact."""

    def load(manifest, arrays):
        before_load()
        return int(arrays["number"])

    return Cache(store, MODEL, load, capacity, max_age)


@pytest.fixture
def clock(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(caching, "monotonic", lambda: now[0])
    return now


def test_a_caller_sees_its_own_refit_at_once_and_another_s_within_the_maximum_age(
    store, url, clock
):
    cache = cache_of(store, max_age=1)
    store.put(artefact(number=1))
    assert cache.get("retail") == 1
    store.put(artefact(number=2))
    assert cache.get("retail") == 2
    open_store(url).put(artefact(number=3))
    assert cache.get("retail") == 2
    clock[0] += 1
    assert cache.get("retail") == 3


def test_asking_for_a_pinned_version_does_not_hide_a_refit(store, url, clock):
    cache = cache_of(store, max_age=1)
    store.put(first := artefact(number=1))
    assert cache.get("retail") == 1
    open_store(url).put(artefact(number=2))
    clock[0] += 1
    assert (cache.get(pinned(first)), cache.get("retail")) == (1, 2)


@pytest.mark.parametrize("max_age", [0, 1])
def test_a_caller_sees_its_own_delete_at_once(store, max_age, clock):
    cache = cache_of(store, max_age)
    store.put(first := artefact(number=1))
    assert cache.get("retail") == 1
    store.put(artefact(number=2))
    store.delete(MODEL, pinned(first), force=True)
    assert cache.get("retail") == 2
    with pytest.raises(NotFound):
        cache.get(pinned(first))


def test_the_old_version_serves_until_the_new_one_is_loaded(store):
    served = []
    cache = cache_of(store, before_load=lambda: served.append(cache.held("retail")))
    store.put(artefact(number=1))
    cache.get("retail")
    store.put(artefact(number=2))
    cache.refresh()
    assert [*served, cache.held("retail")] == [None, 1, 2]


def test_a_damaged_refit_leaves_the_old_version_in_service(store, url, caplog):
    cache = cache_of(store)
    for name in ("retail", "wholesale"):
        store.put(artefact(name, 1))
        cache.get(name)
        store.put(artefact(name, 2))
    overwrite(url, "retail", artefact(number=2).version, 1, b"scribble")
    cache.refresh()
    cache.refresh()
    assert (cache.held("retail"), cache.held("wholesale")) == (1, 2)
    assert [record.facts for record in caplog.records] == [{"name": "retail", "reason": "DAMAGED"}]


def test_a_deleted_model_is_dropped(store):
    cache = cache_of(store)
    store.put(original := artefact(number=1))
    cache.get("retail")
    store.delete(MODEL, "retail", force=True)
    cache.refresh()
    assert cache.held("retail") is cache.held(pinned(original)) is None


def test_what_is_held_outlasts_an_outage_and_a_redis_that_comes_back_empty(clock):
    with redis_server("appendonly no") as server:
        store = open_store(f"{server.url}?retries=0")
        cache = cache_of(store, max_age=1)
        store.put(artefact(number=1))
        store.put(artefact("census"))
        cache.get("retail")
        server.kill()
        clock[0] += 5
        assert cache.get("retail") == 1
        with pytest.raises(Unavailable):
            cache.get("census")
        server.start()
        cache.refresh()
        assert cache.get("retail") == 1


def test_eviction_takes_old_versions_and_idle_names_but_never_a_name_in_use(store, clock):
    cache = cache_of(store, capacity=200_000)

    def fit_and_use(name, number):
        store.put(fit := artefact(name, number, filler=np.zeros(10_000)))
        cache.refresh()
        cache.get(name)
        return fit

    old = fit_and_use("a", 1)
    fit_and_use("a", 2)
    assert cache.held(pinned(old)) == 1
    fit_and_use("b", 3)
    fit_and_use("c", 4)
    assert [cache.held(name) for name in (pinned(old), "a", "b", "c")] == [None, 2, 3, 4]
    clock[0] += 2 * caching.IN_USE_SECONDS
    cache.held("a")
    fit_and_use("d", 5)
    assert [cache.held(name) for name in "abcd"] == [2, None, None, 5]


def test_a_version_counts_for_what_it_takes_once_loaded_and_for_what_it_gains_in_use(store, clock):
    cache = Cache(store, MODEL, lambda *_: [np.ones(100_000)], 2_000_000, math.inf)
    fits = [artefact(number=number) for number in range(3)]
    for fit in fits:
        store.put(fit)
        clock[0] += 1
        cache.get(pinned(fit))
    assert {each.version for each in cache.pinned()} == {fit.version for fit in fits[1:]}
    clock[0] += caching.MEASURE_SECONDS
    cache.held(pinned(fits[2])).append(np.ones(100_000))
    cache.measure_again()
    assert {each.version for each in cache.pinned()} == {fits[2].version}
    assert cache.size() == pytest.approx(1_600_000, rel=0.02)


def test_names_in_use_that_do_not_fit_are_warned_of_once(store, caplog):
    cache = cache_of(store, capacity=100_000)
    for name in "abc":
        store.put(artefact(name, filler=np.zeros(10_000)))
        cache.get(name)
    assert caplog.messages == ["cache_over_limit"]


def test_many_callers_at_once_cause_one_load(store):
    loads, together = [], threading.Barrier(6)
    cache = cache_of(store, before_load=lambda: loads.append(1))
    store.put(artefact(number=1))

    def get(_):
        together.wait()
        return cache.get("retail")

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(get, range(6))) == [1] * 6
    assert len(loads) == 1
