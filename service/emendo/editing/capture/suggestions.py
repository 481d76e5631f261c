"""Find what a flagged answer may have meant. Only what the answers imply counts: no imputation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emendo.editing.capture.answers import Answers, text_of
from emendo.editing.engine.working_copy import Origin, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Floats, Marks
from emendo.records.codes import likeness
from emendo.records.states import State
from emendo.steps.findings import Verdict
from emendo_client.cells import tidy

_OUTLIER = Verdict.OUTLIER.value
# With these verdicts, a correction comes from the other answers and not from the answer itself.
_UNEXPLAINED = (_OUTLIER, Verdict.UNUSUAL_ZERO.value)
_LONGEST_TEXT = 100
# One letter may be all that parts two short words, such as "bus" and "bug".
_SHORTEST_MISSPELT = 4


class Candidate(NamedTuple):
    row: int
    position: int
    value: float


def candidates(
    schema: Schema, work: WorkingCopy, states: Marks, answers: Sequence[Answers], decimal_mark: str
) -> list[Candidate]:
    """Return the values worth trying for each flagged answer, likeliest first.

    The working copy is completed, and `states` are those that it had before. An answer's own text
    goes before a method's explanation, and that before the value that the hard rules force.
    """
    records, verdicts = work.records, work.found.verdict
    rows, positions = (cells.tolist() for cells in (verdicts >= _OUTLIER).nonzero())
    found: list[Candidate] = []
    forced = None
    for row, j in zip(rows, positions, strict=True):
        verdict, answer = verdicts.item(row, j), records.values.item(row, j)
        # A status that the caller sent would still hold for the new value.
        has_status = records.origins.item(row, j) & ~Origin.INVALID.value
        if has_status or verdict == Verdict.SHOULD_BE_SKIPPED.value:
            continue
        values = []
        if answer != answer or (
            answer < 0 and (kind := schema.types[j]).has_levels and not kind.accepts(answer)
        ):
            text = text_of(answers[row].given[schema.variables[j].name])
            values = _spelt(schema, j, tidy(text), decimal_mark)
        correction = work.found.correction.item(row, j)
        if correction == correction and (verdict not in _UNEXPLAINED or rows.count(row) == 1):
            values.append(correction)
        if not values and schema.has_hard_rules and states.item(row, j) == State.MISSING.value:
            forced = _forced(schema, work, states) if forced is None else forced
            if verdict != Verdict.FAILED_RULE.value or _alone_to_blame(
                schema, work, states, row, j
            ):
                values.append(forced.item(row, j))
        found += [
            Candidate(row, j, value)
            for value in map(_as_read_out, values)
            if value != answer and schema.types[j].accepts(value)
        ]
    return found


def _forced(schema: Schema, work: WorkingCopy, states: Marks) -> Floats:
    """Return the values that the hard rules force from the unflagged answers alone, else NaN.

    A total of corrected, prorated or imputed parts would only be a by-product of those changes.
    """
    values, states = _unflagged(work, states)
    schema.repairer.deduce(values, states)
    return values


def _alone_to_blame(schema: Schema, work: WorkingCopy, states: Marks, row: int, j: int) -> bool:
    """Whether no other single answer could mend the hard rules in this one's place.

    Any part of a failed sum could. If no model doubts one of them, the choice is only a guess.
    """
    values, states = _unflagged(work, states)
    values, states = values[[row]], states[[row]]
    values[0, j], states[0, j] = work.records.values[row, j], State.REPORTED
    costs = np.where(schema.changeable & (states == State.REPORTED.value), 1.0, np.inf)
    costs[0, j] = np.inf
    others, unresolved = schema.repairer.localise(values, states, costs)
    return bool(unresolved[0] or others.sum() > 1)


def _unflagged(work: WorkingCopy, states: Marks) -> tuple[Floats, Marks]:
    """Return the values and states in which the flagged answers are the only gaps to fill."""
    records, flagged = work.records, work.found.flagged
    stands = records.answered & ~flagged
    unknown = np.where(flagged, np.uint8(State.MISSING), np.uint8(State.NOT_ASKED))
    known = stands | (states == State.NOT_APPLICABLE.value)
    return np.where(stands, records.values, np.nan), np.where(known, states, unknown)


def _spelt(schema: Schema, j: int, text: str, decimal_mark: str) -> list[float]:
    """Return the numbers or the level that an unreadable text seems to spell."""
    variable = schema.variables[j]
    if len(text) > _LONGEST_TEXT:
        return []
    if not variable.type.has_levels:
        return variable.type.readings(text, decimal_mark)
    typed, levels = likeness(text), [likeness(level) for level in variable.levels]
    near = [k for k, level in enumerate(levels) if level == typed]
    # Codes with digits, such as 4711 and 4712, are all a keystroke apart.
    if not near and len(typed) >= _SHORTEST_MISSPELT and not any(map(str.isdigit, typed)):
        near = [k for k, level in enumerate(levels) if _one_slip_apart(typed, level)]
    return [float(near[0])] if len(near) == 1 else []


def _one_slip_apart(one: str, other: str) -> bool:
    """Whether one letter was added, dropped or changed, or two neighbours were swapped."""
    if abs(len(one) - len(other)) > 1:
        return False
    pairs = enumerate(zip(one, other, strict=False))
    same = next((k for k, (a, b) in pairs if a != b), min(len(one), len(other)))
    a, b = one[same:], other[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a == b[1::-1] + b[2:]


def _as_read_out(value: float) -> float:
    """A message has 12 digits, and the respondent may type just those."""
    return (value if value.is_integer() else float(f"{value:.12g}")) + 0.0
