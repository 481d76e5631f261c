"""Write edited working copies as the columns of `DetectOutliers`, `Impute` and the audit."""

import numpy as np

from emendo.editing.batch.original_answers import (
    answer_is_lost,
    chosen,
    constant,
    original_answers,
)
from emendo.editing.engine.household_values import answering_members
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import NOTES, REASONS, Result, reason_codes, scores_and_weights
from emendo.editing.engine.working_copy import Origin, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Ints, Marks
from emendo.records.states import State
from emendo.records.statuses import STATUSES
from emendo.records.table import Column, Table, Texts, as_texts, concatenate
from emendo.records.variables import UNSEEN
from emendo.rules.rule_set import Outcome
from emendo_client.columns import FAILED_RULES, Suffix

_NOTES = tuple(" ".join(names) for names in NOTES)
_WHY = (*REASONS, "missing", "blanked", "answer_unknown")


def detection_columns(model: Model, table: Table, work: WorkingCopy) -> Table:
    """`table` holds the working copy's records as they came, in the working copy's order."""
    schema, found = model.schema, work.found
    columns = id_columns(schema, table)
    flagged, reasons = found.flagged, reason_codes(work)
    scores, weights = scores_and_weights(work)
    # Elsewhere a probability is the score itself. The binomial rule has one beside its distance.
    probable = {j for plan in schema.plans if plan.detector.gives_probability for j in plan.targets}
    for j in schema.edited:
        name = schema.variables[j].name
        columns[Suffix.FLAG.of(name)] = flagged[:, j].astype(np.float64)
        columns[Suffix.SCORE.of(name)] = scores[:, j]
        columns[Suffix.WEIGHT.of(name)] = weights[:, j]
        if schema.types[j].is_quantity:
            columns[Suffix.EXPECTED.of(name)] = schema.types[j].write_column(found.expected[:, j])
        if j in probable:
            columns[Suffix.PROBABILITY.of(name)] = found.probability[:, j]
        columns[Suffix.REASON.of(name)] = Texts(REASONS, reasons[:, j])
        columns[Suffix.NOTE.of(name)] = Texts(_NOTES, found.notes[:, j].astype(np.int64))
    return Table(columns | _failed_rules(schema, work.outcomes))


def imputation_columns(model: Model, table: Table, work: WorkingCopy, result: Result) -> Table:
    schema = model.schema
    columns = id_columns(schema, table)
    # A value that the user marked as suspect must not come back in a rerun.
    restorable = result.replaced & (work.records.origins & Origin.SUSPECT.value == 0)
    for j in schema.edited:
        name = schema.variables[j].name
        columns[name] = _final(schema, table, work, result, j)
        columns[Suffix.STATUS.of(name)] = Texts(STATUSES, result.statuses[:, j])
        columns[Suffix.CHANGED.of(name)] = result.changed[:, j].astype(np.float64)
        if j in model.donated:
            columns[Suffix.DONOR.of(name)] = _donors(model, result.donors[:, j])
        if result.replaces_flagged or Suffix.REPORTED.of(name) in table:
            columns[Suffix.REPORTED.of(name)] = _originals(schema, table, work, j, restorable[:, j])
    return Table(columns | _failed_rules(schema, result.outcomes))


def audit_columns(model: Model, table: Table, work: WorkingCopy, result: Result) -> Table:
    """Return one row for each cell that is not the respondent's answer, by record and variable.

    The table may have been edited before, by emendo or by clerks.
    """
    schema, reasons = model.schema, reason_codes(work)
    methods = [f"{plan.method}, {plan.imputation}" for plan in schema.plans]
    methods = [*methods, *(plan.method for plan in schema.plans), "clerk"]
    methods = [*methods, "household donor", "rules"]
    parts, places = [], []
    for j in schema.edited:
        rows, old, new = _differences(schema, table, work, result, j)
        part, name = table.take(rows), schema.variables[j].name
        # HOUSEHOLD_DONOR and NO_STEP index the last two names.
        sources = work.sources[rows, j]
        sources += len(schema.plans) * ((sources >= 0) & (work.states[rows, j] == State.CORRECTED))
        sources[work.records.trusted[rows, j]] = methods.index("clerk")
        gap = np.isnan(schema.types[j].read_column(Table({name: old}))[0])
        why = np.where(work.records.answered[rows, j], reasons[rows, j], _WHY.index("blanked"))
        why[gap] = _WHY.index("missing")
        why[answer_is_lost(part, name)] = _WHY.index("answer_unknown")
        cells: dict[str, Column] = {
            "row": np.asarray(work.records.rows[rows] + 1, float),
            "variable": constant(name, len(rows)),
            "old": old,
            "new": new,
            "status": Texts(STATUSES, result.statuses[rows, j]),
            "reason": Texts(_WHY, why),
            "method": Texts(methods, sources % len(methods)),
            "note": Texts(_NOTES, work.found.notes[rows, j].astype(np.int64)),
            "donor": _donors(model, result.donors[rows, j]),
            "model": constant(model.reference, len(rows)),
        }
        parts.append(Table(beside_ids(schema, part, cells)))
        places.append(work.records.rows[rows])
    return concatenate(parts).take(np.argsort(np.concatenate(places), kind="stable"))


def _differences(
    schema: Schema, table: Table, work: WorkingCopy, result: Result, j: int
) -> tuple[Ints, Texts, Texts]:
    """Return the rows in which a variable is not as it was answered, its answers and its values."""
    name, kind = schema.variables[j].name, schema.types[j]
    kept = Suffix.REPORTED.of(name) in table
    # Only a column of originals can show that a clerk changed or blanked a cell in an earlier run.
    earlier = kept & (work.records.trusted[:, j] | ~work.records.answered[:, j])
    rows = np.flatnonzero(result.changed[:, j] | earlier)
    part = table.take(rows)
    old, new = original_answers(part, name), as_texts(_final(schema, table, work, result, j)[rows])
    before, after = kind.read_column(Table({name: old}))[0], result.values[rows, j]
    same = (before == after) & (kind.is_quantity | (after > UNSEEN))
    same |= np.array(old.cells(), object) == np.array(new.cells(), object)
    return rows[~same], old[~same], new[~same]


def id_columns(schema: Schema, table: Table) -> dict[str, Column]:
    return {name: table[name] for name in schema.id_columns}


def beside_ids(schema: Schema, table: Table, cells: dict[str, Column]) -> dict[str, Column]:
    """Put the ids before a list's own columns. An id that shares a name with one gets a suffix."""
    ids = id_columns(schema, table)
    return {f"{name}_id" if name in cells else name: ids[name] for name in ids} | cells


def _final(schema: Schema, table: Table, work: WorkingCopy, result: Result, j: int) -> Column:
    """A code that the model does not know, or a missing code, is echoed as it came."""
    values, changed = result.values[:, j], result.changed[:, j]
    column, name = schema.types[j].write_column(values), schema.variables[j].name
    if not isinstance(column, Texts) or name not in table:
        return column
    echoed = chosen(changed, column, as_texts(table[name]))
    unknown = changed & (values == UNSEEN if schema.variables[j].choices else values <= UNSEEN)
    if Suffix.REPORTED.of(name) in table:
        echoed = chosen(unknown, as_texts(table[Suffix.REPORTED.of(name)]), echoed)
    if j in schema.shared and unknown.any():
        theirs = echoed.indices[answering_members(schema, work.records, j)]
        echoed = Texts(echoed.values, np.where(unknown, theirs, echoed.indices))
    return echoed


def _originals(schema: Schema, table: Table, work: WorkingCopy, j: int, replaced: Bools) -> Column:
    """Return what the respondent said where it was replaced, now or earlier by a clerk."""
    name, records = schema.variables[j].name, work.records
    originals = constant("", len(table))
    if name in table and len(rows := np.flatnonzero(replaced)):
        texts, indices = as_texts(table[name][rows]), np.zeros(len(table), np.int64)
        indices[rows] = np.arange(1, len(rows) + 1)
        originals = Texts(["", *texts.cells()], indices)
    if Suffix.REPORTED.of(name) not in table:
        return originals
    earlier = replaced & (records.origins[:, j] & Origin.CORRECTED.value > 0)
    earlier |= records.trusted[:, j] | ~records.answered[:, j]
    return chosen(earlier, as_texts(table[Suffix.REPORTED.of(name)]), originals)


def _donors(model: Model, donors: Ints) -> Texts:
    rows, indices = np.unique(donors, return_inverse=True)
    return Texts([model.donor_ids[row] for row in rows.tolist()], indices)


def _failed_rules(schema: Schema, outcomes: Marks) -> dict[str, Column]:
    if not len(schema.rules):
        return {}
    failed = outcomes == Outcome.FAIL.value
    rows = np.flatnonzero(failed.any(axis=1))
    patterns, inverse = np.unique(failed[rows], axis=0, return_inverse=True)
    names = np.array(schema.rules.names, object)
    indices = np.zeros(len(outcomes), np.int64)
    indices[rows] = inverse.ravel() + 1
    return {FAILED_RULES: Texts(["", *("; ".join(names[p]) for p in patterns)], indices)}
