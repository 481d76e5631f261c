"""What a call to the respondent might change in each cell of an edited record."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from emendo.editing.engine.detection import failing
from emendo.editing.engine.results import reason_codes, settle
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records.states import State
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Verdict

# An answer this likely to be wrong is always listed. A flag this unlikely to be wrong is trusted.
LEAST_PROBABILITY = 0.01
# Where no method gives a probability: that a flagged answer is right after all, that an answer in
# a failed soft rule is wrong, and that an imputed code is wrong.
_FALSE_ALARM, _WRONG_IN_SOFT_RULE, _WRONG_CODE = 0.1, 0.1, 0.5
_MISNAMED = 0.1  # that a corrected slip was really another error
# A plausible range is about this many standard deviations wide.
_RANGE_WIDTH = 6
# The standard deviation of an imputed number that has no such range, as a share of the number.
_USUAL_SPREAD = 0.3


class Doubt(IntEnum):
    """Why a cell is in doubt. From `SOFT_RULE` on, it needs a decision whatever its effect."""

    NONE = 0
    IMPUTED = 1
    UNFILLED = 2
    DOMINANT = 3
    DOUBTFUL = 4  # not flagged, but with some probability of error
    SOFT_RULE = 5
    UNRESOLVED = 6
    FLAGGED = 7
    HELD = 8


class Counted(NamedTuple):
    """Records as they count in the figures."""

    rows: Ints
    firsts: Bools  # the first member, who stands for the household
    weights: Floats
    values: Floats

    def take(self, rows: Ints) -> "Counted":
        return Counted._make(array[rows] for array in self)


class Doubts(NamedTuple):
    """Records, in whole households. A matrix has a column for each variable of the model."""

    rows: Ints
    units: Ints  # the row of the household's first member, or the record's own
    weights: Floats
    failed: Bools  # records x rules, on the values as received
    answers: Floats
    states: Marks  # of the answers
    skipped: Bools  # the question does not apply, given the edited record
    values: Floats  # those that would be published without a review
    edited: Floats  # those with every doubtful value at its safer size, to measure effects against
    suggested: Floats
    low: Floats
    high: Floats
    doubt: Marks
    reasons: Marks  # positions in `REASONS`
    probability: Floats  # that the answer is wrong
    other: Floats  # the value that a review may find in place of the published one
    chance: Floats  # that it does
    spread: Floats  # a number's further standard deviation, or a code's chance of being another

    @property
    def firsts(self) -> Bools:
        """Mark each household's first member."""
        return np.asarray(self.rows == self.units)

    def counted(self, edited: bool = False) -> Counted:
        return Counted(self.rows, self.firsts, self.weights, self.edited if edited else self.values)

    def take(self, rows: Ints | Bools | slice) -> "Doubts":
        return Doubts._make(array[rows] for array in self)


def doubts_in(schema: Schema, work: WorkingCopy, replace_flagged: bool) -> Doubts:
    """Read a completed working copy. `replace_flagged` says how the file will be imputed."""
    found, records = work.found, work.records
    answers, states = work.given
    values = settle(schema, work, replace_flagged).values
    units = records.rows
    if records.groups is not None:
        units = np.repeat(units[records.groups[:-1]], np.diff(records.groups))
    open_ = schema.changeable & ~work.trusted
    open_[:, list(schema.shared)] &= (records.rows == units)[:, None]
    answered, gap = open_ & (states == State.REPORTED.value), open_ & (states == State.MISSING)
    flagged, held = found.flagged & answered, work.held & answered
    if not replace_flagged:  # An edited file's corrections are ranked as its raw file's flags are.
        values[flagged] = answers[flagged]
    summable = np.array([each.is_summable for each in schema.types])

    guess = np.where(np.isnan(found.correction), found.expected, found.correction)
    replaceable = flagged & ~work.unresolved & ~held
    suggested = np.where(held, work.withheld, np.where(replaceable | gap, work.values, guess))
    unfilled = gap & work.unresolved & ~np.isnan(guess)
    suggested[unfilled] = guess[unfilled]

    unknown = np.isnan(found.probability) | (found.verdict >= Verdict.FAILED_RULE.value)
    probability = np.where(unknown, flagged, found.probability) * answered
    queried = _in_failed_soft_rules(schema, work) & answered
    probability[queried] = probability[queried].clip(min=_WRONG_IN_SOFT_RULE)
    unresolved = work.unresolved & answered & ~flagged
    probability[unresolved] = probability[unresolved].clip(min=0.5)

    doubt = np.zeros(values.shape, np.uint8)
    imputed = gap & (work.states == State.IMPUTED.value) & ~schema.derived
    doubtful = (probability > 0) & summable
    kinds = (imputed, unfilled, False, doubtful, queried, unresolved, flagged, held)
    for kind, cells in enumerate(kinds, 1):
        doubt[cells] = kind

    replaced = flagged & (values != answers)
    right = np.where(unknown, _FALSE_ALARM * (found.verdict < Verdict.INVALID), 1 - probability)
    right *= right >= LEAST_PROBABILITY
    chance = np.where(replaced, right, probability + unfilled) * (doubt > 0)
    other = np.where(replaced, answers, suggested)

    # An imputation is only a guess, unlike a value that follows from the rules.
    guessed = imputed | (replaced & (work.states == State.IMPUTED.value))
    size = np.fmax(np.abs(values), np.abs(found.expected))
    width = np.fmin((found.high - found.low) / _RANGE_WIDTH, size)
    width = np.where(np.isfinite(found.high - found.low), width, _USUAL_SPREAD * size)
    spread = np.where(guessed, np.where(summable, np.nan_to_num(width), _WRONG_CODE), 0.0)
    # A value can be surely wrong, and its slip still be misnamed. A whole record's unit seldom is.
    slips = (
        replaced & summable & (values == found.correction) & (found.verdict != Verdict.WRONG_UNIT)
    )
    apart = np.nan_to_num(np.hypot(width, values - found.expected))
    spread[slips] = np.sqrt(_MISNAMED) * apart[slips]

    edited = safer_values(schema, work)
    failed, skipped = work.outcomes == Outcome.FAIL.value, work.states == State.NOT_APPLICABLE.value
    reasons = reason_codes(work).astype(np.uint8)
    return Doubts(
        *(records.rows, units, records.weights, failed, answers, states, skipped, values, edited),
        *(suggested, found.low, found.high, doubt, reasons, probability, other, chance, spread),
    )


def safer_values(schema: Schema, work: WorkingCopy) -> Floats:
    """Return the edited values, with a held number at the smaller of its two possible sizes."""
    held = work.held & [each.is_summable for each in schema.types]
    other = np.where(held, work.withheld, np.inf)
    return np.where(np.abs(other) < np.abs(work.values), other, work.values)


def _in_failed_soft_rules(schema: Schema, work: WorkingCopy) -> Bools:
    """Mark the cells of failed soft rules, unless a flag in the household explains the failure."""
    failed, involves = failing(work.outcomes, ~schema.rules.hard), schema.rules.involves
    for rule in np.flatnonzero(failed.any(axis=0)):
        explained = np.asarray(work.found.flagged[:, involves[rule]].any(axis=1))
        if schema.rules.on_group[rule]:
            explained = work.records.with_households(explained)
        failed[:, rule] &= ~explained
    return np.asarray(failed @ involves)
