"""The first half of an edit: check the rules, detect, and localise errors."""

from collections.abc import Iterable

import numpy as np

from emendo.editing.blocks import record_findings, reported_block
from emendo.editing.findings import Verdict
from emendo.editing.schema import Schema
from emendo.editing.sheet import Origin, Records, Sheet
from emendo.editing.steps import FittedStep
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.methods.compiled import kernel
from emendo.records.states import State
from emendo.rules.rule_set import Condition, Outcome

# A value with no probability of its own costs as much to change as one with this probability.
USUAL_ERROR_RATE = 0.02
# Changing a suggested correction costs far less than changing an answer.
CORRECTION_COST = 1e-3


def detect(schema: Schema, steps: Iterable[FittedStep], records: Records) -> Sheet:
    """Return the records' sheet with every value that looks wrong flagged and set aside."""
    sheet = open_sheet(schema, records)
    for step in steps:
        judge(schema, step, sheet)
    if schema.skips:
        schema.skips.apply(sheet, drop_answers=True)
    sheet.settled = _is_settled(
        sheet.found.verdict, sheet.states, sheet.outcomes, schema.changeable
    )
    if schema.has_hard_rules and not sheet.settled:
        _localise(schema, sheet)
    return sheet


def open_sheet(schema: Schema, records: Records) -> Sheet:
    """Apply all that needs no model: types, statuses, skips, rules and prorating."""
    sheet = Sheet.start(records)
    if np.count_nonzero(records.origins):
        sheet.set_aside(records.origins & Origin.INVALID.value > 0, Verdict.INVALID)
        sheet.set_aside(records.origins & Origin.SUSPECT.value > 0, Verdict.SUSPECT)
    if schema.skips:
        schema.skips.apply(sheet, drop_answers=True)
    if len(schema.rules):
        sheet.outcomes = schema.rules.check(sheet.values, sheet.states, records.groups)
        _mark_failing(sheet.outcomes, schema.rules.hard, sheet.passing)
    if schema.prorates:
        changeable = schema.changeable & (sheet.states == State.REPORTED.value)
        changed = schema.repairer.prorate(sheet.values, sheet.states, changeable)
        sheet.flag(changed, Verdict.FAILED_RULE)
        sheet.states[changed] = State.CORRECTED.value
    return sheet


def judge(schema: Schema, step: FittedStep, sheet: Sheet) -> None:
    """Let one step judge the records that it serves."""
    plan = step.plan
    block, rows = reported_block(plan, sheet), selected(plan.where, sheet)
    if len(rows) < len(block.keys):
        block = block.take(rows)
    if len(rows):
        record_findings(schema, plan, sheet, rows, step.detect(block))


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


def _localise(schema: Schema, sheet: Sheet) -> None:
    costs = change_costs(schema, sheet)
    blamed, _ = schema.repairer.localise(sheet.values, sheet.states, costs)
    if np.count_nonzero(blamed):
        sheet.set_aside(blamed, Verdict.FAILED_RULE)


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
