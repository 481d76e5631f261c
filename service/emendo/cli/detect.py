"""`emendo detect`"""

from typing import Any

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import file, reading_options
from emendo.formats.reading import Reading


@click.command()
@click.argument("model")
@arguments.data
@arguments.output
@click.option("--review", metavar="FILE", help="List the records to review, most important first.")
@click.option(
    "--review-limit",
    type=click.IntRange(1, 2**32 - 1),
    metavar="N",
    help="The most records to list. The default is 1,000.",
)
@click.option(
    "--domain",
    "domains",
    multiple=True,
    metavar="CATEGORY",
    help="Rank by the effect on the totals within this category's classes. May be repeated.",
)
@arguments.previous
@arguments.cluster
@reading_options
def detect(model: str, data: str, reading: Reading, **options: Any) -> None:
    """Score and flag the values of DATA with MODEL, which is a name or name@version.

    OUT has the id and, for each edited variable T, the columns T_flag, T_score, T_weight and more.
    """
    from emendo.workflows import editing

    if options["review"] is None and (options["review_limit"] or options["domains"]):
        raise click.UsageError("--review-limit and --domain have no effect without --review.")
    done: Any = terminal.run(editing.detect, model, file(data, reading), **options)
    terminal.notify(done.notices)
    terminal.summarise(done.summary, options["output"], options["review"])
