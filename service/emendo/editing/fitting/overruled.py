"""The answers that clerks changed or blanked, from which a fit learns what errors look like."""

import numpy as np

from emendo.editing.engine.working_copy import Origin, Records
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Floats
from emendo.records.states import State
from emendo.records.table import Table
from emendo_client.columns import Suffix


def overruled_answers(schema: Schema, table: Table, records: Records) -> Floats:
    """Return the table's rows by variables. Other cells are NaN, and so are all but numbers."""
    answers = np.broadcast_to(np.nan, records.values.shape)  # takes no memory
    blanked = (records.origins & Origin.REMADE.value > 0) & ~records.answered
    decided = blanked | (records.states == State.MANUAL.value)
    for j in schema.edited:
        column = Suffix.REPORTED.of(schema.variables[j].name)
        if column in table and schema.types[j].is_summable and decided[:, j].any():
            said = schema.types[j].read_column(table, column)[0][records.rows]
            wrong = decided[:, j] & (said != records.values[:, j]) & ~np.isnan(said)
            answers = answers if answers.flags.writeable else answers.copy()
            answers[records.rows[wrong], j] = said[wrong]
    return answers
