"""`emendo ranges`"""

from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import file, reading_options
from emendo.formats.reading import Reading


@click.command()
@click.argument("model")
@arguments.data
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="The tab-delimited table to write. Any others are FILE-2 and so on.",
)
@click.option("--key", metavar="FILE", help="Also list what each code and band adds to rowcode.")
@click.option(
    "--by",
    multiple=True,
    metavar="VARIABLE",
    help="Class by this variable. May be repeated. The default is all that an item's step reads.",
)
@click.option(
    "--bands",
    type=click.IntRange(2, 500),
    default=30,
    metavar="N",
    help="The most bands of a number. The default is 30.",
)
@arguments.previous
@reading_options
def ranges(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Write MODEL's plausible ranges by class, as lookup tables for Survey Solutions.

    DATA, such as the sample frame, gives the codes and the size bands. The expressions to paste
    into the questionnaire are printed.
    """
    from emendo.workflows.offline import ranges

    done = terminal.run(ranges.ranges, model, file(data, reading), **options)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, options["output"], options["key"])
