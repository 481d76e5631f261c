"""`emendo ranges`"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import reading_options
from emendo.formats.plain_text import counted
from emendo.formats.reading import Reading

if TYPE_CHECKING:
    from emendo.workflows.offline.grids import Grid
    from emendo_client.v1.spec_pb2 import Spec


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
def ranges(
    model: str,
    data: str,
    output: str,
    key: str | None,
    by: tuple[str, ...],
    bands: int,
    previous: str | None,
    reading: Reading,
) -> None:
    """Write MODEL's plausible ranges by class, as lookup tables for Survey Solutions.

    DATA, such as the sample frame, gives the codes and the size bands. The expressions to paste
    into the questionnaire are printed.
    """
    import numpy as np

    from emendo.cli.connection import open_client
    from emendo.formats import opening
    from emendo.formats.outputs import Outputs
    from emendo.workflows.offline import survey_solutions
    from emendo.workflows.offline.grids import ranges_of
    from emendo.workflows.offline.key import key_table
    from emendo.workflows.offline.planning import planned_grids
    from emendo_client import pinned

    if key is not None:
        opening.check_writable(key)
    with open_client() as client:
        info = client.get_model(model)
        grids = planned_grids(info.spec, by, bands, data, reading, previous)
        files = _numbered(output, len(grids))
        tables = {f"ranges{n if n > 1 else ''}": grid for n, grid in enumerate(grids, 1)}
        notices: list[str] = []
        with Outputs(*files, key, spared=(data, previous)) as outputs, terminal.progress() as show:
            for file, grid in zip(files, grids, strict=True):
                found = ranges_of(grid, client, pinned(info), partial(show, f"Writing {file}"))
                outputs[file].write_bytes(survey_solutions.table_text(grid.items, found).encode())
                notices += survey_solutions.renaming_notices(grid)
                notices += (
                    f"The model gives {item} no range in any of these classes."
                    for k, item in enumerate(grid.items)
                    if np.isinf(found[:, k]).all()
                )
            if key is not None:
                opening.write(key_table(key, tables), outputs[key])
    lines = [f"Wrote the ranges of {pinned(info)}."]
    for file, (table, grid) in zip(files, tables.items(), strict=True):
        lines += _instructions(file, table, grid, info.spec)
    terminal.notify(notices)
    terminal.report(outputs, "\n\n".join(lines))


def _numbered(output: str, count: int) -> list[str]:
    if count > 1 and output == "-":
        raise click.UsageError(f"The model needs {count} tables, so -o must name a file.")
    stem = output.removesuffix(suffix := Path(output).suffix)
    return [output, *(f"{stem}-{number}{suffix}" for number in range(2, count + 1))]


def _instructions(file: str, table: str, grid: "Grid", spec: "Spec") -> Iterator[str]:
    from emendo.workflows.offline import survey_solutions
    from emendo.workflows.offline.grids import checking_steps

    yield f"Upload {file} ({counted(grid.rows, 'row')}) as the lookup table {table}."
    row = survey_solutions.row_expression(grid, spec.variables)
    if len(row) <= survey_solutions.MAX_EXPRESSION:
        yield f"Add the long integer variable {table}_row:\n    {row}"
    else:
        yield (
            f"Preload the hidden integer question {table}_row, using --key. An expression for it "
            "would be too long for Survey Solutions."
        )
    # Where zeros are modelled apart, a range is that of the other values.
    apart = [any(s.zeros != "pooled" for s in checking_steps(spec, item)) for item in grid.items]
    items = {item: spec.variables[item] for item in grid.items}
    conditions = survey_solutions.validations(table, items, apart)
    for item, condition in zip(grid.items, conditions, strict=True):
        yield f"Warn on {item} unless:\n    {condition}"
