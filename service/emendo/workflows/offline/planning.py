"""Lay out the lookup tables of a model, with classes from a data file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from emendo.editing.spec.variables import declared_variables
from emendo.formats.listener import Listener
from emendo.formats.needs import Needs
from emendo.workflows.job import job_on
from emendo.workflows.offline.classing import classes_of
from emendo.workflows.offline.grids import Grid, items_by_classing
from emendo.workflows.offline.survey_solutions import MAX_ROWS
from emendo_client.errors import LimitExceeded
from emendo_client.v1.spec_pb2 import Spec


def planned_grids(
    spec: Spec, by: Sequence[str], bands: int, data: Any, previous: Any, listener: Listener
) -> list[Grid]:
    """Return a grid for each group of items. `data` needs only the variables of the classes."""
    variables = declared_variables(spec)
    groups = items_by_classing(spec, variables, by)
    names = list(dict.fromkeys(name for group in groups for name in group))
    needs = Needs.of_spec(spec)
    ids = needs.ids if previous is not None else ()
    with (
        job_on(data, replace(needs, columns=[*ids, *names], ids=ids), listener, previous) as job,
        job.placing_errors(),
    ):
        classes = classes_of(
            [variables[name] for name in names],
            job.tables() if job.source.needs.columns else (),
            bands,
        )
    grids = [Grid(items, {name: classes[name] for name in by}) for by, items in groups.items()]
    for grid in grids:
        if grid.rows > MAX_ROWS:
            sizes = ", ".join(f"{name} {len(each):,}" for name, each in grid.classes.items())
            raise LimitExceeded(
                f"The table for {grid.items[0]} would have {grid.rows:,} rows, and the "
                f"limit is {MAX_ROWS:,}. The numbers of classes are: {sizes}. Name fewer "
                "variables with --by, or lower --bands."
            )
    return grids
