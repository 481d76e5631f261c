"""Write what a store has lost back into it, from the models that a process holds in memory."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from emendo.store.artefact import Artefact, Kind, Reference
from emendo.store.losses import HistoryReading, Key
from emendo.store.store import Store

Copies: TypeAlias = Callable[[Kind, Reference], Artefact | None]
"""Gives a version exactly as it was stored, if it is held."""


class Restored(NamedTuple):
    """The versions that were written back, and those of which this process has no copy."""

    restored: list[Reference]
    missing: list[Reference]


class Restorer:
    """A call reaches one serving process, but each holds other versions.

    So a request is noted in the name's history, where the others see it at their next poll.
    """

    def __init__(self, store: Store, copies: Copies) -> None:
        self._store, self._copies = store, copies
        self._answered: dict[Key, int] = {}

    def restore(self, kind: Kind, name: str = "") -> Restored:
        """Restore one name, or every name with a loss, and ask the other processes to do so too."""
        self._store.scan(kind)
        outcome = Restored([], [])
        for key, reading in sorted(self._store.loss_detector.losses().items()):
            if key[0] is kind and name in ("", key[1]):
                self._write_back(key, reading, outcome)
                self._answered[key] = self._store.request_restore(*key)
                self._forget_missing(key)
        return outcome

    def follow_requests(self) -> None:
        """Carry out every restore that was requested since the last call."""
        for key, reading in self._store.loss_detector.readings().items():
            requested = reading.found.restore_time.ToMicroseconds()
            if requested > self._answered.setdefault(key, requested):
                if reading.has_loss:
                    self._write_back(key, reading, Restored([], []))
                    self._forget_missing(key)
                self._answered[key] = requested

    def _write_back(self, key: Key, reading: HistoryReading, outcome: Restored) -> None:
        kind, name = key
        for pinned in (Reference(name, version) for version in reading.lost_versions):
            if copy := self._copies(kind, pinned):
                self._store.put_back(kind, reading.expected, copy)
            (outcome.restored if copy else outcome.missing).append(pinned)
        published = reading.expected.published
        if reading.rolled_back and published not in reading.lost_versions:
            self._store.put_back(kind, reading.expected)
            outcome.restored.append(Reference(name, published))

    def _forget_missing(self, key: Key) -> None:
        (reading,) = self._store.readings(key[0], [key[1]])
        self._store.loss_detector.stop_expecting(key, reading.lost_versions)
