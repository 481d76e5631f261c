"""`emendo serve`. Its flags are the fields of the server's settings."""

import dataclasses
import os
import typing
from pathlib import Path
from typing import Any

import click

from emendo.server.settings import Settings


def _option(setting: dataclasses.Field[Any]) -> click.Option:
    kind = next(iter(typing.get_args(setting.type)), setting.type)
    bounds = setting.metadata.get("min"), setting.metadata.get("max")
    types: dict[object, Any] = {
        int: click.IntRange(*bounds),
        float: click.FloatRange(*bounds),
        Path: click.Path(dir_okay=False, path_type=Path),
    }
    choices = setting.metadata.get("choices")
    repeated = setting.default == ()
    return click.Option(
        [f"--{setting.name.replace('_', '-')}"],
        type=click.Choice(choices) if choices else types.get(kind, kind),
        default=setting.default,
        is_flag=kind is bool,
        multiple=repeated,
        envvar=f"EMENDO_{setting.name.upper()}",
        show_default=setting.default not in (None, ()),
        metavar="N" if kind in (int, float) else None,
        help=setting.metadata["help"] + (" May be repeated." if repeated else ""),
    )


@click.command(params=[_option(setting) for setting in dataclasses.fields(Settings)])
def serve(**options: Any) -> None:
    """Serve the API over gRPC and, on request, as JSON over HTTP.

    Each flag can also be set in the environment: --max-rows as EMENDO_MAX_ROWS, and so on.
    """
    # The server starts processes but never forks itself, so gRPC need not prepare for that.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # Its own log lines are not JSON.
    from emendo.server.launch import launch

    launch(Settings(**options))
