"""Use a blank question as evidence that it was skipped, where its condition has a gap.

By Bayes' rule, a draw that makes a blank question apply is less likely than the imputer says, by
the ratio P(blank | it applies) / P(blank | it does not). The fit learns that ratio, and the edit
keeps such a draw with that probability (rejection sampling; von Neumann, 1951).
"""

import numpy as np

from emendo.editing.engine.working_copy import Origin, Records, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Marks
from emendo.records.states import State
from emendo.rules.rule_set import Outcome

_BLANKS = (State.MISSING, State.NOT_APPLICABLE)
_WAS_ANSWERED = Origin.INVALID.value | Origin.CORRECTED.value
_LEAST_RECORDS = 5  # on each side of a condition
_STANDARD_ERRORS = 2


def fit_blank_ratios(schema: Schema, records: Records) -> Floats | None:
    """Return the ratios, by kind of blank and by variable. A ratio of 1 is no evidence."""
    if not schema.skips.conditions:
        return None
    ratios = np.ones((len(_BLANKS), len(schema.variables)))
    outcomes = _outcomes(schema, records.values, records.states, records)
    for j in schema.skips.positions:
        sides = [outcomes[:, j] == o.value for o in (Outcome.PASS, Outcome.FAIL, Outcome.UNKNOWN)]
        if min(sides[0].sum(), sides[1].sum()) >= _LEAST_RECORDS:
            for kind, state in enumerate(_BLANKS):
                blank = records.states[:, j] == state.value
                ratios[kind, j] = _ratio(*(blank[side] for side in sides))
    return ratios if (ratios < 1).any() else None


def _ratio(asked: Bools, skipped: Bools, undecided: Bools) -> float:
    """Each argument marks the blanks among such records.

    Those who leave out the condition's answer may leave out the question too. If they have clearly
    more blanks than the others, the rate of non-response is the one that explains theirs.
    """
    if not skipped.any():
        return 1.0
    unanswered = (asked.sum() + 0.5) / (len(asked) + 1)
    closed = len(skipped) / (len(asked) + len(skipped))
    by_skipping = closed * skipped.mean()
    expected = by_skipping + (1 - closed) * unanswered
    if len(undecided):
        error = np.sqrt(expected * (1 - expected) / len(undecided))
        if undecided.mean() > expected + _STANDARD_ERRORS * error:
            unanswered = (undecided.mean() - by_skipping) / (1 - closed)
    return float(min(unanswered / skipped.mean(), 1.0))


def ratios_of_blanks(ratios: Floats, records: Records) -> Floats:
    """Return the ratio of each cell that the respondent left blank, and 1 for any other."""
    found = np.ones(records.values.shape)
    for kind, state in enumerate(_BLANKS):
        blank = (records.states == state.value) & (records.origins & _WAS_ANSWERED == 0)
        np.copyto(found, ratios[kind], where=blank)
    return found


def blank_evidence(ratios: Floats, schema: Schema, work: WorkingCopy) -> Floats:
    """Return the ratio of each blank whose condition is undecided, and 1 for any other cell.

    A record that lacks most of its other answers too is a non-respondent's, and has no evidence.
    """
    records = work.records
    undecided = _outcomes(schema, work.values, work.states, records) == Outcome.UNKNOWN.value
    if not undecided.any():
        return np.ones(work.values.shape)
    evidence = np.where(undecided, ratios_of_blanks(ratios, records), 1.0)
    others = schema.repairable & ~schema.skips.involves.any(axis=0)
    others[schema.skips.positions] = False
    lacking = (records.states[:, others] == State.MISSING.value).sum(axis=1)
    evidence[lacking > records.answered[:, schema.repairable].sum(axis=1)] = 1.0
    return evidence


def opened_ratios(evidence: Floats, schema: Schema, work: WorkingCopy) -> Floats:
    """Return the evidence of the blanks whose questions now apply, and 1 for any other cell."""
    outcomes = _outcomes(schema, work.values, work.states, work.records)
    return np.where(outcomes == Outcome.PASS.value, evidence, 1.0)


def _outcomes(schema: Schema, values: Floats, states: Marks, records: Records) -> Marks:
    outcomes = np.full(values.shape, Outcome.PASS.value, np.uint8)
    for j, condition in schema.skips.conditions.items():
        outcomes[:, j] = condition.evaluate(values, states, records.groups)
    return outcomes
