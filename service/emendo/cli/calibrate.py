"""`emendo calibrate`"""

from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import file, reading_options
from emendo.formats.reading import Reading


@click.command()
@arguments.spec
@arguments.data
@arguments.output
@arguments.publish
@arguments.previous
@reading_options
def calibrate(spec: str, data: str, reading: Reading, **options: Any) -> None:
    """Compute the final weights of DATA as SPEC says, and store them under the spec's name.

    OUT has the id and final_weight.
    """
    from emendo.cli.descriptions import stages
    from emendo.workflows import editing
    from emendo_client import pinned

    weights = terminal.run(editing.calibrate, spec, file(data, reading), **options).info
    terminal.notify(weights.notices)
    heading = f"{terminal.stored(options['publish'])} {pinned(weights)}."
    terminal.summarise(f"{heading}\n\n{stages(weights)}", options["output"])
