"""`emendo report`"""

from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import file, reading_options
from emendo.formats.reading import Reading


@click.command()
@click.argument("model")
@arguments.data
@click.option("-o", "--output", required=True, metavar="FILE", help="The HTML file to write.")
@click.option(
    "--replace-flagged", is_flag=True, help="Show the figures with flagged values replaced."
)
@click.option("--final-weights", metavar="FILE", help="What `calibrate` wrote, to be joined by id.")
@click.option(
    "--evaluation", metavar="FILE", help="What `evaluate -o` wrote, for its cross-tables."
)
@arguments.previous
@reading_options
def report(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Write one HTML page on what `impute` does to DATA with MODEL, a name or name@version.

    The page holds respondents' values. Guard it as you do the data.
    """
    from emendo.workflows import reporting

    done = terminal.run(reporting.report, model, file(data, reading), **options)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, options["output"])
