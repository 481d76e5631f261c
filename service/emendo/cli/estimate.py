"""`emendo estimate`: the table to publish."""

from collections.abc import Sequence
from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.arguments import FILE, FILE_OR_DASH
from emendo.cli.reading_options import file_of, reading_options
from emendo.formats.reading import Reading


@click.command()
@arguments.spec
@click.argument("data", type=FILE_OR_DASH, nargs=-1, required=True)
@arguments.output
@click.option(
    "--previous", type=FILE, metavar="FILE", help="Last period's sample, to compare each cell with."
)
@click.option(
    "--previous-spec",
    type=FILE,
    metavar="SPEC",
    help="The spec that weights last period's sample. The default is this period's.",
)
@click.option(
    "--drivers",
    metavar="FILE",
    help="Also list the records that contribute most to each cell, and to its change.",
)
@reading_options
def estimate(spec: str, data: Sequence[str], reading: Reading, **options: Any) -> None:
    """Estimate what SPEC lists from the edited sample in DATA, with standard errors.

    Several DATA files are the imputations that `impute --imputations` wrote, and are pooled. OUT
    has one row for each cell. If it ends in .xlsx, it also has a formatted sheet for each estimate.
    """
    from emendo.workflows import estimating

    files = (file_of(path, reading) for path in data)
    done: Any = terminal.run(estimating.estimate, spec, *files, **options)
    terminal.summarise(done.summary, options["output"], options["drivers"])
    terminal.notify(done.notices)
