"""`emendo restore`"""

from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal

if TYPE_CHECKING:
    from emendo_client.stored import Kind


@click.command()
@click.argument("name", default="")
@arguments.kind
def restore(name: str, kind: "Kind") -> None:
    """Write the versions that the store has lost back into it, from the servers' memory.

    EMENDO_SERVER must name a server that logged store_lost_data. The other replicas then add what
    they hold. Without NAME, every name is restored.
    """
    from emendo.cli.connection import open_client, server_address

    if server_address() is None:
        raise click.UsageError("Set EMENDO_SERVER to a running server, which holds the models.")
    with open_client() as client:
        outcome = client.restore(name, kind=kind)
    terminal.notify(
        f"This server has no copy of {pinned}. If `emendo list` does not show it in a few "
        "seconds, no other had one: fit it again, or import an exported copy."
        for pinned in outcome.missing
    )
    lines = [f"Restored {pinned}." for pinned in outcome.restored]
    nothing = "Restored nothing." if outcome.missing else "This server knows of no loss."
    terminal.say("\n".join(lines) or nothing)
