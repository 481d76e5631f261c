"""`emendo weight`"""

import click

from emendo.cli import terminal


@click.command()
@click.argument("weight_set", metavar="WEIGHTS")
@click.argument("id_parts", metavar="ID...", nargs=-1, required=True)
def weight(weight_set: str, id_parts: tuple[str, ...]) -> None:
    """Print one record's final weight from WEIGHTS. Give one ID for each id column."""
    from emendo.cli.connection import open_client

    with open_client() as client:
        terminal.say(repr(client.look_up_weight(weight_set, *id_parts)))
