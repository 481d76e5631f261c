"""Read an edited working copy as what users see: each cell's final value, status and reason."""

from dataclasses import dataclass

import numpy as np

from emendo.editing.engine.deriving import recompute
from emendo.editing.engine.detection import failing
from emendo.editing.engine.working_copy import Origin, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Bools, Floats, Ints, Marks
from emendo.records.states import State
from emendo.records.statuses import Status
from emendo.rules.involvement import involved
from emendo.steps.findings import Note, Verdict

_STATUS_OF_STATE = np.array([Status.__members__.get(s.name, Status.UNRESOLVED).code for s in State])

REASONS = (
    *("", "", "extreme", "unusual"),
    *(verdict.name.lower() for verdict in Verdict if verdict > Verdict.OUTLIER),
    *("too_high", "too_low"),
)
"""Indexed by `Verdict`, with an outlier's two directions at the end."""
TOO_HIGH, TOO_LOW = len(Verdict), len(Verdict) + 1
NOTES = tuple(
    tuple(str(note.name).lower() for note in Note(bits)) for bits in range(2 ** len(Note))
)
"""The names of each combination of notes."""


@dataclass(frozen=True)
class Result:
    """An edited file's cells, records by variables."""

    values: Floats
    statuses: Ints  # positions in `STATUSES`
    changed: Bools  # the input's cell is to be overwritten
    replaced: Bools  # a reported value was replaced
    donors: Ints
    outcomes: Marks  # of the rules, on these values
    replaces_flagged: bool

    def has(self, status: Status) -> Bools:
        found: Bools = self.statuses == status.code
        return found


def settle(schema: Schema, work: WorkingCopy, replace_flagged: bool) -> Result:
    """Return the result of a completed working copy.

    Gaps get the same values with or without `replace_flagged`, so that no imputation rests on a
    value that looks wrong. A flagged value that stays, and cannot be right, is unresolved.
    """
    records, flagged = work.records, work.found.flagged
    requested = records.origins & (Origin.SUSPECT | Origin.CORRECTED).value > 0
    requested |= work.found.verdict == Verdict.SUSPECT.value
    kept = flagged & ~(schema.changeable & (requested | replace_flagged))
    kept |= flagged & (work.values == records.values) & ~requested
    held = work.held & (work.values == records.values)
    kept |= held
    values = np.where(kept, records.values, work.values)
    states = np.where(kept, records.states, work.states)
    _settle_copies(schema, work, kept, values, states)
    outcomes = schema.rules.check(values, states, records.groups)
    verdict = work.found.verdict
    impossible = (verdict == Verdict.INVALID.value) | (verdict == Verdict.SHOULD_BE_SKIPPED.value)
    impossible |= involved(failing(outcomes, schema.rules.hard), schema.rules.involves)
    unresolved = (work.unresolved | (kept & impossible)) & ~records.trusted
    if schema.skips.formulas:
        recompute(schema.skips.formulas.values(), work, values, states, unresolved)
        outcomes = schema.rules.check(values, states, records.groups)
        unresolved &= ~records.trusted
    unresolved &= states != State.NOT_APPLICABLE.value

    statuses = _STATUS_OF_STATE[states]
    made = (states >= State.IMPUTED.value) & (states <= State.CORRECTED.value) & schema.changeable
    replaced = records.answered & flagged & ~kept & ~work.unresolved
    statuses[made & (replaced | requested)] = Status.CORRECTED.code
    statuses[held] = Status.HELD.code
    statuses[unresolved] = Status.UNRESOLVED.code
    # The user's mark stays on a value that could not be replaced, or a rerun would trust it.
    statuses[unresolved & (records.origins & Origin.SUSPECT.value > 0)] = Status.SUSPECT.code
    changed = made | replaced | (records.origins & Origin.REMADE.value > 0)
    donors = np.where(made, work.donors, -1)
    return Result(values, statuses, changed, replaced, donors, outcomes, replace_flagged)


def _settle_copies(
    schema: Schema, work: WorkingCopy, kept: Bools, values: Floats, states: Marks
) -> None:
    """Mark as deduced the values that come from another member, or from a formula.

    A flagged answer that is kept is the household's value, so the members who lack one get it.
    """
    records, given = work.records, work.given[0]
    for j in (*schema.shared, *schema.skips.formulas):
        own = kept[:, j] | (work.unresolved[:, j] & records.answered[:, j])
        values[own, j], states[own, j] = records.values[own, j], records.states[own, j]
        if j in schema.shared:
            valid = work.found.verdict[:, j] != Verdict.INVALID.value
            rows = records.with_households(own & valid & (values[:, j] == given[:, j])) & ~own
            rows &= states[:, j] != State.NOT_APPLICABLE.value
            values[rows, j], states[rows, j] = given[rows, j], State.DEDUCED.value
        same = (values[:, j] == records.values[:, j]) & (states[:, j] <= State.MANUAL.value)
        same &= own | ~work.found.flagged[:, j]
        states[same, j] = records.states[same, j]
        states[~same & (states[:, j] <= State.MANUAL.value), j] = State.DEDUCED.value


def reason_codes(work: WorkingCopy) -> Ints:
    """Return each cell's position in `REASONS`."""
    found, values = work.found, work.records.values
    codes = found.verdict.astype(np.int64)
    outlier = codes == Verdict.OUTLIER.value
    codes[outlier & (values > found.expected)] = TOO_HIGH
    codes[outlier & (values < found.expected)] = TOO_LOW
    return codes


def direction(value: float, expected: float) -> int:
    """Return one outlier's position in `REASONS`."""
    return TOO_HIGH if value > expected else TOO_LOW if value < expected else Verdict.OUTLIER.value


def scores_and_weights(work: WorkingCopy) -> tuple[Floats, Floats]:
    """Return a score and a weight for every value, also where no method judged it."""
    found, answered = work.found, work.records.answered
    scores = np.where(np.isnan(found.score), found.flagged, found.score)
    weights = np.where(np.isnan(found.weight), ~found.flagged, found.weight)
    return np.where(answered, scores, np.nan), np.where(answered, weights, np.nan)
