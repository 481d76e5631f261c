"""Arguments and options that several commands share."""

import click

data = click.argument("data", type=click.Path(allow_dash=True, readable=False))
spec = click.argument("spec", type=click.Path(readable=False))
output = click.option(
    "-o",
    "--output",
    type=click.Path(allow_dash=True, readable=False),
    default="-",
    metavar="OUT",
    help="The file to write, in the format of its extension. The default is standard output.",
)
previous = click.option(
    "--previous",
    type=click.Path(readable=False),
    metavar="FILE",
    help="Last period's edited file, to be joined by id.",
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
