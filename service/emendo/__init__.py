"""Editing, imputation and weighting of survey data."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emendo_client import Client


def local(store_url: str | None = None) -> "Client":
    """Return a client that works in this process, with no server.

    Its store is `store_url`, or `EMENDO_STORE`, or else a file in the user's data folder.
    """
    from emendo.app.context import App
    from emendo.app.local import LocalTransport
    from emendo.store.location import open_store
    from emendo_client import Client

    return Client(LocalTransport(App(open_store(store_url))))
