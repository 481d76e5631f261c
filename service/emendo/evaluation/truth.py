"""The true values of a model's variables, row for row with the records that are edited."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from emendo.editing.engine.model import Model
from emendo.evaluation.categories import Pairs
from emendo.methods.arrays import Bools, Floats, Ints
from emendo.records.codes import in_natural_order
from emendo.records.ids import hash_ids, id_texts, refuse_repeated_ids, shown
from emendo.records.table import Table, as_texts
from emendo.records.variables import UNSEEN, Variable
from emendo_client.errors import EmendoError, InvalidTable


@dataclass(frozen=True)
class TrueColumn:
    """A category's `variable` has the model's levels, and then any that only the truth has."""

    variable: Variable
    values: Floats  # NaN where the truth is unknown

    @classmethod
    def read(cls, table: Table, variable: Variable) -> "TrueColumn":
        if variable.type.has_levels:
            values = variable.type.read_column(table)[0]
            rows = np.flatnonzero(values <= UNSEEN)
            if variable.choices:  # One combination has many spellings, and one is enough.
                rows = rows[values[rows] < UNSEEN]
                rows = rows[np.unique(values[rows], return_index=True)[1]]
            others = in_natural_order(as_texts(table[variable.name][rows]).cells())
            variable = replace(variable, levels=variable.levels + others)
        return cls(variable, variable.type.read_column(table)[0])

    def take(self, rows: Ints) -> "TrueColumn":
        return TrueColumn(self.variable, self.values[rows])

    def aligned(self, model: Model, cells: Floats) -> Floats:
        """Return this variable's column of a model's `cells`, with codes numbered as here."""
        j = model.schema.positions[self.variable.name]
        if not self.variable.type.has_levels:
            return cells[:, j]
        positions = {code: k for k, code in enumerate(self.variable.levels)}
        own = [positions.get(code, UNSEEN) for code in model.schema.variables[j].levels]
        known = cells[:, j] >= 0
        values = cells[:, j].copy()
        values[known] = np.array(own)[values[known].astype(np.int64)]
        return values

    def pairs(self, final: Floats, gaps: Bools) -> Pairs:
        """Return the imputed and the true code of each gap that has both."""
        both = gaps & (final >= 0) & (self.values >= 0)
        return Pairs(final[both].astype(np.int64), self.values[both].astype(np.int64))


def true_rows(model: Model, table: Table, truth: Table) -> Ints:
    """Return each record's row in the true file, which may hold more records."""
    columns = model.schema.id_columns
    if not columns:
        if len(truth) != len(table):
            raise InvalidTable(
                f"The true file has {len(truth):,} records and the other {len(table):,}. Give the "
                "spec an id, so that they can be joined.",
                "truth",
            )
        return np.arange(len(table))
    with errors_of_truth():
        ids = id_texts(truth, columns)
        refuse_repeated_ids(hash_ids(ids), columns, lambda: [truth])
    rows = {text: row for row, text in enumerate(ids)}
    wanted = id_texts(table, columns)
    found = np.array([rows.get(text, -1) for text in wanted])
    for row in np.flatnonzero(found < 0)[:1]:
        problem = f'the true file has no record with the id "{shown(wanted[row])[:60]}".'
        raise InvalidTable.with_rows(
            row + 1, f", {', '.join(columns)}: {problem}", field=columns[0]
        )
    return found


@contextmanager
def errors_of_truth() -> Iterator[None]:
    """Mark any error of the block as one of the true file."""
    try:
        yield
    except EmendoError as error:
        error.location.table = "truth"
        raise error.prefixed("The true file: ") from None
