"""`emendo import`"""

from typing import BinaryIO

import click

from emendo.cli import arguments, terminal


@click.command("import")
@click.argument("file", type=click.File("rb"))
@arguments.publish
def import_(file: BinaryIO, publish: bool) -> None:
    """Store what `export` wrote to FILE, under its own name and version."""
    from emendo.cli.connection import open_client
    from emendo_client.errors import Damaged, InvalidFile, NewerFormat

    with open_client() as client:
        try:
            stored = client.import_(file.read(), publish=publish)
        except (Damaged, InvalidFile, NewerFormat) as error:
            raise type(error)(f"{file.name}: {error.message}", error.field) from None
    terminal.say(f"{terminal.stored(publish)} {stored.name}@{stored.version}.")
