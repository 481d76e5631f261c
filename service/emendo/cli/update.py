"""`emendo update`"""

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import file, reading_options
from emendo.formats.reading import Reading


@click.command()
@click.argument("model")
@click.argument("edited", type=click.Path(readable=False))
@click.argument("changes", type=click.Path(allow_dash=True, readable=False))
@arguments.output
@reading_options
def update(model: str, edited: str, changes: str, output: str, reading: Reading) -> None:
    """Apply the late returns or corrections in CHANGES to the file EDITED, matched by MODEL's id.

    Each non-empty cell replaces the old one, and new ids are appended. A clerk's value stays unless
    CHANGES gives it a status. Run `impute` on OUT afterwards.
    """
    from emendo.workflows import overlay

    done = terminal.run(overlay.update, model, edited, file(changes, reading), output=output)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, output)
