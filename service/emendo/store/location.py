"""Find a store by its URL or path."""

import os
from pathlib import Path, PurePath
from typing import TypeVar

import platformdirs

from emendo.store.sqlite import SqliteBackend
from emendo.store.store import Store
from emendo_client.errors import InvalidRequest

P = TypeVar("P", bound=PurePath)

_SQLITE = "sqlite:///"


def open_store(url: str | os.PathLike[str] | None = None) -> Store:
    """Open the store at a URL or path, or at `EMENDO_STORE`, or else in the user's data folder.

    Nothing is read or created until the store is used.
    """
    url = os.fspath(url or os.environ.get("EMENDO_STORE", ""))
    if not url:
        return Store(SqliteBackend(platformdirs.user_data_path("emendo") / "store.db"))
    if url.startswith(("redis://", "rediss://", "redis+sentinel://", "rediss+sentinel://")):
        from emendo.store.redis import RedisBackend

        return Store(RedisBackend(url))
    return Store(SqliteBackend(file_named(url, Path).expanduser().absolute()))


def file_named(location: str, path_type: type[P]) -> P:
    """Return the SQLite file that a plain path or a `sqlite:///` URL names."""
    location = location.strip('"')  # On Windows, `set NAME="..."` keeps the quotes.
    text = location.removeprefix(_SQLITE)
    path = path_type(text)
    # A mistyped URL must not become a new, empty store. Only a Windows drive has a colon.
    url_like = text == location and ":" in str(path).removeprefix(path.drive)
    if url_like or text in ("", ":memory:"):
        # The location is not quoted, because it may hold a password.
        raise InvalidRequest(
            "The store (EMENDO_STORE) must be the path of a file on this system, or a URL that "
            "starts with sqlite:///, redis://, rediss://, redis+sentinel:// or rediss+sentinel://."
        )
    return path
