"""Loaded versions in memory, so that an edit needs no trip to the store."""

import logging
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import monotonic
from typing import Any, Generic, TypeAlias, TypeVar

from numpy.typing import NDArray

from emendo.store.artefact import Artefact, Kind, Reference
from emendo.store.footprint import footprint
from emendo.store.manifest import manifest_of
from emendo.store.store import Change, Store
from emendo_client.errors import Damaged, EmendoError, NotFound, Unavailable
from emendo_client.v1.stored_pb2 import History, Manifest

T = TypeVar("T")
Arrays: TypeAlias = Mapping[str, NDArray[Any]]

IN_USE_SECONDS = 3600
"""A name is in use, and its published version is never evicted, this long after a call."""
MEASURE_SECONDS = 60
"""A model keeps buffers for its edits, so one in use is measured again this often."""

_log = logging.getLogger("emendo.store")


@dataclass(slots=True)
class _Entry(Generic[T]):
    value: T
    pinned: Reference
    # The value shares the memory of the larger arrays. They are kept to restore a store from.
    manifest: Manifest
    arrays: Arrays
    used: float = 0
    size: int = 0
    measured: float = -math.inf  # when `size` was last brought up to date after use


class Cache(Generic[T]):
    """Holds what `load` makes of a version, within about `capacity` bytes of memory.

    A model is loaded with its arrays. A weight set is not, as a lookup reads only those it needs.

    A server calls `refresh` in the background and then `held` for each edit. Without that, `get`
    asks the store again about a name when its last answer is `max_age` seconds old. Either way,
    what is held stays in use during an outage, unless `max_age` is 0, and after a loss of data.
    """

    def __init__(
        self,
        store: Store,
        kind: Kind,
        load: Callable[[Manifest, Arrays], T],
        capacity: int,
        max_age: float,
    ) -> None:
        self._store, self._kind, self._load = store, kind, load
        self._capacity, self._max_age = capacity, max_age
        # A published version is here twice: under `name@version` and under `name`.
        self._entries: dict[str, _Entry[T]] = {}
        self._checked: dict[str, float] = {}
        self._warned: set[str] = set()
        self._overfull = False
        self._lock = threading.Lock()
        # Names that share a lock wait for each other's loads; one lock each would never be freed.
        self._name_locks = [threading.Lock() for _ in range(64)]
        store.listeners.append(self._changed)

    def held(self, reference: str) -> T | None:
        """Return what is in memory, without blocking."""
        entry = self._entries.get(reference)
        if entry is None:
            return None
        entry.used = monotonic()
        return entry.value

    def get(self, reference: str) -> T:
        """Return what a reference means, loading it if need be."""
        name = Reference.parse(reference).name
        if self._is_fresh(name) and (value := self.held(reference)) is not None:
            return value
        with self._name_lock(name):
            if reference in self._entries and not self._is_fresh(name):
                self._recheck(name, reference)
            value = self.held(reference)
            return self._fetch(reference).value if value is None else value

    def refresh(self, only: str | None = None) -> None:
        """Bring every held name up to date, loading each new version before switching to it."""
        for name in [only] if only else sorted({pinned.name for pinned in self.pinned()}):
            with self._name_lock(name):  # This waits for a first load, which may be out of date.
                try:
                    self._sync(name)
                except Unavailable:
                    raise
                except Exception as error:  # One bad model must not stop the others from updating.
                    self._warn_once(name, error)

    def measure_again(self) -> None:
        """Measure the models that have been used, and evict others if they have grown."""
        with self._lock:
            entries = self._distinct()
        due = monotonic() - MEASURE_SECONDS
        for entry in entries:
            if entry.measured <= min(entry.used, due):
                entry.size, entry.measured = footprint(entry), monotonic()
        with self._lock:
            self._evict(None)

    def size(self) -> int:
        """Return the bytes of memory that the held versions take."""
        with self._lock:
            return sum(entry.size for entry in self._distinct())

    def copy(self, pinned: Reference) -> Artefact | None:
        """Return a held version as it was stored, if it still has its checksums."""
        if entry := self._entries.get(str(pinned)):
            artefact = Artefact(
                self._kind, *pinned, entry.manifest.summary, entry.arrays, entry.manifest.format
            )
            if manifest_of(artefact) == entry.manifest:
                return artefact
        return None

    def pinned(self) -> set[Reference]:
        """Return the versions that are held."""
        with self._lock:
            return {entry.pinned for entry in self._entries.values()}

    def _changed(self, change: Change) -> None:
        name = change.name
        if change.kind is self._kind and self._max_age < math.inf:
            with self._name_lock(name), self._lock:
                self._entries.pop(name, None)
                for version in change.deleted:
                    self._entries.pop(str(Reference(name, version)), None)

    def _is_fresh(self, name: str) -> bool:
        return monotonic() - self._checked.get(name, -1e18) < self._max_age

    def _recheck(self, name: str, reference: str) -> None:
        try:
            self._sync(name, load=reference == name)
        except Unavailable:
            if not self._max_age:
                raise
            self._checked[name] = monotonic()

    def _sync(self, name: str, load: bool = True) -> None:
        ((_, history),) = self._store.readings(self._kind, [name])  # as if nothing had been lost
        current = self._entries.get(name)
        if current and history.published not in ("", current.pinned.version):
            if load:
                entry = self._entry(Reference(name, history.published))
                entry.used = current.used
                self._keep(entry, name)
            else:
                with self._lock:
                    self._entries.pop(name, None)
        self._forget_deleted(name, history)
        self._checked[name] = monotonic()

    def _forget_deleted(self, name: str, history: History) -> None:
        stored = {entry.version for entry in history.versions}
        with self._lock:
            for key, entry in list(self._entries.items()):
                if entry.pinned.name == name and entry.pinned.version not in stored:
                    del self._entries[key]
            if not history.published:
                self._entries.pop(name, None)

    def _fetch(self, reference: str) -> _Entry[T]:
        try:
            entry = self._entry(self._resolve(reference))
        except NotFound:  # The name may have moved, and its old version gone, between two reads.
            entry = self._entry(self._resolve(reference))
        entry.used = monotonic()
        if reference == entry.pinned.name:
            self._checked[reference] = entry.used
        self._keep(entry, reference)
        return entry

    def _resolve(self, reference: str) -> Reference:
        try:
            return self._store.resolve(self._kind, reference)
        except (NotFound, Damaged):  # A lost version may be held, though not yet by its bare name.
            last = self._store.loss_detector.last((self._kind, reference))
            if last and last.rolled_back:
                pinned = Reference(reference, last.expected.published)
                if pinned.version and str(pinned) in self._entries:
                    return pinned
            raise

    def _entry(self, pinned: Reference) -> _Entry[T]:
        if entry := self._entries.get(str(pinned)):
            return entry
        manifest = self._store.manifest(self._kind, str(pinned))
        self.measure_again()
        arrays = self._store.arrays(manifest) if self._kind is Kind.MODEL else {}
        entry = _Entry(self._load(manifest, arrays), pinned, manifest, arrays)
        entry.size = footprint(entry)
        return entry

    def _keep(self, kept: _Entry[T], reference: str) -> None:
        with self._lock:
            self._entries[str(kept.pinned)] = self._entries[reference] = kept
            self._warned.discard(reference)
            self._evict(kept)

    def _distinct(self) -> list[_Entry[T]]:
        return list({entry.pinned: entry for entry in self._entries.values()}.values())

    def _evict(self, kept: _Entry[T] | None) -> None:
        entries = sorted(self._distinct(), key=lambda entry: (entry is kept, entry.used))
        excess = sum(entry.size for entry in entries) - self._capacity
        for entry in entries[:-1]:  # The last would only be loaded again for its next edit.
            published = self._entries.get(entry.pinned.name) is entry
            in_use = published and monotonic() - entry.used < IN_USE_SECONDS
            if excess > 0 and not in_use and not self._is_only_copy(entry):
                excess -= entry.size
                del self._entries[str(entry.pinned)]
                if published:
                    del self._entries[entry.pinned.name]
        if excess > 0 and not self._overfull and self._max_age == math.inf:
            facts = {"bytes": self._capacity + excess, "limit": self._capacity}
            _log.warning("cache_over_limit", extra={"facts": facts})
        self._overfull = excess > 0

    def _is_only_copy(self, entry: _Entry[T]) -> bool:
        last = self._store.loss_detector.last((self._kind, entry.pinned.name))
        return last is not None and entry.pinned.version in last.lost_versions

    def _warn_once(self, name: str, error: Exception) -> None:
        if name not in self._warned:
            self._warned.add(name)
            reason = error.reason if isinstance(error, EmendoError) else type(error).__name__
            _log.error("kept_old_version", extra={"facts": {"name": name, "reason": reason}})

    def _name_lock(self, name: str) -> threading.Lock:
        return self._name_locks[hash(name) % len(self._name_locks)]
