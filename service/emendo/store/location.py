"""Find a store by its URL."""

import os
from pathlib import Path

import platformdirs

from emendo.store.sqlite import SqliteBackend
from emendo.store.store import Store
from emendo_client.errors import InvalidRequest

_SQLITE = "sqlite:///"


def open_store(url: str | None = None) -> Store:
    """Open the store at `url`, or at `EMENDO_STORE`, or else in the user's data folder.

    Nothing is read or created until the store is used.
    """
    url = url or os.environ.get("EMENDO_STORE")
    if not url:
        return Store(SqliteBackend(platformdirs.user_data_path("emendo") / "store.db"))
    if url.startswith(_SQLITE) and url.removeprefix(_SQLITE) not in ("", ":memory:"):
        return Store(SqliteBackend(Path(url.removeprefix(_SQLITE)).expanduser().absolute()))
    if url.startswith(("redis://", "rediss://", "redis+sentinel://", "rediss+sentinel://")):
        from emendo.store.redis import RedisBackend

        return Store(RedisBackend(url))
    # The URL is not quoted, because it may hold a password.
    raise InvalidRequest(
        "The store (EMENDO_STORE) must be sqlite:/// followed by the path of a file, or a URL "
        "that starts with redis://, rediss://, redis+sentinel:// or rediss+sentinel://."
    )
