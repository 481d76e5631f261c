"""What a database must do to hold a store. It sees only names and opaque bytes."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from emendo.store.artefact import Kind


class Addition(NamedTuple):
    """A version to write: its manifest as part 0, then its chunks."""

    version: str
    parts: Iterable[bytes]


class Revision(NamedTuple):
    """A name's new history, and the versions whose parts go with the change."""

    history: bytes
    dropped: Sequence[str]


Revise: TypeAlias = Callable[[bytes | None], Revision]


class Backend(Protocol):
    """Every method may be called from any thread, and raises `Unavailable` in an outage."""

    def names(self, kind: Kind) -> list[str]:
        """Return every name that has a history."""

    def histories(self, kind: Kind, names: Sequence[str]) -> list[bytes | None]: ...

    def versions(self, kind: Kind, name: str) -> list[str]:
        """Search for the versions that have parts, without the help of the history."""

    def part(self, kind: Kind, name: str, version: str, number: int) -> bytes | None: ...

    def commit(self, kind: Kind, name: str, revise: Revise, addition: Addition | None) -> None:
        """Revise a history, and add and drop parts, all at once or not at all.

        `revise` gets the present history. It may raise, and may be called again if it lost a race.
        """

    def warnings(self) -> list[str]:
        """Describe the database's settings under which it could lose what it has acknowledged."""

    def close(self) -> None: ...
