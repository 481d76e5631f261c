"""Write a model's plausible ranges as lookup tables, with the instructions for using them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import fspath
from pathlib import Path
from typing import Any

import numpy as np

from emendo.formats import opening
from emendo.formats.listener import Listener
from emendo.formats.outputs import Outputs
from emendo.formats.plain_text import counted
from emendo.methods.arrays import Floats
from emendo.workflows.file import FilePath, path_of
from emendo.workflows.offline import odk, survey_solutions
from emendo.workflows.offline.checked_form import CheckedForm
from emendo.workflows.offline.grids import Grid, ranges_of
from emendo.workflows.offline.key import key_table
from emendo.workflows.offline.planning import planned_grids
from emendo.workflows.outcomes import DONE, InvalidOptions, Outcome
from emendo.workflows.tables import numbered
from emendo_client import Client, pinned
from emendo_client.errors import InvalidRequest
from emendo_client.v1.model_pb2 import ModelInfo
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
    form: FilePath | None = None,
) -> Outcome:
    """Write a model's plausible ranges by class, for tablets with no connection.

    `table`, such as the sample frame, gives the codes and the size bands. With `form`, an XLSForm,
    `output` is a copy of it with soft checks, and ranges.csv is written beside that. Otherwise it
    is a lookup table for Survey Solutions, and the result's `summary` has the expressions for it.
    """
    if not 2 <= bands <= 500:
        raise InvalidOptions("--bands must be from 2 to 500.")
    if form is not None and key is not None:
        raise InvalidOptions("--key is for Survey Solutions, so it cannot go with --form.")
    if form is not None and not fspath(output).lower().endswith(".xlsx"):
        raise InvalidOptions("With --form, -o must name an .xlsx file.")
    if (key_file := path_of(key)) is not None:
        opening.check_writable(key_file)
    info = client.get_model(model)
    grids = planned_grids(info.spec, by, bands, table, previous, listener)
    writer = _Writer(client, listener, info, [path_of(each) for each in (table, previous, form)])
    if form is None:
        lines = writer.for_survey_solutions(grids, fspath(output), key_file)
    else:
        lines = writer.for_odk(grids, fspath(output), CheckedForm(fspath(form)))
    listener.progress(DONE, 1)
    summary = "\n\n".join([f"Wrote the ranges of {pinned(info)}.", *lines])
    return Outcome(summary=summary, notices=writer.notices)


@dataclass
class _Writer:
    """Each method writes the files for one system, and returns the instructions for them."""

    client: Client
    listener: Listener
    info: ModelInfo
    inputs: list[str | None]
    notices: list[str] = field(default_factory=list)

    def for_survey_solutions(self, whole: list[Grid], output: str, key: str | None) -> list[str]:
        most = survey_solutions.MAX_ITEMS
        grids = [
            Grid(grid.items[first : first + most], grid.classes)
            for grid in whole
            for first in range(0, len(grid.items), most)
        ]
        if len(grids) > 1 and output == "-":
            raise InvalidOptions(f"The model needs {len(grids)} tables, so -o must name a file.")
        files, lines = numbered(output, len(grids)), list[str]()
        tables = {f"ranges{n if n > 1 else ''}": grid for n, grid in enumerate(grids, 1)}
        with Outputs(*files, key, spared=self.inputs) as outputs:
            for file, (name, grid) in zip(files, tables.items(), strict=True):
                self.notices += survey_solutions.renaming_notices(grid)
                text = survey_solutions.table_text(grid.items, self._ranges(grid, file))
                outputs[file].write_bytes(text.encode())
                lines += _instructions(file, name, grid, self.info.spec)
            if key is not None:
                opening.write(key_table(key, tables), outputs[key])
        return lines

    def for_odk(self, whole: list[Grid], output: str, form: CheckedForm) -> list[str]:
        grids = [Grid(list(filter(form.asks, grid.items)), grid.classes) for grid in whole]
        if absent := [item for grid in whole for item in grid.items if not form.asks(item)]:
            self.notices.append(f"The form asks for no number named {', '.join(absent)}.")
        for grid in grids:
            form.require_classes(grid)
        attached = str(Path(output).with_name(f"{odk.TABLE}.csv"))
        with Outputs(output, attached, spared=self.inputs) as outputs:
            found = [(grid, self._ranges(grid, attached)) for grid in grids if grid.items]
            checked = {
                item: grid
                for grid, limits in found
                for k, item in enumerate(grid.items)
                if np.isfinite(limits[:, k]).any()
            }
            if not checked:
                raise InvalidRequest(
                    "The model has a range for none of the form's questions. Only a number has "
                    "one, once `emendo describe` shows its check as active."
                )
            outputs[output].write_bytes(form.with_checks(checked, self.info.spec))
            outputs[attached].write_bytes(odk.table_text(found).encode())
        checks = counted(len(checked), "soft check")
        return [f"{output} has {checks}. Upload it, and attach {attached} under that name."]

    def _ranges(self, grid: Grid, file: str) -> Floats:
        show = partial(self.listener.progress, f"Writing {file}")
        found = ranges_of(grid, self.client, pinned(self.info), show)
        if open_ended := [item for k, item in enumerate(grid.items) if np.isinf(found[:, k]).all()]:
            self.notices.append(
                f"The model gives {', '.join(open_ended)} no range in any of these classes."
            )
        return found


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
    conditions = survey_solutions.validations(table, grid.items, spec)
    for item, condition in zip(grid.items, conditions, strict=True):
        yield f"Warn on {item} unless:\n    {condition}"
