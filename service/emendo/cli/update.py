"""`emendo update`"""

from dataclasses import replace

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import reading_options
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading
from emendo_client.columns import (
    Suffix,
)


@click.command()
@click.argument("model")
@click.argument("edited", type=click.Path(readable=False))
@click.argument("changes", type=click.Path(allow_dash=True, readable=False))
@arguments.output
@reading_options
def update(model: str, edited: str, changes: str, output: str, reading: Reading) -> None:
    """Lay the late returns or corrections in CHANGES over the file EDITED, by MODEL's id.

    Each non-empty cell replaces the old one, and new ids are appended. A clerk's value stays unless
    CHANGES gives it a status. Run `impute` on OUT afterwards.
    """
    from emendo.cli.connection import open_client
    from emendo.formats.lookup import Lookup
    from emendo.formats.needs import Needs
    from emendo.formats.source import opened
    from emendo.workflows.overlay import Overlay
    from emendo.workflows.tables import TableOutputs
    from emendo_client.errors import InvalidRequest, did_you_mean

    with open_client() as client:
        needs = Needs.of_model(client.get_model(model))
    needs |= Needs([Suffix.DONOR.of(variable) for variable in needs.variables])
    if not needs.ids:
        raise InvalidRequest(f"update joins records by id, but the spec of {model} has no `id`.")
    with (
        TableOutputs(output, spared=(edited, changes)) as outputs,
        opened(edited, needs, reading.for_companion(), terminal.NOTICES, as_exported=True) as base,
    ):
        needs = replace(needs, columns=[*needs.columns, *base.other_names()])
        with opened(changes, needs, reading, terminal.NOTICES, as_exported=True) as source:
            for name in source.other_names():
                hint = did_you_mean(name, base.file.names)
                source.file.notices[f'Ignored "{name}", which {edited} lacks.{hint}'] = None
            overlay = Overlay(base, Lookup(source), output)
            outputs.write(overlay.table)
    if overlay.spared:
        kept = counted(overlay.spared, "manual or confirmed cell")
        terminal.notify([f"Kept {kept} of {edited}. To replace one, give its status in {changes}."])
    updated = counted(overlay.matched, "record")
    terminal.report(outputs, f"Updated {updated}, and appended {overlay.appended:,}.")
