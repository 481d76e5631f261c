"""A store in one SQLite file, which the processes of one machine can share."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from emendo.store.artefact import Kind
from emendo.store.backend import Addition, Revise
from emendo_client.errors import Damaged, InvalidRequest, NewerFormat, Unavailable

_APPLICATION = 0x454D4E44  # "EMND"
_LAYOUT = 1
_LOCK_SECONDS = 60
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {_LAYOUT}",
    "CREATE TABLE IF NOT EXISTS histories (kind TEXT, name TEXT, history BLOB NOT NULL,"
    " PRIMARY KEY (kind, name))",
    "CREATE TABLE IF NOT EXISTS parts (kind TEXT, name TEXT, version TEXT, number INTEGER,"
    " content BLOB NOT NULL, PRIMARY KEY (kind, name, version, number))",
)
_HISTORY = "SELECT CAST(history AS BLOB) FROM histories WHERE kind = ? AND name = ?"
_PART = (
    "SELECT CAST(content AS BLOB) FROM parts"
    " WHERE kind = ? AND name = ? AND version = ? AND number = ?"
)


class SqliteBackend:
    """Each call has a connection of its own, so threads and processes need no further care.

    It keeps the rollback journal: a write-ahead log cannot be read on a read-only mount, and would
    hold on to the bytes of deleted models.
    """

    def __init__(self, path: Path) -> None:
        self._path = path

    def names(self, kind: Kind) -> list[str]:
        with self._connection() as db:
            return [
                row[0] for row in db.execute("SELECT name FROM histories WHERE kind = ?", [kind])
            ]

    def histories(self, kind: Kind, names: Sequence[str]) -> list[bytes | None]:
        with self._connection() as db:
            return [_blob(db, _HISTORY, kind, name) for name in names]

    def versions(self, kind: Kind, name: str) -> list[str]:
        query = "SELECT DISTINCT version FROM parts WHERE kind = ? AND name = ?"
        with self._connection() as db:
            return [row[0] for row in db.execute(query, (kind, name))]

    def part(self, kind: Kind, name: str, version: str, number: int) -> bytes | None:
        with self._connection() as db:
            return _blob(db, _PART, kind, name, version, number)

    def commit(self, kind: Kind, name: str, revise: Revise, addition: Addition | None) -> None:
        with self._connection() as db, db:
            db.execute("PRAGMA secure_delete = ON")
            db.execute("BEGIN IMMEDIATE")
            history, dropped = revise(_blob(db, _HISTORY, kind, name))
            replaced = [addition.version] if addition else []
            db.executemany(
                "DELETE FROM parts WHERE kind = ? AND name = ? AND version = ?",
                [(kind, name, version) for version in (*dropped, *replaced)],
            )
            if addition:
                db.executemany(
                    "INSERT INTO parts VALUES (?, ?, ?, ?, ?)",
                    ((kind, name, addition.version, *part) for part in enumerate(addition.parts)),
                )
            db.execute("REPLACE INTO histories VALUES (?, ?, ?)", (kind, name, history))

    def warnings(self) -> list[str]:
        return []

    def close(self) -> None:
        pass

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            if not self._path.exists():
                self._create_private_file()
            connection = sqlite3.connect(self._path, timeout=_LOCK_SECONDS, isolation_level=None)
            with closing(connection) as db:
                self._prepare(db)
                yield db
        except (OSError, sqlite3.OperationalError) as error:
            raise Unavailable(f"The store {self._path} cannot be used: {error}.") from error
        except sqlite3.DatabaseError as error:
            raise Damaged(f"The store {self._path} is damaged: {error}.") from error

    def _create_private_file(self) -> None:
        # SQLite makes it: closing a descriptor of our own would drop other threads' locks on it.
        self._path.parent.mkdir(parents=True, exist_ok=True)
        sqlite3.connect(self._path).close()
        self._path.chmod(0o600)

    def _prepare(self, db: sqlite3.Connection) -> None:
        application, layout, tables = db.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if application != _APPLICATION and tables:
            raise InvalidRequest(f"{self._path} is a database of another program, not a store.")
        if layout > _LAYOUT:
            raise NewerFormat(f"A later release made the store {self._path}. Upgrade emendo.")
        if not tables:
            db.execute("PRAGMA auto_vacuum = FULL")
            with db:
                for statement in ("BEGIN IMMEDIATE", *_SCHEMA):
                    db.execute(statement)


def _blob(db: sqlite3.Connection, query: str, *keys: object) -> bytes | None:
    row = db.execute(query, keys).fetchone()
    return bytes(row[0]) if row else None
