"""`emendo list`"""

from datetime import UTC
from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal
from emendo.formats.plain_text import aligned

if TYPE_CHECKING:
    from emendo_client.stored import Kind


@click.command("list")
@click.argument("prefix", default="")
@arguments.kind
def list_(prefix: str, kind: "Kind") -> None:
    """List the stored models whose names start with PREFIX, with their versions, newest first."""
    from emendo.cli.connection import open_client

    with open_client() as client:
        histories = client.list_stored(prefix, kind=kind)
    rows = [
        (
            history.name,
            stored.version,
            "published" if stored.version == history.published else "",
            f"{stored.store_time.ToDatetime(UTC):%Y-%m-%d %H:%M}",
            stored.size,
        )
        for history in histories
        for stored in history.versions
    ]
    if rows:
        terminal.say(aligned(("name", "version", "state", "stored (UTC)", "bytes"), rows))
    else:
        terminal.tell(f"No {'model' if kind == 'model' else 'weight set'} was found.")
