"""`emendo describe`"""

import click

from emendo.cli import arguments, terminal
from emendo.formats.plain_text import counted


@click.command()
@click.argument("name")
@arguments.kind
@click.option(
    "--json", "as_json", is_flag=True, help="Print everything as JSON, the spec included."
)
def describe(name: str, kind: str, as_json: bool) -> None:
    """Say what the model NAME, or NAME@VERSION, is and what its fit found."""
    from google.protobuf.json_format import MessageToJson

    from emendo.cli import descriptions
    from emendo.cli.connection import open_client
    from emendo_client import pinned
    from emendo_client.v1.model_pb2 import ModelInfo

    with open_client() as client:
        info = client.get_model(name) if kind == "model" else client.get_weight_set(name)
    if as_json:
        terminal.say(MessageToJson(info, preserving_proto_field_name=True, sort_keys=True))
        return
    if isinstance(info, ModelInfo):
        tables = [descriptions.variables(info), *descriptions.findings(info)]
    else:
        tables = [descriptions.stages(info), *descriptions.margins(info)]
    heading = f"{pinned(info)}, from {counted(info.records, 'record')}"
    notices = "\n".join(f"Notice: {notice}" for notice in info.notices)
    terminal.say("\n\n".join(filter(None, [heading, *tables, notices])))
