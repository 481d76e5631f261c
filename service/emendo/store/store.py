"""Names, versions and checksums, the same on every database."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from copy import deepcopy
from itertools import chain
from typing import Any, NamedTuple

from numpy.typing import NDArray

from emendo.store import manifest as stored
from emendo.store.artefact import Artefact, Kind, Reference, check_name
from emendo.store.backend import Addition, Backend, Revision
from emendo.store.losses import (
    HistoryReading,
    LossDetector,
    expected_history,
    newest_first,
    published_at,
    set_versions,
    was_deleted,
)
from emendo_client.errors import Damaged, InUse, InvalidRequest, NotFound
from emendo_client.v1.stored_pb2 import History, Manifest, StoredVersion

SPARE_HOURS = 24
"""How long a version stays in use after its name has moved on."""
_DELETION_DAYS = 30
_ADVICE = "Run `emendo restore` on a server that holds it, or fit or import it again"


class Change(NamedTuple):
    """What happened to a name: the version stored, the one now published, and those deleted."""

    kind: Kind
    name: str
    stored: str
    published: str
    deleted: Sequence[str]


class Pruned(NamedTuple):
    deleted: list[str]
    spared: list[str]


class Store:
    """Immutable versions of models and weight sets. A reference is `name` or `name@version`.

    `listeners` are called for each name that this very object changes, once the change is durable.
    """

    def __init__(self, backend: Backend, clock: Callable[[], float] = time.time) -> None:
        self.backend = backend
        self.listeners: list[Callable[[Change], None]] = []
        self.loss_detector = LossDetector()
        self._clock = clock

    def put(self, artefact: Artefact, publish: bool = True) -> None:
        """Store a version whole or not at all. Storing it again repairs a damaged copy."""
        name, version = Reference.parse(f"{artefact.name}@{artefact.version}")
        manifest = stored.manifest_of(artefact)
        encoded = stored.with_checksum(manifest)
        size = len(encoded) + sum(chunk.size for chunk in manifest.chunks)

        def add(history: History) -> None:
            entry = _entry(history, version) or StoredVersion(version=version)
            entry.size = size
            entry.store_time.FromMicroseconds(self._now())
            set_versions(history, [entry, *(v for v in history.versions if v.version != version)])
            if publish:
                self._set_published(history, version)

        parts = chain([encoded], stored.chunks_of(artefact.arrays))
        self._change(artefact.kind, name, add, Addition(version, parts))

    def put_back(self, kind: Kind, known: History, artefact: Artefact | None = None) -> None:
        """Store a lost version with its old times, and undo a rollback of its name if possible.

        Whatever was deleted or published on purpose since `known` stands.
        """
        addition, entry = None, artefact and _entry(known, artefact.version)
        if artefact:
            first = stored.with_checksum(stored.manifest_of(artefact))
            addition = Addition(artefact.version, chain([first], stored.chunks_of(artefact.arrays)))

        def repair(history: History) -> None:
            if entry and was_deleted(history, entry):
                raise NotFound(f'"{known.name}@{entry.version}" was deleted meanwhile. Try again.')
            if entry and not _entry(history, entry.version):
                set_versions(history, newest_first([*history.versions, entry]))
            wanted = expected_history(known, history)
            if not wanted.published or _entry(history, wanted.published):
                published = published_at(wanted)
                self._set_published(history, wanted.published)
                history.publish_time.FromMicroseconds(published)

        self._change(kind, known.name, repair, addition)

    def request_restore(self, kind: Kind, name: str) -> int:
        """Ask every replica to put back what it holds of a name. Return the request's time."""
        last = self.loss_detector.last((kind, name))

        def note(history: History) -> None:
            earlier = (history, last.expected) if last else (history,)
            after = max(each.restore_time.ToMicroseconds() for each in earlier)
            history.restore_time.FromMicroseconds(max(self._now(), after + 1))

        return self._change(kind, name, note).restore_time.ToMicroseconds()

    def manifest(self, kind: Kind, reference: str) -> Manifest:
        """Read a version's name, version and summary, without its arrays."""
        pinned = self.resolve(kind, reference)
        with self._reading(kind, pinned):
            manifest = stored.read_manifest(self.backend.part(kind, *pinned, 0))
            if (manifest.kind, manifest.name, manifest.version) != (kind, *pinned):
                raise stored.Unreadable("it has the manifest of another")
        return manifest

    def arrays(
        self, manifest: Manifest, names: Iterable[str] | None = None
    ) -> dict[str, NDArray[Any]]:
        """Read every array, or those of `names` that exist, from their chunks alone."""
        entries = manifest.arrays if names is None else stored.find_arrays(manifest, set(names))
        with self._reading(Kind(manifest.kind), Reference(manifest.name, manifest.version)):
            return stored.read_arrays(manifest, entries, lambda at: self.chunk(manifest, at))

    def chunk(self, manifest: Manifest, number: int) -> bytes:
        kind, pinned = Kind(manifest.kind), Reference(manifest.name, manifest.version)
        with self._reading(kind, pinned):
            content = self.backend.part(kind, *pinned, number + 1)
            return stored.check_chunk(manifest, number, content)

    def resolve(self, kind: Kind, reference: str) -> Reference:
        """Pin a reference to the version that it means now."""
        name, version = Reference.parse(reference)
        (reading,) = self.readings(kind, [name])
        _refuse_lost(kind, reading, version)
        return Reference(name, _version_meant(kind, _existing(kind, name, reading.found), version))

    def history(self, kind: Kind, name: str) -> History:
        check_name(name)
        return _existing(kind, name, self.readings(kind, [name])[0].found)

    def readings(
        self, kind: Kind, names: Sequence[str], skip_damaged: bool = False
    ) -> list[HistoryReading]:
        """Read histories, each with what it has lost. An unknown name has no versions."""
        last, readings = [self.loss_detector.last((kind, name)) for name in names], []
        for name, before, raw in zip(names, last, self.backend.histories(kind, names), strict=True):
            with suppress(Damaged) if skip_damaged else nullcontext():
                found = History() if raw is None else _decoded(kind, name, raw)
                readings.append(self.loss_detector.observe((kind, name), before, found))
        return readings

    def scan(self, kind: Kind) -> None:
        """Read the history of every name that is or was stored, to detect any loss."""
        known = {name for each, name in self.loss_detector.readings() if each is kind}
        # A damaged history is reported to the calls that use its name.
        self.readings(kind, sorted(known.union(self.backend.names(kind))), skip_damaged=True)

    def listing(self, kind: Kind, prefix: str = "") -> list[History]:
        names = sorted(name for name in self.backend.names(kind) if name.startswith(prefix))
        return [reading.found for reading in self.readings(kind, names) if reading.found.versions]

    def publish(self, kind: Kind, reference: str) -> History:
        """Point a name at a version, once every chunk of it has passed its checksum."""
        name, version = Reference.parse(reference)
        if not version:
            raise InvalidRequest(f"Say which version to publish, as {name}@VERSION.", "reference")
        manifest = self.manifest(kind, reference)
        for number in range(len(manifest.chunks)):
            self.chunk(manifest, number)

        def point(history: History) -> None:
            self._set_published(history, _version_meant(kind, history, version))

        return self._change(kind, name, point)

    def delete(self, kind: Kind, reference: str, force: bool = False) -> list[str]:
        """Delete one version, or all of a bare name's, and return them."""
        name, version = Reference.parse(reference)
        try:
            present = self.history(kind, name)
        except Damaged:
            if version or not force:
                raise
            return self._purge(kind, name)
        if version:
            _version_meant(kind, present, version)
        deleted: set[str] = set()

        def remove(history: History) -> None:
            chosen = [entry for entry in history.versions if version in ("", entry.version)]
            for entry in chosen:
                if not force and self._in_use(history, entry):
                    raise InUse(_in_use_text(kind, history, entry))
            deleted.update(entry.version for entry in chosen)
            self._drop(history, deleted)

        self._change(kind, name, remove)
        return sorted(deleted)

    def prune(self, kind: Kind, name: str, keep: int, force: bool = False) -> Pruned:
        """Delete all but the published version and the `keep` newest of the others."""
        self.history(kind, name)
        pruned = Pruned([], [])

        def remove(history: History) -> None:
            old = [entry for entry in history.versions if entry.version != history.published][keep:]
            pruned.spared[:] = [v.version for v in old if not force and self._in_use(history, v)]
            pruned.deleted[:] = [v.version for v in old if v.version not in pruned.spared]
            self._drop(history, set(pruned.deleted))

        self._change(kind, name, remove)
        return pruned

    def close(self) -> None:
        self.backend.close()

    def _change(
        self,
        kind: Kind,
        name: str,
        change: Callable[[History], None],
        addition: Addition | None = None,
    ) -> History:
        history, dropped, last = History(), list[str](), self.loss_detector.last((kind, name))

        def revise(raw: bytes | None) -> Revision:
            history.CopyFrom(History(name=name) if raw is None else _decoded(kind, name, raw))
            history.publish_time.FromMicroseconds(published_at(history))
            before = {entry.version for entry in history.versions}
            change(history)
            dropped[:] = sorted(before - {entry.version for entry in history.versions})
            return Revision(stored.with_checksum(history), dropped)

        self.backend.commit(kind, name, revise, addition)
        self.loss_detector.observe((kind, name), last, deepcopy(history))
        added = addition.version if addition else ""
        self._notify(Change(kind, name, added, history.published, dropped))
        return history

    def _purge(self, kind: Kind, name: str) -> list[str]:
        versions = self.backend.versions(kind, name)
        history = History(name=name, versions=[StoredVersion(version=each) for each in versions])
        self._set_published(history, "")
        self._drop(history, set(versions))
        revision = Revision(stored.with_checksum(history), versions)
        self.backend.commit(kind, name, lambda _: revision, None)
        self._notify(Change(kind, name, "", "", revision.dropped))
        return sorted(revision.dropped)

    def _notify(self, change: Change) -> None:
        for listener in self.listeners:
            listener(change)

    def _set_published(self, history: History, version: str) -> None:
        retired = _entry(history, history.published)
        if retired and retired.version != version:
            retired.retire_time.FromMicroseconds(self._now())
        history.published = version
        # Another writer's clock may be ahead of this one's.
        history.publish_time.FromMicroseconds(max(self._now(), published_at(history) + 1))

    def _drop(self, history: History, versions: set[str]) -> None:
        if history.published in versions:
            self._set_published(history, "")
        now = self._now()
        oldest = now - _DELETION_DAYS * 86_400 * 10**6
        for at, gone in reversed(list(enumerate(history.deleted))):
            if gone.version in versions or gone.delete_time.ToMicroseconds() < oldest:
                del history.deleted[at]
        for entry in history.versions:
            if entry.version in versions:
                when = max(now, entry.store_time.ToMicroseconds())
                history.deleted.add(version=entry.version).delete_time.FromMicroseconds(when)
        set_versions(
            history, [entry for entry in history.versions if entry.version not in versions]
        )

    def _now(self) -> int:
        return int(self._clock() * 1e6)

    def _in_use(self, history: History, entry: StoredVersion) -> bool:
        retired = entry.retire_time.seconds if entry.HasField("retire_time") else float("-inf")
        return entry.version == history.published or self._clock() - retired < SPARE_HOURS * 3600

    @contextmanager
    def _reading(self, kind: Kind, pinned: Reference) -> Iterator[None]:
        try:
            yield
        except stored.Unreadable as fault:
            self.resolve(kind, str(pinned))  # If it was deleted meanwhile, say that instead.
            raise Damaged(
                f'The {kind.noun} "{pinned}" is damaged: {fault}. Make it again, import an '
                "exported copy, or publish another version."
            ) from None


def _decoded(kind: Kind, name: str, raw: bytes) -> History:
    try:
        return stored.checked_message(History, raw)
    except stored.Unreadable as fault:
        message = f'The {kind.noun} "{name}" is damaged: {fault}. Delete it by force.'
        raise Damaged(message) from None


def _existing(kind: Kind, name: str, history: History) -> History:
    if not history.versions:
        raise NotFound(f'There is no {kind.noun} "{name}".')
    return history


def _refuse_lost(kind: Kind, reading: HistoryReading, version: str) -> None:
    """Name the loss, and do not let an older version answer in place of the published one."""
    found, expected = reading
    meant = Reference(expected.name, version or expected.published)
    if not version and reading.rolled_back and found.published:
        was = f'"{meant}" was published' if meant.version else "it was deleted"
        raise Damaged(
            f'The store has gone back to an older state of the {kind.noun} "{found.name}", from '
            f"before {was}. {_ADVICE}. To go on with the older version, publish "
            f"{found.name}@{found.published}."
        )
    if meant.version in reading.lost_versions:
        raise NotFound(f'The store has lost the {kind.noun} "{meant}". {_ADVICE}.')


def _version_meant(kind: Kind, history: History, version: str) -> str:
    if not version and not history.published:
        raise NotFound(
            f'The {kind.noun} "{history.name}" has no published version. Publish one, or name one, '
            f"as in {history.name}@{history.versions[0].version}."
        )
    if version and not _entry(history, version):
        raise NotFound(f'The {kind.noun} "{history.name}" has no version {version}.')
    return version or history.published


def _entry(history: History, version: str) -> StoredVersion | None:
    return next((entry for entry in history.versions if entry.version == version), None)


def _in_use_text(kind: Kind, history: History, entry: StoredVersion) -> str:
    published = entry.version == history.published
    state = "is published" if published else f"was published within the last {SPARE_HOURS} hours"
    return (
        f'The {kind.noun} "{history.name}@{entry.version}" {state}, so it may be in use. '
        "Nothing was deleted. Use force to delete it anyway."
    )
