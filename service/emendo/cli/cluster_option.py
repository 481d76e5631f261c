"""The `--cluster` option, and the options that cannot go with it."""

import click


def _address(text: str) -> str:
    if not text.strip():  # Dask would start a cluster of its own.
        raise ValueError("it must be a scheduler's address, such as tcp://scheduler:8786.")
    return text.strip()


cluster_option = click.option(
    "--cluster",
    type=_address,
    metavar="ADDRESS",
    help="Work on this Dask scheduler's cluster. DATA and OUT are then folders of Parquet files.",
)


def refuse_on_cluster(**options: object) -> None:
    for name in (name for name, value in options.items() if value):
        raise click.UsageError(
            f"--{name} needs the whole table in one process, so it cannot go with --cluster."
        )
