"""The first half of an edit: check the rules, detect, and localise errors."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from emendo.editing.blocks import recording, reported_cells
from emendo.editing.findings import Note, Verdict
from emendo.editing.schema import Schema
from emendo.editing.sheet import Records, Sheet
from emendo.editing.steps import FittedStep
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.compiled import Stage, kernel
from emendo.records.states import State
from emendo.rules import effort
from emendo.rules.rule_set import Condition, Outcome

# A value with no probability of its own costs as much to change as one with this probability.
USUAL_ERROR_RATE = 0.02
# Changing a suggested correction costs far less than changing an answer.
CORRECTION_COST = 1e-3
# The effort of running one stage, and of judging one cell, in steps.
_STAGE_STEPS, _CELL_STEPS = 50, 25


class Detection:
    """Flags what looks wrong in some records, and sets it aside.

    Its work is bound to the records' arrays beforehand, so capture can refill and run it again. One
    record costs mostly Python and allocation, of which a run then has little left.
    """

    def __init__(self, schema: Schema, steps: Iterable[FittedStep], records: Records) -> None:
        self._schema = schema
        self._sheet = sheet = Sheet.blank_for(records, len(schema.rules))
        self._opening = _opening(schema, sheet)
        self._stages: list[Stage] = []
        for step in steps:
            self._stages += _judging(schema, step, sheet)
        self._stages += _skipping(schema, sheet)
        self._steps = (
            _STAGE_STEPS * len(self._opening + self._stages) + _CELL_STEPS * sheet.values.size
        )
        marks = (sheet.found.verdict, sheet.states, sheet.outcomes)
        self._is_settled = partial(_is_settled, *marks, schema.changeable)

    def run(self, held: Bools | None = None) -> Sheet:
        """Return the sheet, which the next run overwrites. Flagged values that are `held` stay."""
        sheet = self.flag(held)
        if not sheet.settled:
            localise(self._schema, sheet)
        return sheet

    def flag(self, held: Bools | None = None) -> Sheet:
        """As `run`, but blame no field for a failed rule. `localise` does that."""
        sheet = self._sheet
        effort.spend(self._steps)
        _run(self._opening)
        _run_without_rounding(self._schema, sheet, self._stages)
        if held is not None:
            _hold(self._schema, sheet, held)
        sheet.settled = self._is_settled()
        if not sheet.settled:
            _settle_rounding(self._schema, sheet)
        return sheet


def detect(schema: Schema, steps: Iterable[FittedStep], records: Records) -> Sheet:
    return Detection(schema, steps, records).run()


def open_sheet(schema: Schema, records: Records) -> Sheet:
    """Apply all that needs no model: types, statuses, skips, rules and prorating."""
    sheet = Sheet.blank_for(records, len(schema.rules))
    _run(_opening(schema, sheet))
    return sheet


def judge(schema: Schema, step: FittedStep, sheet: Sheet) -> None:
    """Let one step judge the records that it serves."""
    _run(_judging(schema, step, sheet))


def _run(stages: list[Stage]) -> None:
    for stage in stages:
        stage()


def _opening(schema: Schema, sheet: Sheet) -> list[Stage]:
    stages, rules = [sheet.copying(), *_skipping(schema, sheet)], schema.rules
    if len(rules):
        stages += [
            rules.checking(sheet.values, sheet.states, sheet.records.groups, sheet.outcomes),
            partial(_mark_failing, sheet.outcomes, rules.hard, sheet.passing),
        ]
    return [*stages, partial(_prorate, schema, sheet)] if schema.prorates else stages


def _skipping(schema: Schema, sheet: Sheet) -> list[Stage]:
    return [partial(schema.skips.apply, sheet, drop_answers=True)] if schema.skips else []


def _prorate(schema: Schema, sheet: Sheet) -> None:
    changeable = schema.changeable & (sheet.states == State.REPORTED.value)
    changed = schema.repairer.prorate(sheet.values, sheet.states, changeable)
    sheet.flag(changed, Verdict.FAILED_RULE)
    sheet.states[changed] = State.CORRECTED.value


def _judging(schema: Schema, step: FittedStep, sheet: Sheet) -> list[Stage]:
    plan, everyone = step.plan, selected(None, sheet)
    (block, gather), record = reported_cells(plan, sheet), recording(schema, plan, sheet)
    detect_all = step.detecting(block)

    def judge_those_served() -> None:
        rows = everyone if plan.where is None else selected(plan.where, sheet)
        if len(rows):
            whole = len(rows) == len(everyone)
            record(detect_all() if whole else step.detect(block.take(rows)), rows)

    return [gather, judge_those_served]


def selected(condition: Condition | None, sheet: Sheet) -> Ints:
    """Return the rows that are known to meet a condition."""
    if condition is None:
        return np.arange(len(sheet.values))
    outcome = condition.evaluate(sheet.values, sheet.states, sheet.records.groups)
    return np.flatnonzero(outcome == Outcome.PASS.value)


def failing(outcomes: Marks, rules: Bools) -> Bools:
    """Return, records by rules, the failures of the chosen rules."""
    failures: Bools = (outcomes == Outcome.FAIL.value) & rules
    return failures


def change_costs(schema: Schema, sheet: Sheet) -> Floats:
    """Return the cost of changing each cell: its reliability, times the log odds that it is right.

    A method without probabilities only breaks ties, by its robustness weight.
    """
    found = sheet.found
    trust = (schema.reliability, schema.changeable)
    return _costs(sheet.states, found.probability, found.weight, *trust)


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


def _hold(schema: Schema, sheet: Sheet, cells: Bools) -> None:
    """Hold the cells, but for those that a hard rule would then be blamed on."""
    if schema.has_hard_rules:
        trial = sheet.copy()
        trial.restore(cells)
        _settle_rounding(schema, trial)
        cells = cells & (trial.states != State.CORRECTED.value)
        blamed, _ = schema.repairer.localise(
            trial.values, trial.states, change_costs(schema, trial)
        )
        cells = cells & ~blamed
    sheet.hold(cells)


def _without_rounding(schema: Schema, sheet: Sheet) -> tuple[Floats, Bools] | None:
    """Return the values once sums that are off only by rounding hold, and which of them differ."""
    if np.count_nonzero(sheet.passing) == len(sheet.passing):
        return None
    rows = np.flatnonzero(~sheet.passing)
    part, states = sheet.values[rows], sheet.states[rows]
    # How likely a value is to be wrong says nothing about its rounding.
    unknown = np.full(part.shape, np.nan)
    costs = _costs(states, unknown, unknown, schema.reliability, schema.changeable)
    if not np.count_nonzero(moved := schema.repairer.settle_rounding(part, states, costs)):
        return None
    values, changed = sheet.values.copy(), np.zeros(sheet.values.shape, np.bool_)
    values[rows], changed[rows] = part, moved
    return values, changed


def _run_without_rounding(schema: Schema, sheet: Sheet, stages: list[Stage]) -> None:
    """Let the steps see sums that hold, or they would blame a rounding difference on an answer."""
    if (settled := _without_rounding(schema, sheet)) is None:
        _run(stages)
        return
    values, changed = settled
    received, sheet.values[:] = sheet.values.copy(), values
    _run(stages)
    np.copyto(sheet.values, received, where=changed & (sheet.values == values))


def _settle_rounding(schema: Schema, sheet: Sheet) -> None:
    """This follows the steps, since a value that they flag can take up a difference itself."""
    if (settled := _without_rounding(schema, sheet)) is not None:
        sheet.values[:], changed = settled
        sheet.found.notes[changed & ~sheet.found.flagged] |= Note.ROUNDING.value
        sheet.flag(changed, Verdict.FAILED_RULE)
        sheet.states[changed] = State.CORRECTED.value


def localise(schema: Schema, sheet: Sheet) -> None:
    """Set aside the cheapest fields without which every hard rule can hold."""
    if not schema.has_hard_rules:
        return
    costs = change_costs(schema, sheet)
    blamed, _ = schema.repairer.localise(sheet.values, sheet.states, costs)
    if np.count_nonzero(blamed):
        sheet.set_aside(blamed, Verdict.FAILED_RULE)
        sheet.found.notes[blamed] &= ~np.uint8(Note.ROUNDING)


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
