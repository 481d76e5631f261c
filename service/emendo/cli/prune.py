"""`emendo prune`"""

from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal

if TYPE_CHECKING:
    from emendo_client.stored import Kind


@click.command()
@click.argument("name")
@arguments.kind
@click.option(
    "--keep",
    type=click.IntRange(0, 2**32 - 1),
    metavar="N",
    help="How many of the newest versions to keep besides the published one. The default is 2.",
)
@click.option("--force", is_flag=True, help="Also delete versions published in the last 24 hours.")
def prune(name: str, kind: "Kind", keep: int | None, force: bool) -> None:
    """Delete the old versions of NAME. The published one always stays."""
    from emendo.cli.connection import open_client

    with open_client() as client:
        pruned = client.prune(name, kind=kind, keep=keep, force=force)
    terminal.notify(
        f"Spared {name}@{version}, which interviews may still be using. --force deletes it."
        for version in pruned.spared
    )
    deleted = [f"Deleted {name}@{version}." for version in pruned.deleted]
    terminal.say("\n".join(deleted) or "Deleted nothing.")
