"""`emendo delete`"""

from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal

if TYPE_CHECKING:
    from emendo_client.stored import Kind


@click.command()
@click.argument("name")
@arguments.kind
@click.option("--force", is_flag=True, help="Delete even a version that interviews may be using.")
def delete(name: str, kind: "Kind", force: bool) -> None:
    """Delete all versions of NAME, or the one version NAME@VERSION."""
    from emendo.cli.connection import open_client

    with open_client() as client:
        deleted = client.delete(name, kind=kind, force=force)
    for version in deleted:
        terminal.say(f"Deleted {name.partition('@')[0]}@{version}.")
