"""The first half of an edit: check the rules, detect, and localise errors."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from emendo.editing.engine.deriving import derive_all
from emendo.editing.engine.household_values import (
    agree_on_findings,
    for_all_members,
    kept_equal,
    share_answers,
    unflag_gaps,
)
from emendo.editing.engine.skipping import apply_skips
from emendo.editing.engine.step_cells import (
    bind_findings,
    bind_reported_block,
    unnote_housemates,
    with_housemates,
)
from emendo.editing.engine.working_copy import Records, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.compiled import Stage, kernel
from emendo.records.states import State
from emendo.rules import effort
from emendo.rules.rule_set import Condition, Outcome
from emendo.steps.findings import Findings, Note, Verdict
from emendo.steps.fitted import FittedStep

# A value with no probability of its own costs as much to change as one with this probability.
USUAL_ERROR_RATE = 0.02
# Changing a suggested correction costs far less than changing an answer.
CORRECTION_COST = 1e-3
# The effort of one bound call, and of judging one cell, in steps.
_CALL_STEPS, _CELL_STEPS = 50, 25


class Detection:
    """Flags what looks wrong in some records, and sets it aside.

    It is a list of calls that are bound to the records' arrays in advance. Capture refills those
    arrays and runs it again, which saves the allocations that would take most of a record's time.
    """

    def __init__(self, schema: Schema, steps: Iterable[FittedStep], records: Records) -> None:
        self._schema = schema
        self._work = work = WorkingCopy.blank_for(records, len(schema.rules))
        self._checks = _bind_checks(schema, work)
        self._judgments: list[Stage] = []
        for step in steps:
            self._judgments += _bind_step(schema, step, work)
        self._judgments += _bind_skips(schema, work)
        if schema.shared:
            self._judgments.append(partial(unflag_gaps, work))
        calls = len(self._checks + self._judgments)
        self._steps = _CALL_STEPS * calls + _CELL_STEPS * work.values.size
        marks = (work.found.verdict, work.states, work.outcomes)
        self._is_settled = partial(_is_settled, *marks, schema.changeable)

    def run(self, held: Bools | None = None) -> WorkingCopy:
        """Return the working copy, which the next run overwrites. The `held` values stay."""
        work = self.flag(held)
        if not work.settled:
            localise(self._schema, work)
        return work

    def flag(self, held: Bools | None = None) -> WorkingCopy:
        """As `run`, but blame no field for a failed rule. `localise` does that."""
        work = self._work
        effort.spend(self._steps)
        _run(self._checks)
        _run_without_rounding(self._schema, work, self._judgments)
        if held is not None:
            _hold(self._schema, work, held)
        work.settled = self._is_settled()
        if not work.settled:
            _settle_rounding(self._schema, work)
        return work


def detect(schema: Schema, steps: Iterable[FittedStep], records: Records) -> WorkingCopy:
    return Detection(schema, steps, records).run()


def start_copy(schema: Schema, records: Records) -> WorkingCopy:
    check(schema, work := WorkingCopy.blank_for(records, len(schema.rules)))
    return work


def check(schema: Schema, work: WorkingCopy) -> None:
    """Copy in the records, and apply all that needs no model: types, statuses, skips and rules."""
    _run(_bind_checks(schema, work))


def judge(schema: Schema, step: FittedStep, work: WorkingCopy) -> None:
    """Let one step judge the records that its `where` selects."""
    _run(_bind_step(schema, step, work))


def _run(calls: list[Stage]) -> None:
    for call in calls:
        call()


def _bind_checks(schema: Schema, work: WorkingCopy) -> list[Stage]:
    sharing: list[Stage] = [partial(share_answers, schema, work)] if schema.shared else []
    calls, rules = [work.copying(), *sharing, *_bind_skips(schema, work)], schema.rules
    if len(rules):
        calls += [
            rules.checking(work.values, work.states, work.records.groups, work.outcomes),
            partial(_mark_failing, work.outcomes, rules.hard, work.passing),
        ]
    return [*calls, partial(_prorate, schema, work)] if schema.prorates else calls


def _bind_skips(schema: Schema, work: WorkingCopy) -> list[Stage]:
    return [partial(apply_skips, schema.skips, work, drop_answers=True)] if schema.skips else []


def _prorate(schema: Schema, work: WorkingCopy) -> None:
    changeable = schema.repairable & (work.states == State.REPORTED.value)
    with kept_equal(work):
        changed = schema.repairer.prorate(work.values, work.states, changeable)
        work.flag(changed, Verdict.FAILED_RULE)
        work.states[changed] = State.CORRECTED.value
    derive_all(schema.skips, work)


def _bind_step(schema: Schema, step: FittedStep, work: WorkingCopy) -> list[Stage]:
    plan, everyone = step.plan, selected(None, work)
    (block, gather), record = bind_reported_block(plan, work), bind_findings(schema, plan, work)
    housemates = plan.housemates_in_checks

    def detect_rows(rows: Ints) -> Findings:
        part = with_housemates(housemates, block, work).take(rows)
        unnote_housemates(plan, part, (found := step.detect(part)).notes)
        return found

    detect_all = partial(detect_rows, everyone) if housemates else step.detecting(block)

    def judge_selected() -> None:
        rows = everyone if plan.where is None else selected(plan.where, work)
        if len(rows):
            whole = len(rows) == len(everyone)
            record(detect_all() if whole else detect_rows(rows), rows)

    calls: list[Stage] = [gather, judge_selected]
    if shared := [j for j in schema.shared if j in plan.targets]:
        calls.append(partial(agree_on_findings, shared, work))
    if schema.skips.sources(schema.skips.formulas).intersection(plan.targets.tolist()):
        calls.append(partial(derive_all, schema.skips, work))
    return calls


def selected(condition: Condition | None, work: WorkingCopy) -> Ints:
    """Return the rows that are known to meet a condition."""
    if condition is None:
        return np.arange(len(work.values))
    outcome = condition.evaluate(work.values, work.states, work.records.groups)
    return np.flatnonzero(outcome == Outcome.PASS.value)


def failing(outcomes: Marks, rules: Bools) -> Bools:
    """Return, records by rules, the failures of the chosen rules."""
    failures: Bools = (outcomes == Outcome.FAIL.value) & rules
    return failures


def change_costs(schema: Schema, work: WorkingCopy) -> Floats:
    """Return the cost of changing each cell: its reliability, times the log odds that it is right.

    A method without probabilities only breaks ties, by its robustness weight.
    """
    found = work.found
    trust = (schema.reliability, schema.repairable)
    return _costs(work.states, found.probability, found.weight, *trust)


@kernel
def _costs(
    states: Marks, probability: Floats, weight: Floats, reliability: Floats, changeable: Bools
) -> Floats:
    costs = np.empty(states.shape)
    usual = np.log(1 / USUAL_ERROR_RATE - 1)
    for i in range(states.shape[0]):
        for j in range(states.shape[1]):
            state, p = states[i, j], probability[i, j]
            if not changeable[j] or state in (State.CONFIRMED.value, State.MANUAL.value):
                factor = np.inf
            elif state != State.REPORTED.value:
                factor = CORRECTION_COST
            elif not np.isnan(p):
                factor = np.log(1 / min(max(p, 1e-9), 0.45) - 1) / usual
            else:
                factor = 0.99 + 0.01 * weight[i, j] if weight[i, j] < 1 else 1.0
            costs[i, j] = reliability[j] * factor
    return costs


def _hold(schema: Schema, work: WorkingCopy, cells: Bools) -> None:
    """Hold the cells, except those that would then be blamed for failing a hard rule."""
    cells = for_all_members(work, cells)
    if schema.has_hard_rules:
        trial = work.copy()
        trial.restore(cells)
        _settle_rounding(schema, trial)
        cells = cells & (trial.states != State.CORRECTED.value)
        blamed, _ = schema.repairer.localise(
            trial.values, trial.states, change_costs(schema, trial)
        )
        cells = cells & ~for_all_members(work, blamed)
    work.hold(cells)
    derive_all(schema.skips, work)


def _without_rounding(schema: Schema, work: WorkingCopy) -> tuple[Floats, Bools] | None:
    """Return the values once sums that are off only by rounding hold, and which of them differ."""
    if False not in work.passing.tobytes():  # For one record, far quicker than numpy.
        return None
    rows = np.flatnonzero(~work.passing)
    part, states = work.values[rows], work.states[rows]
    # How likely a value is to be wrong says nothing about its rounding.
    unknown = np.full(part.shape, np.nan)
    costs = _costs(states, unknown, unknown, schema.reliability, schema.repairable)
    if not np.count_nonzero(moved := schema.repairer.settle_rounding(part, states, costs)):
        return None
    values, changed = work.values.copy(), np.zeros(work.values.shape, np.bool_)
    values[rows], changed[rows] = part, moved
    return values, changed


def _run_without_rounding(schema: Schema, work: WorkingCopy, calls: list[Stage]) -> None:
    """Let the steps see sums that hold, or they would blame a rounding difference on an answer."""
    if (settled := _without_rounding(schema, work)) is None:
        _run(calls)
        return
    values, changed = settled
    received, states, work.values[:] = work.values.copy(), work.states.copy(), values
    _run(calls)
    kept = work.values == values
    if work.shared:  # a member may have been given another's rounded value
        kept[:, work.shared] = (work.states == states)[:, work.shared]
    np.copyto(work.values, received, where=for_all_members(work, changed) & kept)


def _settle_rounding(schema: Schema, work: WorkingCopy) -> None:
    """Correct rounding differences. It runs after the steps, as a flagged value can absorb one."""
    if (settled := _without_rounding(schema, work)) is not None:
        with kept_equal(work):
            work.values[:], changed = settled
            work.found.notes[changed & ~work.found.flagged] |= Note.ROUNDING.value
            work.flag(changed, Verdict.FAILED_RULE)
            work.states[changed] = State.CORRECTED.value


def localise(schema: Schema, work: WorkingCopy) -> None:
    """Set aside the cheapest fields without which every hard rule can hold."""
    if not schema.has_hard_rules:
        return
    costs = change_costs(schema, work)
    blamed, _ = schema.repairer.localise(work.values, work.states, costs)
    if np.count_nonzero(blamed):
        with kept_equal(work):
            work.set_aside(blamed, Verdict.FAILED_RULE)
            work.found.notes[blamed] &= ~np.uint8(Note.ROUNDING)


@kernel
def _mark_failing(outcomes: Marks, hard: Bools, passing: Bools) -> None:
    for i in range(len(outcomes)):
        for rule in range(len(hard)):
            if hard[rule] and outcomes[i, rule] == Outcome.FAIL.value:
                passing[i] = False


@kernel
def _is_settled(verdict: Marks, states: Marks, outcomes: Marks, changeable: Bools) -> bool:
    for i in range(len(states)):
        for j in range(states.shape[1]):
            gap = changeable[j] and states[i, j] == State.MISSING.value
            if gap or verdict[i, j] >= Verdict.OUTLIER.value:
                return False
        for rule in range(outcomes.shape[1]):
            if outcomes[i, rule] != Outcome.PASS.value:
                return False
    return True
