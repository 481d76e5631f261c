"""`emendo publish`"""

from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal

if TYPE_CHECKING:
    from emendo_client.stored import Kind


@click.command()
@click.argument("version", metavar="NAME@VERSION")
@arguments.kind
def publish(version: str, kind: "Kind") -> None:
    """Point a name at one of its stored versions, to release it or to roll back."""
    from emendo.cli.connection import open_client

    with open_client() as client:
        history = client.publish(version, kind=kind)
    terminal.say(f"Published {history.name}@{history.published}.")
