"""`emendo fit`"""

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import file, reading_options
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading


@click.command()
@arguments.spec
@click.argument("data", type=click.Path(allow_dash=True, readable=False), required=False)
@arguments.previous
@arguments.publish
@reading_options
def fit(spec: str, data: str | None, previous: str | None, publish: bool, reading: Reading) -> None:
    """Fit the TOML or JSON file SPEC to DATA, and store the model under the spec's name.

    A spec with rules and no steps needs no DATA.
    """
    from emendo.cli.descriptions import findings
    from emendo.workflows import editing
    from emendo_client import load_spec, pinned
    from emendo_client.v1.spec_pb2 import Spec

    if data is None and (
        (steps := load_spec(spec, Spec).steps) or previous or reading != Reading()
    ):
        why = "The spec has steps, which learn from data" if steps else "Options need it"
        raise click.UsageError(f"Missing argument 'DATA'. {why}.")
    table = None if data is None else file(data, reading)
    model = terminal.run(editing.fit, spec, table, publish=publish, previous=previous)
    terminal.notify(model.notices)
    heading = f"{terminal.stored(publish)} {pinned(model)} ({counted(model.records, 'record')})."
    terminal.say("\n\n".join([heading, *findings(model)]))
