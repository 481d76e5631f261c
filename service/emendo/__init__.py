"""Editing, imputation and weighting of survey data. Start with `local` or `connect`."""

import importlib
from typing import TYPE_CHECKING, Any

from emendo.workflows.file import File

if TYPE_CHECKING:
    import emendo_client
    from emendo.server.review_page import serve_review
    from emendo.workflows.client import Client, connect, local
    from emendo.workflows.scorecards import score_tables

__all__ = ["Client", "File", "connect", "local", "score_tables", "serve_review"]


def _in_process(store_url: str | None = None) -> "emendo_client.Client":
    """Return the client inside `local`. It has no workflows, so it starts without pandas."""
    from emendo.app.context import App
    from emendo.app.local import LocalTransport
    from emendo.store.location import open_store
    from emendo_client import Client

    return Client(LocalTransport(App(open_store(store_url))))


def __getattr__(name: str) -> Any:
    """Load the numerical libraries on first use, so that `emendo --help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module 'emendo' has no attribute '{name}'")
    modules = {"score_tables": "workflows.scorecards", "serve_review": "server.review_page"}
    return getattr(importlib.import_module(f"emendo.{modules.get(name, 'workflows.client')}"), name)


def __dir__() -> list[str]:
    return __all__
