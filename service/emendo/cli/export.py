"""`emendo export`"""

from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal

if TYPE_CHECKING:
    from emendo_client.stored import Kind


@click.command()
@click.argument("name")
@click.option("-o", "--output", required=True, metavar="FILE", help="The file to write.")
@arguments.kind
def export(name: str, output: str, kind: "Kind") -> None:
    """Write NAME, or NAME@VERSION, as a file that any store can import.

    The file can hold respondents' values. Guard it as you do the data.
    """
    from emendo.cli.connection import open_client
    from emendo.formats.outputs import Outputs
    from emendo_client import pinned

    with Outputs(output) as outputs, open_client() as client:
        info = client.get_model(name) if kind == "model" else client.get_weight_set(name)
        outputs[output].write_bytes(client.export(pinned(info), kind=kind))
    terminal.report(outputs, f"Exported {pinned(info)}.")
