"""Decode a table into records: values, states, incoming statuses, weights and keys."""

from dataclasses import replace
from functools import partial

import numpy as np

from emendo.editing.engine.working_copy import Origin, Records
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, Keys, Marks
from emendo.methods.compiled import Stage, kernel
from emendo.methods.draws import mix
from emendo.records.hierarchy import WiderClass
from emendo.records.ids import id_keys, id_texts
from emendo.records.numbers import design_weights
from emendo.records.states import State
from emendo.records.statuses import Status, not_a_status, status_code
from emendo.records.table import Table, Texts, as_texts
from emendo.records.variables import UNSEEN
from emendo_client.columns import Suffix

_INVALID = Origin.INVALID.value


def read_records(schema: Schema, table: Table, rows: Ints | None = None) -> Records:
    """Decode a table. `rows` are the positions in the file, if they are not consecutive."""
    schema.require_columns(table)
    shape = (len(table), len(schema.variables))
    values, states = np.full(shape, np.nan), np.full(shape, State.MISSING, np.uint8)
    origins = np.zeros(shape, np.uint8)
    for j, variable in enumerate(schema.variables):
        if variable.name in table and not variable.wider_than:
            values[:, j], states[:, j], origins[:, j] = _read_variable(schema, table, j)
    marking_invalid(schema, values, states, origins)()
    if rows is None:
        rows = np.arange(table.first_row, table.first_row + len(table))
    weight = schema.spec.weight
    weights = design_weights(table, weight) if weight else np.ones(len(table))
    columns = schema.id_columns
    keys = id_keys(table, columns) if columns else row_keys(rows)
    return Records(values, states, origins, weights, keys, rows)


def _read_variable(schema: Schema, table: Table, j: int) -> tuple[Floats, Marks, Marks]:
    name = schema.variables[j].name
    values, states = schema.types[j].read_column(table)
    if Suffix.STATUS.of(name) not in table or Suffix.STATUS.of(name) not in schema.status_columns:
        return values, states, np.zeros(len(table), np.uint8)
    statuses = _read_statuses(table, Suffix.STATUS.of(name))
    originals = np.full(len(table), np.nan)
    if schema.changeable[j] and Suffix.REPORTED.of(name) in table:
        originals, _ = schema.types[j].read_column(table, Suffix.REPORTED.of(name))
    origins = apply_statuses(values, states, statuses, originals, schema, j)
    return values, states, origins


def _read_statuses(table: Table, name: str) -> Ints:
    texts = as_texts(table[name]).distinct()
    codes = []
    for index, text in enumerate(texts.values):
        if (code := status_code(text)) is None:
            raise table.invalid(int(np.argmax(texts.indices == index)), name, not_a_status(text))
        codes.append(code)
    return np.array(codes, np.int64)[texts.indices]


def apply_statuses(
    values: Floats, states: Marks, statuses: Ints, originals: Floats, schema: Schema, j: int
) -> Marks:
    """Apply variable j's incoming statuses to its cells, in place. Return their origins.

    A value that emendo made is dropped, and a correction is replaced by the original if the file
    kept that. A rerun therefore starts from what respondents said.
    """
    has = {status: statuses == status.code for status in Status}
    present = states == State.REPORTED
    made = has[Status.IMPUTED] | has[Status.DEDUCED] | has[Status.CORRECTED]
    origins = np.zeros(len(values), np.uint8)
    states[present & has[Status.CONFIRMED]] = State.CONFIRMED
    states[present & has[Status.MANUAL]] = State.MANUAL
    # `applicable_if` decides again, since an imputed value may have closed the question last time.
    if not (schema.changeable[j] and j in schema.skips.conditions):
        states[~present & has[Status.NOT_APPLICABLE]] = State.NOT_APPLICABLE
    origins[present & has[Status.SUSPECT]] = Origin.SUSPECT
    if not schema.changeable[j]:
        # A value that was held last period is still in doubt, so it counts as no answer.
        states[present & (made | has[Status.HELD])] = State.IMPUTED
        return origins
    values[made], states[made], origins[made] = np.nan, State.MISSING, Origin.REMADE
    corrected = has[Status.CORRECTED] | (
        ~present & has[Status.NOT_APPLICABLE] & ~np.isnan(originals)
    )
    origins[corrected] = Origin.REMADE | Origin.CORRECTED
    restored = corrected & ~np.isnan(originals)
    values[restored], states[restored] = originals[restored], State.REPORTED
    return origins


def marking_invalid(schema: Schema, values: Floats, states: Marks, origins: Marks) -> Stage:
    """Return a function that marks reported values outside their bounds or code list.

    It also fills the wider classes of hierarchical codes, which are never read themselves.
    """
    limits = (schema.minimum, schema.maximum, schema.closed)
    mark = partial(_mark_invalid, values, states, origins, *limits)
    if not (classes := WiderClass.all_of(schema.variables)):
        return mark

    def mark_and_fill() -> None:
        mark()
        for wider in classes:
            wider.fill(values, states)
            origins[:, wider.position] = 0

    return mark_and_fill


@kernel
def _mark_invalid(
    values: Floats, states: Marks, origins: Marks, minimum: Floats, maximum: Floats, closed: Bools
) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            value = values[i, j]
            outside = value < minimum[j] or value > maximum[j] or (closed[j] and value == UNSEEN)
            if outside and states[i, j] == State.REPORTED.value:
                origins[i, j] |= _INVALID


@kernel
def row_keys(rows: Ints) -> Keys:
    """Hash the row numbers, to seed each record's random draws in a file that has no ids."""
    keys = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        keys[i] = mix(np.uint64(rows[i]))
    return keys


def by_household(schema: Schema, table: Table) -> tuple[Ints, Ints]:
    """Return the order that makes households adjacent, and where each then starts.

    Households keep the order of their first members, and members keep theirs.
    """
    households = Texts.of(id_texts(table, [schema.spec.group])).distinct().indices
    starts = np.concatenate([[0], np.cumsum(np.bincount(households))])
    return np.argsort(households, kind="stable"), starts


def read_households(schema: Schema, table: Table, rows: Ints | None = None) -> tuple[Records, Ints]:
    """Decode a table with its households adjacent. Also return each record's row in the table."""
    records = read_records(schema, table, rows)
    if not schema.grouped or not len(table):
        return records, np.arange(len(table))
    order, starts = by_household(schema, table)
    return replace(records.take(order), groups=starts), order
