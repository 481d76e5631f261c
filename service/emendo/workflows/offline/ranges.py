"""Write a model's plausible ranges as lookup tables, with the instructions for using them."""

from collections.abc import Iterator, Sequence
from functools import partial
from os import fspath
from typing import Any

import numpy as np

from emendo.formats import opening
from emendo.formats.listener import Listener
from emendo.formats.outputs import Outputs
from emendo.formats.plain_text import counted
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.offline import survey_solutions
from emendo.workflows.offline.grids import Grid, checking_steps, ranges_of
from emendo.workflows.offline.key import key_table
from emendo.workflows.offline.planning import planned_grids
from emendo.workflows.outcomes import DONE, InvalidOptions, Outcome
from emendo.workflows.tables import numbered
from emendo_client import Client, pinned
from emendo_client.v1.spec_pb2 import Spec


def ranges(
    client: Client,
    listener: Listener,
    model: str,
    table: Any,
    *,
    output: FilePath,
    key: FilePath | None = None,
    by: Sequence[str] = (),
    bands: int = 30,
    previous: Any = None,
) -> Outcome:
    """Write a model's plausible ranges by class, as lookup tables for Survey Solutions.

    `table`, such as the sample frame, gives the codes and the size bands. The result's `summary`
    has the expressions to paste into the questionnaire.
    """
    if not 2 <= bands <= 500:
        raise InvalidOptions("--bands must be from 2 to 500.")
    if (key_file := path_of(key)) is not None:
        opening.check_writable(key_file)
    info = client.get_model(model)
    grids = planned_grids(info.spec, by, bands, table, previous, listener)
    if len(grids) > 1 and output == "-":
        raise InvalidOptions(f"The model needs {len(grids)} tables, so -o must name a file.")
    files = numbered(fspath(output), len(grids))
    tables = {f"ranges{n if n > 1 else ''}": grid for n, grid in enumerate(grids, 1)}
    lines, notices = [f"Wrote the ranges of {pinned(info)}."], list[str]()
    with Outputs(*files, key_file, spared=map(path_of, (table, previous))) as outputs:
        for file, (name, grid) in zip(files, tables.items(), strict=True):
            show = partial(listener.progress, f"Writing {file}")
            found = ranges_of(grid, client, pinned(info), show)
            outputs[file].write_bytes(survey_solutions.table_text(grid.items, found).encode())
            lines += _instructions(file, name, grid, info.spec)
            notices += survey_solutions.renaming_notices(grid)
            notices += (
                f"The model gives {item} no range in any of these classes."
                for k, item in enumerate(grid.items)
                if np.isinf(found[:, k]).all()
            )
        if key_file is not None:
            opening.write(key_table(key_file, tables), outputs[key_file])
        listener.progress(DONE, 1)
    return Outcome(summary="\n\n".join(lines), notices=notices)


def _instructions(file: str, table: str, grid: Grid, spec: Spec) -> Iterator[str]:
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
