"""Arguments and options that several commands share."""

from functools import partial

import click

FILE, FILE_OR_DASH = click.Path(readable=False), click.Path(allow_dash=True, readable=False)
WHOLE = click.IntRange(0, 2**32 - 1)

data = click.argument("data", type=FILE_OR_DASH)
spec = click.argument("spec", type=FILE)
output = click.option(
    "-o",
    "--output",
    type=FILE_OR_DASH,
    default="-",
    metavar="OUT",
    help="The file to write, in the format of its extension. The default is standard output.",
)
required_output = partial(click.option, "-o", "--output", required=True, metavar="FILE")
previous = click.option(
    "--previous", type=FILE, metavar="FILE", help="Last period's edited file, to be joined by id."
)
publish = click.option(
    "--publish/--no-publish",
    default=True,
    help="Point the name at the new version, or only store it.",
)
kind = click.option(
    "--weights", "kind", flag_value="weights", default="model", help="A weight set, not a model."
)
cluster = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Work on this Dask scheduler's cluster. DATA and OUT are then folders of Parquet files.",
)
decisions = click.option(
    "--decisions",
    type=FILE,
    multiple=True,
    metavar="FILE",
    help="Clerks' decisions, or a review list that they filled in. May be repeated.",
)
