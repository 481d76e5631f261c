"""Write edited sheets as the columns of `DetectOutliers`, `Impute` and the audit."""

import numpy as np

from emendo.editing.intake import STATUSES
from emendo.editing.model import Model
from emendo.editing.results import NOTES, REASONS, Result, reason_codes, scores_and_weights
from emendo.editing.schema import Schema
from emendo.editing.sheet import Origin, Sheet
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records.states import State
from emendo.records.table import Column, Table, Texts, as_texts, concatenate
from emendo.records.variables import UNSEEN
from emendo.rules.rule_set import Outcome

_NOTES = tuple(" ".join(names) for names in NOTES)


def detection_columns(model: Model, table: Table, sheet: Sheet) -> Table:
    """`table` holds the sheet's records as they came, in the sheet's order."""
    schema, found = model.schema, sheet.found
    columns = id_columns(schema, table)
    flagged, reasons, (scores, weights) = (
        found.flagged,
        reason_codes(sheet),
        scores_and_weights(sheet),
    )
    # Elsewhere a probability is the score itself. The binomial rule has one beside its distance.
    searched = {j for plan in schema.plans if plan.method == "forward_search" for j in plan.targets}
    for j in schema.edited:
        name = schema.variables[j].name
        columns[f"{name}_flag"] = flagged[:, j].astype(np.float64)
        columns[f"{name}_score"] = scores[:, j]
        columns[f"{name}_weight"] = weights[:, j]
        if schema.variables[j].is_numeric:
            columns[f"{name}_expected"] = found.expected[:, j]
        if j in searched:
            columns[f"{name}_probability"] = found.probability[:, j]
        columns[f"{name}_reason"] = Texts(REASONS, reasons[:, j])
        columns[f"{name}_note"] = Texts(_NOTES, found.notes[:, j].astype(np.int64))
    return Table(columns | _failed_rules(schema, sheet.outcomes))


def imputation_columns(model: Model, table: Table, sheet: Sheet, result: Result) -> Table:
    schema = model.schema
    columns = id_columns(schema, table)
    # A value that the user marked as suspect must not come back in a rerun.
    restorable = result.replaced & (sheet.records.origins & Origin.SUSPECT.value == 0)
    for j in schema.edited:
        name = schema.variables[j].name
        columns[name] = _final(schema, table, j, result.values[:, j], result.changed[:, j])
        columns[f"{name}_status"] = Texts(STATUSES, result.statuses[:, j])
        columns[f"{name}_changed"] = result.changed[:, j].astype(np.float64)
        if j in model.donated:
            columns[f"{name}_donor"] = _donors(model, result.donors[:, j])
        if result.replaces_flagged or f"{name}_reported" in table:
            columns[f"{name}_reported"] = _originals(schema, table, sheet, j, restorable[:, j])
    return Table(columns | _failed_rules(schema, result.outcomes))


def audit_columns(model: Model, table: Table, sheet: Sheet, result: Result) -> Table:
    """Return one row for each changed cell, by record and then by variable."""
    schema, reasons = model.schema, reason_codes(sheet)
    methods = [f"{plan.method}, {plan.imputation}" for plan in schema.plans]
    methods = [*methods, *(plan.method for plan in schema.plans), "household donor", "rules"]
    parts = []
    for j in schema.edited:
        rows = np.flatnonzero(result.changed[:, j])
        part, name = table.take(rows), schema.variables[j].name
        # HOUSEHOLD_DONOR and NO_STEP index the last two names.
        sources = sheet.sources[rows, j]
        sources += len(schema.plans) * ((sources >= 0) & (sheet.states[rows, j] == State.CORRECTED))
        gap = ~sheet.records.answered[rows, j]
        cells: dict[str, Column] = {
            "row": np.asarray(sheet.records.rows[rows] + 1, float),
            "variable": _constant(name, len(rows)),
            "old": as_texts(part[name]) if name in part else _constant("", len(rows)),
            "new": as_texts(decoded(schema, j, result.values[rows, j])),
            "status": Texts(STATUSES, result.statuses[rows, j]),
            "reason": Texts((*REASONS, "missing"), np.where(gap, len(REASONS), reasons[rows, j])),
            "method": Texts(methods, sources % len(methods)),
            "note": Texts(_NOTES, sheet.found.notes[rows, j].astype(np.int64)),
            "donor": _donors(model, result.donors[rows, j]),
            "model": _constant(model.reference, len(rows)),
        }
        parts.append(Table(beside_ids(schema, part, cells)))
    audit = concatenate(parts)
    rows_of = np.concatenate([sheet.records.rows[result.changed[:, j]] for j in schema.edited])
    return audit.take(np.argsort(rows_of, kind="stable"))


def id_columns(schema: Schema, table: Table) -> dict[str, Column]:
    return {name: table[name] for name in schema.id_columns}


def beside_ids(schema: Schema, table: Table, cells: dict[str, Column]) -> dict[str, Column]:
    """Put the ids before a list's own columns. An id that shares a name with one gets a suffix."""
    ids = id_columns(schema, table)
    return {f"{name}_id" if name in cells else name: ids[name] for name in ids} | cells


def decoded(schema: Schema, j: int, values: Floats) -> Column:
    """Return a variable's values as a column: numbers, or a category's codes."""
    variable = schema.variables[j]
    if variable.is_numeric:
        return values
    return Texts(("", *variable.levels), np.where(values >= 0, values + 1, 0).astype(np.int64))


def _final(schema: Schema, table: Table, j: int, values: Floats, changed: Bools) -> Column:
    """A code that the model does not know, or a missing code, is echoed as it came."""
    column, name = decoded(schema, j, values), schema.variables[j].name
    if not isinstance(column, Texts) or name not in table:
        return column
    echoed = _choose(changed, column, as_texts(table[name]))
    if f"{name}_reported" in table:
        return _choose(changed & (values == UNSEEN), as_texts(table[f"{name}_reported"]), echoed)
    return echoed


def _originals(schema: Schema, table: Table, sheet: Sheet, j: int, replaced: Bools) -> Column:
    """Return what the respondent said where it was replaced, now or earlier by a clerk."""
    name, records = schema.variables[j].name, sheet.records
    originals = _constant("", len(table))
    if name in table:
        rows = np.flatnonzero(replaced)
        cells = as_texts(table[name][rows]).cells()
        originals = Texts(["", *cells], np.where(replaced, np.cumsum(replaced), 0))
    if f"{name}_reported" not in table:
        return originals
    earlier = replaced & (records.origins[:, j] & Origin.CORRECTED.value > 0)
    return _choose(earlier | records.trusted[:, j], as_texts(table[f"{name}_reported"]), originals)


def _choose(first_where: Bools, first: Texts, second: Texts) -> Texts:
    indices = np.where(first_where, first.indices, second.indices + len(first.values))
    return Texts([*first.values, *second.values], indices).distinct()


def _constant(text: str, rows: int) -> Texts:
    return Texts([text], np.zeros(rows, np.int64))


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
    return {"failed_rules": Texts(["", *("; ".join(names[p]) for p in patterns)], indices)}
