"""`emendo impute`"""

from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import file, reading_options
from emendo.formats.reading import Reading


@click.command()
@click.argument("model")
@arguments.data
@arguments.output
@click.option(
    "--replace-flagged",
    is_flag=True,
    help="Also replace reported values that look wrong. A large change needs independent evidence.",
)
@click.option("--audit", metavar="FILE", help="Also list every changed cell, with the reason.")
@click.option(
    "--imputations",
    type=click.IntRange(2, 100),
    metavar="M",
    help="Write M completed files: OUT, then OUT-2 and so on. Prints the pooled totals.",
)
@click.option("--variance", is_flag=True, help="Print each code's count, with its variance.")
@click.option("--estimates", metavar="FILE", help="Also write those totals and counts as a table.")
@arguments.previous
@arguments.cluster
@reading_options
def impute(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Fill the gaps of DATA with MODEL, which is a name or name@version.

    OUT is DATA with the gaps filled and, for each edited variable T, the column T_status. It ends
    by saying how far each total moved.
    """
    from emendo.workflows import editing

    done: Any = terminal.run(editing.impute, model, file(data, reading), **options)
    terminal.summarise(done.summary, options["output"], options["audit"], options["estimates"])
    terminal.notify(done.notices)
