"""Names, versions and checksums, the same on every database."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

from numpy.typing import NDArray

from emendo.store import manifest as stored
from emendo.store.artefact import Artefact, Kind, Reference, check_name
from emendo.store.backend import Addition, Backend, Revision
from emendo_client.errors import Damaged, InUse, InvalidRequest, NotFound
from emendo_client.v1.stored_pb2 import History, Manifest, StoredVersion

SPARE_HOURS = 24
"""How long a version stays in use after its name has moved on."""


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

    `listeners` hear of each name that this very object changes, once the change is durable.
    """

    def __init__(self, backend: Backend, clock: Callable[[], float] = time.time) -> None:
        self.backend = backend
        self.listeners: list[Callable[[Change], None]] = []
        self._clock = clock

    def put(self, artefact: Artefact, publish: bool = True) -> None:
        """Store a version whole or not at all. Storing it again mends a damaged copy."""
        name, version = Reference.parse(f"{artefact.name}@{artefact.version}")
        manifest = stored.manifest_of(artefact)
        sealed = stored.seal(manifest)
        size = len(sealed) + sum(chunk.size for chunk in manifest.chunks)

        def add(history: History) -> None:
            entry = _entry(history, version) or StoredVersion(version=version)
            entry.size = size
            entry.store_time.FromMicroseconds(int(self._clock() * 1e6))
            _set_versions(history, [entry, *(v for v in history.versions if v.version != version)])
            if publish:
                self._point(history, version)

        parts = chain([sealed], stored.chunks_of(artefact.arrays))
        self._change(artefact.kind, name, add, Addition(version, parts))

    def load(self, kind: Kind, reference: str) -> Artefact:
        manifest = self.manifest(kind, reference)
        arrays = self.arrays(manifest)
        return Artefact(kind, manifest.name, manifest.version, manifest.summary, arrays)

    def read_arrays(
        self, kind: Kind, reference: str, names: Iterable[str]
    ) -> dict[str, NDArray[Any]]:
        """Read those of the named arrays that exist, from their chunks alone."""
        return self.arrays(self.manifest(kind, reference), names)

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
        return Reference(name, _version_meant(kind, self.history(kind, name), version))

    def history(self, kind: Kind, name: str) -> History:
        check_name(name)
        (history,) = self.histories(kind, [name])
        if history is None or not history.versions:
            raise NotFound(f'There is no {kind.noun} "{name}".')
        return history

    def histories(self, kind: Kind, names: Sequence[str]) -> list[History | None]:
        """Return None for a name that the store never had. A deleted one has no versions."""
        found = zip(names, self.backend.histories(kind, names), strict=True)
        return [None if raw is None else _decoded(kind, name, raw) for name, raw in found]

    def listing(self, kind: Kind, prefix: str = "") -> list[History]:
        names = sorted(name for name in self.backend.names(kind) if name.startswith(prefix))
        return [history for history in self.histories(kind, names) if history and history.versions]

    def publish(self, kind: Kind, reference: str) -> History:
        """Point a name at a version, once every chunk of it has passed its checksum."""
        name, version = Reference.parse(reference)
        if not version:
            raise InvalidRequest(f"Say which version to publish, as {name}@VERSION.", "reference")
        manifest = self.manifest(kind, reference)
        for number in range(len(manifest.chunks)):
            self.chunk(manifest, number)
        return self._change(
            kind, name, lambda history: self._point(history, _version_meant(kind, history, version))
        )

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
            doomed = [entry for entry in history.versions if version in ("", entry.version)]
            for entry in doomed:
                if not force and self._in_use(history, entry):
                    raise InUse(_in_use_text(kind, history, entry))
            deleted.update(entry.version for entry in doomed)
            _drop(history, deleted)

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
            _drop(history, set(pruned.deleted))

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
        history, dropped = History(), list[str]()

        def revise(raw: bytes | None) -> Revision:
            history.CopyFrom(History(name=name) if raw is None else _decoded(kind, name, raw))
            before = {entry.version for entry in history.versions}
            change(history)
            dropped[:] = sorted(before - {entry.version for entry in history.versions})
            return Revision(stored.seal(history), dropped)

        self.backend.commit(kind, name, revise, addition)
        added = addition.version if addition else ""
        self._announce(Change(kind, name, added, history.published, dropped))
        return history

    def _purge(self, kind: Kind, name: str) -> list[str]:
        revision = Revision(stored.seal(History(name=name)), self.backend.versions(kind, name))
        self.backend.commit(kind, name, lambda _: revision, None)
        self._announce(Change(kind, name, "", "", revision.dropped))
        return sorted(revision.dropped)

    def _announce(self, change: Change) -> None:
        for listener in self.listeners:
            listener(change)

    def _point(self, history: History, version: str) -> None:
        retired = _entry(history, history.published)
        if retired and retired.version != version:
            retired.retire_time.FromMicroseconds(int(self._clock() * 1e6))
        history.published = version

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
        return stored.unseal(History, raw)
    except stored.Unreadable as fault:
        message = f'The {kind.noun} "{name}" is damaged: {fault}. Delete it by force.'
        raise Damaged(message) from None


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


def _set_versions(history: History, versions: Sequence[StoredVersion]) -> None:
    history.CopyFrom(History(name=history.name, published=history.published, versions=versions))


def _drop(history: History, versions: set[str]) -> None:
    _set_versions(history, [entry for entry in history.versions if entry.version not in versions])
    if history.published in versions:
        history.published = ""


def _in_use_text(kind: Kind, history: History, entry: StoredVersion) -> str:
    published = entry.version == history.published
    state = "is published" if published else f"was published within the last {SPARE_HOURS} hours"
    return (
        f'The {kind.noun} "{history.name}@{entry.version}" {state}, so it may be in use. '
        "Nothing was deleted. Use force to delete it anyway."
    )
