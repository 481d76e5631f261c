"""Loaded versions in memory, so that an edit needs no trip to the store."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Generic, TypeVar

from emendo.store.artefact import Kind, Reference
from emendo.store.store import Change, Store
from emendo_client.errors import EmendoError, NotFound, Unavailable
from emendo_client.v1.stored_pb2 import History, Manifest

T = TypeVar("T")

IN_USE_SECONDS = 3600
"""A name is in use, and its published version is never evicted, this long after a call."""

_log = logging.getLogger("emendo.store")


@dataclass(slots=True)
class _Entry(Generic[T]):
    value: T
    pinned: Reference
    size: int
    used: float


class Cache(Generic[T]):
    """Holds what `load` makes of a version, within about `capacity` stored bytes.

    A server calls `refresh` in the background and then `held` for each edit. Without that, `get`
    asks the store again about a name when its last answer is `max_age` seconds old. Either way,
    what is held is served through an outage, unless `max_age` is 0.
    """

    def __init__(
        self,
        store: Store,
        kind: Kind,
        load: Callable[[Manifest], T],
        capacity: int,
        max_age: float,
    ) -> None:
        self._store, self._kind, self._load = store, kind, load
        self._capacity, self._max_age = capacity, max_age
        # A published version is here twice: under `name@version` and under `name`.
        self._entries: dict[str, _Entry[T]] = {}
        self._checked: dict[str, float] = {}
        self._refused: set[str] = set()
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
        """Follow the store for every held name, loading each new version before switching to it."""
        for name in [only] if only else sorted({pinned.name for pinned in self.pinned()}):
            with self._name_lock(name):  # This waits for a first load, which may be out of date.
                try:
                    self._follow(name)
                except Unavailable:
                    raise
                except Exception as error:  # One bad model must not stop the others from moving.
                    self._warn_once(name, error)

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
            self._follow(name, load=reference == name)
        except Unavailable:
            if not self._max_age:
                raise
            self._checked[name] = monotonic()

    def _follow(self, name: str, load: bool = True) -> None:
        (history,) = self._store.histories(self._kind, [name])
        # Deleting leaves an empty history. None at all means that the database lost its data.
        if history is not None:
            current = self._entries.get(name)
            if current and history.published not in ("", current.pinned.version):
                self._switch(name, current, history, load)
            self._forget_deleted(history)
        self._checked[name] = monotonic()

    def _switch(self, name: str, current: _Entry[T], history: History, load: bool) -> None:
        if not load:
            with self._lock:
                self._entries.pop(name, None)
            return
        entry = self._entry(Reference(name, history.published))
        entry.used = current.used
        self._keep(entry, name)

    def _forget_deleted(self, history: History) -> None:
        stored = {entry.version for entry in history.versions}
        with self._lock:
            for key, entry in list(self._entries.items()):
                if entry.pinned.name == history.name and entry.pinned.version not in stored:
                    del self._entries[key]
            if not history.published:
                self._entries.pop(history.name, None)

    def _fetch(self, reference: str) -> _Entry[T]:
        try:
            entry = self._entry(self._store.resolve(self._kind, reference))
        except NotFound:  # The name may have moved, and its old version gone, between two reads.
            entry = self._entry(self._store.resolve(self._kind, reference))
        entry.used = monotonic()
        if reference == entry.pinned.name:
            self._checked[reference] = entry.used
        self._keep(entry, reference)
        return entry

    def _entry(self, pinned: Reference) -> _Entry[T]:
        if entry := self._entries.get(str(pinned)):
            return entry
        manifest = self._store.manifest(self._kind, str(pinned))
        size = manifest.ByteSize() + sum(chunk.size for chunk in manifest.chunks)
        return _Entry(self._load(manifest), pinned, size, monotonic())

    def _keep(self, kept: _Entry[T], reference: str) -> None:
        with self._lock:
            self._entries[str(kept.pinned)] = self._entries[reference] = kept
            self._refused.discard(reference)
            entries = {entry.pinned: entry for entry in self._entries.values()}
            excess = sum(entry.size for entry in entries.values()) - self._capacity
            for entry in sorted(entries.values(), key=lambda entry: entry.used):
                published = self._entries.get(entry.pinned.name) is entry
                in_use = published and monotonic() - entry.used < IN_USE_SECONDS
                if excess > 0 and entry is not kept and not in_use:
                    excess -= entry.size
                    del self._entries[str(entry.pinned)]
                    if published:
                        del self._entries[entry.pinned.name]

    def _warn_once(self, name: str, error: Exception) -> None:
        if name not in self._refused:
            self._refused.add(name)
            reason = error.reason if isinstance(error, EmendoError) else type(error).__name__
            _log.error("kept_old_version", extra={"facts": {"name": name, "reason": reason}})

    def _name_lock(self, name: str) -> threading.Lock:
        return self._name_locks[hash(name) % len(self._name_locks)]
