"""Move a step's cells between the working copy and the arrays that its method sees."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.compiled import Stage, kernel
from emendo.records.states import State
from emendo.records.variables import UNSEEN
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.housemates import Housemates
from emendo.steps.interface import Block, Filled
from emendo.steps.plan import Plan

# Computed values keep this many significant digits, so 16 is not written 16.000000000000004.
DIGITS = 12


def reported_block(plan: Plan, work: WorkingCopy, for_checks: bool = False) -> Block:
    block, gather = bind_reported_block(plan, work)
    gather()
    return with_housemates(
        plan.housemates_in_checks if for_checks else plan.housemates, block, work
    )


def usable_answers(work: WorkingCopy) -> Floats:
    """Return the values that `bind_reported_block` takes as covariates, with NaN for the others."""
    usable = (work.states <= State.IMPUTED.value) & ~work.found.flagged
    return np.where(usable, work.values, np.nan)


def with_housemates(
    housemates: Housemates | None, block: Block, work: WorkingCopy, values: Floats | None = None
) -> Block:
    """Add what is known of the other members, as further variables that are covariates."""
    if housemates is None:
        return block
    values = usable_answers(work) if values is None else values
    more = housemates.columns(values, work.records.households)
    states = np.isnan(more) * np.uint8(State.MISSING)
    return block._replace(
        covariates=np.hstack([block.covariates, more]),
        values=np.hstack([block.values, more]),
        states=np.hstack([block.states, states]),
    )


def unnote_housemates(plan: Plan, block: Block, notes: Marks) -> None:
    """To have no spouse is not to lack a covariate."""
    if plan.housemates is not None:
        declared = block.covariates[:, : len(plan.covariates)]
        lacking = (np.isnan(declared) | (declared == UNSEEN)).any(axis=1)
        notes[~lacking] &= ~np.uint8(Note.MISSING_COVARIATE)


def bind_reported_block(plan: Plan, work: WorkingCopy) -> tuple[Block, Stage]:
    """Return an empty block for what a step may judge or learn from, and a function that fills it.

    It excludes values imputed or corrected in this run, and flagged covariates. It also excludes
    last period's imputations, since a right answer can be far from a guess.
    """
    return _cells(plan, work, State.IMPUTED.value, State.MANUAL.value, True)


def current_block(plan: Plan, work: WorkingCopy) -> Block:
    """Return what a step may impute from: every value that the working copy now holds."""
    block, gather = _cells(plan, work, State.CORRECTED.value, State.CORRECTED.value, False)
    gather()
    return with_housemates(plan.housemates, block, work, work.values)


def _cells(
    plan: Plan, work: WorkingCopy, last: int, last_before: int, hide_queried: bool
) -> tuple[Block, Stage]:
    """`last` is the last state that counts as a value, and `last_before` that for last period."""
    values, states, records = work.values, work.states, work.records
    shape, x = (len(values), len(plan.targets)), np.empty((len(values), len(plan.covariates)))
    marks = np.empty((4, *shape), np.bool_)
    cells = (np.empty(shape), x, np.empty(shape), marks[0], marks[1], marks[2], marks[3])
    columns = (plan.targets, plan.covariates, plan.skipped_codes, plan.previous)
    block = Block(*cells, records.weights, records.keys, records.rows, values, states)
    usable = (last, last_before, hide_queried, work.passing, work.outcomes, plan.ruled)
    return block, partial(_gather, *(values, states, work.found.verdict, *columns, *usable, *cells))


@kernel
def _gather(
    values: Floats,
    states: Marks,
    verdicts: Marks,
    targets: Ints,
    covariates: Ints,
    skipped_codes: Floats,
    previous: Ints,
    last: int,
    last_before: int,
    hide_queried: bool,
    passes_all: Bools,
    outcomes: Marks,
    in_rule: Bools,
    y: Floats,
    x: Floats,
    before: Floats,
    before_reported: Bools,
    before_trusted: Bools,
    trusted: Bools,
    passing: Bools,
) -> None:
    for i in range(len(values)):
        for k, j in enumerate(covariates):
            hidden = hide_queried and verdicts[i, j] == Verdict.UNLIKELY_CODE.value
            x[i, k] = values[i, j] if states[i, j] <= last and not hidden else math.nan
            if states[i, j] == State.NOT_APPLICABLE.value:
                x[i, k] = skipped_codes[k]
        for k, j in enumerate(targets):
            y[i, k] = values[i, j] if states[i, j] <= last else math.nan
            trusted[i, k] = State.REPORTED.value < states[i, j] <= State.MANUAL.value
            state = states[i, previous[k]] if previous[k] >= 0 else State.MISSING.value
            before[i, k] = values[i, previous[k]] if state <= last_before else math.nan
            before_reported[i, k] = state <= State.MANUAL.value
            before_trusted[i, k] = State.REPORTED.value < state <= State.MANUAL.value
            passing[i, k] = True
        for rule in range(0 if passes_all[i] else len(in_rule)):
            for k in range(len(targets) if outcomes[i, rule] == Outcome.FAIL.value else 0):
                passing[i, k] &= not in_rule[rule, k]


def bind_findings(
    schema: Schema, plan: Plan, work: WorkingCopy
) -> Callable[[Findings, Ints], None]:
    """Return a function that records a step's findings, and sets the flagged values aside.

    A cell that an earlier step has judged keeps that verdict. An unlikely code is only queried: it
    stays unless a rule fails, since rare people exist and nothing says what else was meant.
    """
    limits = (schema.minimum, schema.maximum, schema.whole)
    cells = (work.values, work.states, work.sources)
    # numba takes far longer to recognise a named tuple than a plain one.
    record = partial(_record_findings, tuple(work.found), *cells, plan.targets, plan.index, *limits)
    return lambda found, rows: record(found[:], rows)


@kernel
def _record_findings(
    recorded: Any,
    values: Floats,
    states: Marks,
    sources: Ints,
    targets: Ints,
    step: int,
    minimum: Floats,
    maximum: Floats,
    whole: Bools,
    findings: Any,
    rows: Ints,
) -> None:
    work, found = Findings(*recorded), Findings(*findings)
    for r, i in enumerate(rows):
        for k, j in enumerate(targets):
            verdict = found.verdict[r, k]
            fresh = work.verdict[i, j] == Verdict.UNCHECKED.value
            judged = fresh and verdict != Verdict.UNCHECKED.value and not math.isnan(values[i, j])
            if judged or math.isnan(work.expected[i, j]):
                work.notes[i, j] |= found.notes[r, k]
                work.expected[i, j] = _within(found.expected[r, k], minimum[j], maximum[j])
                work.low[i, j] = _within(found.low[r, k], minimum[j], maximum[j])
                work.high[i, j] = _within(found.high[r, k], minimum[j], maximum[j])
            if not judged:
                continue
            if verdict >= Verdict.OUTLIER.value and states[i, j] != State.REPORTED.value:
                verdict = Verdict.EXTREME.value
            correction = found.correction[r, k]
            correction = np.rint(correction) if whole[j] else _rounded(correction)
            usable = minimum[j] <= correction <= maximum[j] and correction != values[i, j]
            work.verdict[i, j] = verdict
            work.score[i, j], work.weight[i, j] = found.score[r, k], found.weight[r, k]
            work.probability[i, j] = found.probability[r, k]
            work.correction[i, j] = correction if usable else math.nan
            if verdict >= Verdict.OUTLIER.value and verdict != Verdict.UNLIKELY_CODE.value:
                values[i, j] = work.correction[i, j]
                states[i, j] = State.CORRECTED.value if usable else State.MISSING.value
                sources[i, j] = step if usable else -1


def record_imputations(
    schema: Schema, plan: Plan, work: WorkingCopy, rows: Ints, filled: Filled
) -> None:
    """Record a step's imputations, within each variable's type and bounds."""
    limits = (schema.minimum, schema.maximum, schema.integer)
    cells = (work.values, work.states, work.sources, work.donors, work.found.notes)
    _record_imputations(*cells, filled, rows, plan.targets, plan.index, *limits)


@kernel
def _record_imputations(
    values: Floats,
    states: Marks,
    sources: Ints,
    donors: Ints,
    notes: Marks,
    filled: Filled,
    rows: Ints,
    targets: Ints,
    step: int,
    minimum: Floats,
    maximum: Floats,
    integer: Bools,
) -> None:
    for r, i in enumerate(rows):
        for k, j in enumerate(targets):
            value, donor = filled.values[r, k], filled.donors[r, k]
            if states[i, j] == State.MISSING.value and math.isfinite(value):
                if integer[j]:
                    value = np.rint(value)
                elif donor < 0:
                    value = _rounded(value)
                values[i, j] = min(max(value, minimum[j]), maximum[j]) + 0.0
                states[i, j], sources[i, j], donors[i, j] = State.IMPUTED.value, step, donor
                notes[i, j] |= filled.notes[r, k]


@kernel
def _within(value: float, minimum: float, maximum: float) -> float:
    return value if math.isnan(value) else min(max(value, minimum), maximum)


@kernel
def _rounded(value: float) -> float:
    if not 1e-9 < abs(value) < 10.0**DIGITS:
        return value
    scale = 10.0 ** (DIGITS - math.ceil(math.log10(abs(value))))
    return float(np.rint(value * scale) / scale)
