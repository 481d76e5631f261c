"""Keep derived variables consistent with their terms.

A reported value of one stands if it agrees with the terms. If it does not, it is flagged, unless a
term is a gap or an imputation: then it is the imputation that must change.
"""

from collections.abc import Iterable

import numpy as np

from emendo.editing.engine.household_values import for_all_members
from emendo.editing.engine.working_copy import NO_STEP, WorkingCopy
from emendo.editing.spec.derived import Formula, significant
from emendo.editing.spec.schema import Schema
from emendo.editing.spec.skips import Skips
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records.states import State
from emendo.rules import formulas as f
from emendo.rules.expressions import Basis
from emendo.steps.findings import Note, Verdict

_ITERATIONS, _SOLVED = 30, 1e-11
_BY_INPUT = (Verdict.INVALID, Verdict.SUSPECT)


def derive(skips: Skips, formula: Formula, work: WorkingCopy) -> None:
    """Set a derived variable and its flag from the present terms, whatever they were before."""
    j, groups, verdicts = formula.position, work.records.groups, work.found.verdict
    found = formula.compute(work.values, work.states, groups)
    values, states = formula.cells(found)
    new = np.where(np.isnan(values), Verdict.UNCHECKED.value, Verdict.ORDINARY.value)
    given, given_states = (cells[:, j] for cells in work.given)
    marked = np.isin(verdicts[:, j], _BY_INPUT)
    said = (given_states <= State.MANUAL.value) & ~_dropped(work, j)
    if said.any():
        answers = np.where(said, given, np.nan)
        agrees = formula.agrees(answers, found, work.values, work.states, groups)
        wrong = said & ~agrees & (given_states == State.REPORTED.value)
        unsure = (found.basis & Basis.IMPUTED.value > 0) | (np.isnan(found.values) & ~found.skipped)
        if (wrong & unsure).any():
            wrong &= ~unsure | _agreed_as_received(skips, formula, answers, work)
        stands = said & ~wrong
        values[stands], states[stands] = given[stands], given_states[stands]
        new[stands] = np.where(agrees, Verdict.ORDINARY.value, Verdict.UNCHECKED.value)[stands]
        wrong &= work.records.states[:, j] <= State.MANUAL.value
        new[wrong] = np.where(found.skipped, Verdict.SHOULD_BE_SKIPPED, Verdict.FAILED_RULE)[wrong]
    rows = np.flatnonzero(~work.unresolved[:, j])
    work.values[rows, j], work.states[rows, j] = values[rows], states[rows]
    work.sources[rows, j], work.found.expected[rows, j] = NO_STEP, found.values[rows]
    verdicts[rows, j] = np.where(marked, verdicts[:, j], new)[rows]


def _dropped(work: WorkingCopy, j: int) -> Bools:
    """Mark the answers that are invalid or suspect, with the other members' copies of them."""
    dropped = np.isin(work.found.verdict[:, j], _BY_INPUT)
    dropped &= work.given[0][:, j] == work.records.values[:, j]
    return work.records.with_households(dropped) if j in work.shared else dropped


def _agreed_as_received(
    skips: Skips, formula: Formula, answers: Floats, work: WorkingCopy
) -> Bools:
    """Such an answer was computed from the terms, so it is no evidence for what they should be."""
    values, states, groups = work.given[0].copy(), work.given[1].copy(), work.records.groups
    gaps = states >= State.MISSING.value
    states[gaps & (work.states == State.NOT_APPLICABLE.value)] = State.NOT_APPLICABLE.value
    for j, earlier in skips.formulas.items():
        found = earlier.compute(values, states, groups)
        if j == formula.position:
            break
        rows = gaps[:, j]
        values[rows, j], states[rows, j] = (cells[rows] for cells in earlier.cells(found))
    return formula.agrees(answers, found, values, states, groups)


def derive_all(skips: Skips, work: WorkingCopy) -> None:
    for formula in skips.formulas.values():
        derive(skips, formula, work)


def _at_odds(formula: Formula, values: Floats, states: Marks, groups: Ints | None) -> Bools:
    """Mark the records whose value of the variable contradicts its known terms."""
    answers, found = values[:, formula.position], formula.compute(values, states, groups)
    decided = ~np.isnan(answers) & (found.skipped | ~np.isnan(found.values))
    return np.asarray(decided & ~formula.agrees(answers, found, values, states, groups))


def fit_terms(schema: Schema, work: WorkingCopy, free: Bools) -> None:
    """Move `free` cells so that each formula gives the value that was reported for it.

    The parts of a sum move in proportion. What is left goes to the first term that can take it.
    """
    free, given, given_states = free.copy(), *work.given
    for j, formula in schema.skips.formulas.items():
        stands = (given_states[:, j] <= State.MANUAL.value) & (work.values[:, j] == given[:, j])
        number = formula.in_full.number
        terms = [k for k in f.positions(number) if schema.types[k].is_summable]
        if formula.on_group:
            stands = work.records.with_households(stands) & (j in schema.shared)
        if not (free[:, terms].any(axis=1) & stands).any():
            continue
        together = [terms] if isinstance(number, f.Sum) and not number.subtracted else []
        for columns in (*together, *([k] for k in terms)):
            cells = np.zeros_like(free)
            cells[:, columns] = free[:, columns] & stands[:, None]
            _solve(schema, formula, work, cells)
        free[np.ix_(stands, terms)] = False


def _solve(schema: Schema, formula: Formula, work: WorkingCopy, cells: Bools) -> None:
    """Scale the cells of a record, or of a household, by one factor, found by the secant method."""
    chosen = np.asarray(cells.any(axis=1))
    if not len(rows := np.flatnonzero(work.records.with_households(chosen))):
        return
    records, cells = work.records.take(rows), cells[rows]
    start, states = work.values[rows], work.states[rows]
    answers, steps = start[:, formula.position], np.where(cells, np.where(start, start, 1.0), 0.0)

    def misses(values: Floats) -> Floats:
        found = formula.in_full.compute(values, states, records.groups)
        return np.where(found.skipped, np.nan, found.values - answers)

    first = before = misses(start)
    last, shift = np.zeros(len(rows)), np.full(len(rows), 0.01)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            miss = misses(start + shift[:, None] * steps)
            going = (np.abs(miss) > _SOLVED * np.abs(answers)) & (miss != before)
            if not going.any():
                break
            step = np.where(going, miss * (shift - last) / (miss - before), 0.0)
            last, before, shift = shift, miss, shift - step
        new = significant(np.round(start + shift[:, None] * steps, 10))
    new = np.where(cells, np.where(schema.whole, np.rint(new), new) + 0.0, start)
    valid = (new >= schema.minimum) & (new <= schema.maximum) & ((new >= 0) | (start < 0))
    bad = (cells & ~valid).any(axis=1) | ~(np.abs(misses(new)) < np.abs(first))
    bad = records.with_households(bad) if formula.on_group else bad
    moved = cells & ~bad[:, None] & (new != start)
    work.values[rows] = np.where(moved, new, start)
    work.found.notes[rows] |= moved * np.uint8(Note.ADJUSTED)


def recompute(
    formulas: Iterable[Formula],
    work: WorkingCopy,
    values: Floats,
    states: Marks,
    unresolved: Bools,
) -> None:
    """Compute from the final terms, in place. What rests on an unresolved term is unresolved."""
    records = work.records
    for formula in formulas:
        j = formula.position
        usable = np.where(for_all_members(work, unresolved), np.uint8(State.MISSING), states)
        given = work.given[0][:, j]
        own = (values[:, j] == records.values[:, j]) & (states[:, j] <= State.MANUAL.value)
        if j in work.shared:
            own |= (values[:, j] == given) & records.with_households(own)
        made, made_states = formula.cells(formula.compute(values, usable, records.groups))
        made_states[made_states == State.REPORTED.value] = State.DEDUCED.value
        rows = ~own & ~unresolved[:, j]
        values[rows, j], states[rows, j] = made[rows], made_states[rows]
        unresolved[:, j] |= states[:, j] == State.MISSING.value
        unresolved[:, j] |= own & _at_odds(formula, values, usable, records.groups)
