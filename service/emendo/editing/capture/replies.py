"""Write one edited record of an interview as the fields and rule failures of its reply."""

import math
from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from google.protobuf.struct_pb2 import NULL_VALUE, Value

from emendo.editing.capture.answers import Answers, text_of
from emendo.editing.capture.confirmations import WarningKeys
from emendo.editing.capture.ordinary import OrdinaryFields
from emendo.editing.engine.detection import selected
from emendo.editing.engine.model import Model
from emendo.editing.engine.results import NOTES, REASONS, TOO_HIGH, TOO_LOW, direction
from emendo.editing.engine.step_cells import reported_block
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.messages import Wording
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Marks
from emendo.records.states import State
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Verdict
from emendo_client.v1.capture_pb2 import EditRecordResponse, FieldEdit, MemberEdit

LEADING_CODES = 5
_UNCHECKED, _ORDINARY = Verdict.UNCHECKED.value, Verdict.ORDINARY.value
_OUTLIER, _FAILED_RULE = Verdict.OUTLIER.value, Verdict.FAILED_RULE.value
_MISSING, _NOT_ASKED = State.MISSING.value, State.NOT_ASKED.value
_MANUAL, _NOT_APPLICABLE = State.MANUAL.value, State.NOT_APPLICABLE.value
_FAIL = Outcome.FAIL.value
_ABOUT_SIZE = (Verdict.OUTLIER, Verdict.WRONG_UNIT, Verdict.POWER_OF_TEN, Verdict.UNUSUAL_ZERO)
_NO_RANGE = math.nan, math.nan
_EXAMPLE_DAY = float(date(1999, 12, 31).toordinal())  # its parts cannot be confused


class Interview(NamedTuple):
    """What the caller asked for, and may see."""

    wording: Wording
    acknowledged: Collection[str]
    confirmed: Collection[tuple[int, int]]
    complete: bool
    ranges: bool
    show_donors: bool
    donor_values: bool


class Queries(NamedTuple):
    """What the warnings of a request need, beyond its working copy."""

    keys: WarningKeys
    states: Marks  # before anything was imputed
    meant: Mapping[tuple[int, int], float]  # by record and variable
    members: Mapping[int, list[int]]  # for each failed rule on the household, those who fail it


def reported_positions(schema: Schema, answers: Answers, unasked: bool) -> list[int]:
    """Return the variables that a reply may speak of, in an order that is always the same."""
    return sorted({*answers.asked, *schema.edited} if unasked else answers.asked)


def write_record(
    reply: EditRecordResponse | MemberEdit,
    model: Model,
    work: WorkingCopy,
    row: int,
    answers: Answers,
    interview: Interview,
    queries: Queries | None,
    ordinary: OrdinaryFields,
) -> None:
    """Write one row of a completed working copy. A settled one has no `queries`."""
    positions = reported_positions(model.schema, answers, interview.complete or interview.ranges)
    confirmed = [j for at, j in interview.confirmed if at == row]
    if confirmed:
        positions = [j for j in positions if j not in confirmed]
    entries, positions = ordinary.encode(work, row, positions, queries is None)
    reply.MergeFromString(entries)
    verdicts, changeable = work.found.verdict, model.schema.changeable
    positions += [j for j in confirmed if changeable[j] or verdicts[row, j] >= _OUTLIER]
    if positions or queries is not None:
        _RecordReply(model, work, row, answers, interview, queries).write(reply, positions)


class _RecordReply:
    def __init__(
        self,
        model: Model,
        work: WorkingCopy,
        row: int,
        answers: Answers,
        interview: Interview,
        queries: Queries | None,
    ) -> None:
        self._model, self._schema, self._work, self._row = model, model.schema, work, row
        self._answers, self._interview, self._queries = answers, interview, queries
        self._hard_failures: set[int] = set()

    def write(self, reply: EditRecordResponse | MemberEdit, positions: list[int]) -> None:
        if self._queries is not None:
            self._write_rules(reply, self._queries)
            reply.unresolved = self._is_unresolved()
        fields, variables, verdicts = reply.fields, self._schema.variables, self._work.found.verdict
        for j in positions:
            self._write_field(fields[variables[j].name], j, verdicts.item(self._row, j))

    def _write_field(self, field: FieldEdit, j: int, verdict: int) -> None:
        row, work, found = self._row, self._work, self._work.found
        score, low, high = found.score.item(row, j), found.low.item(row, j), found.high.item(row, j)
        value = answer = work.values.item(row, j)
        if score == score:
            field.checked, field.score = True, score
        if self._queries is not None:
            answer = work.records.values.item(row, j)
        if verdict == _OUTLIER:
            verdict = direction(answer, found.expected.item(row, j))
        kind = self._schema.types[j]
        if kind.is_date:  # The ends of a range are numbers, and a day's number means nothing.
            low, high = _NO_RANGE
        elif verdict != _ORDINARY or not low <= answer <= high:
            low, high = _agreeing_range(verdict, answer, low, high)
        if math.isfinite(low):
            field.low = low
        if math.isfinite(high):
            field.high = high
        if notes := found.notes.item(row, j):
            field.notes.extend(NOTES[notes])
        self._suggest(field, j, value)
        if verdict >= _OUTLIER:
            self._warn(field, j, verdict, answer)
        elif (row, j) in self._interview.confirmed:
            field.reason = "acknowledged"
        elif verdict == _UNCHECKED:
            self._explain_unchecked(field, j)
        elif verdict != _ORDINARY:
            field.reason = REASONS[verdict]
        if kind.has_levels and (field.flagged or field.reason in ("missing", "not_asked")):
            self._add_probabilities(field, j)

    def _suggest(self, field: FieldEdit, j: int, value: float) -> None:
        work, row = self._work, self._row
        made = self._queries is not None and work.states.item(row, j) > _MANUAL
        if made and self._schema.changeable.item(j) and self._interview.show_donors:
            field.donor = self._model.donor_ids[work.donors.item(row, j)]
        if value != value:
            field.suggested.null_value = NULL_VALUE
        elif value < 0 and (kind := self._schema.types[j]).has_levels and not kind.accepts(value):
            field.suggested.string_value = self._typed(j)
        else:
            _set(field.suggested, self._schema.types[j].write(value))

    def _typed(self, j: int) -> str:
        return text_of(self._answers.given[self._schema.variables[j].name])

    def _warn(self, field: FieldEdit, j: int, verdict: int, answer: float) -> None:
        queries, kind = self._queries, self._schema.types[j]
        assert queries is not None
        field.flagged, field.reason = True, REASONS[verdict]
        if not field.checked:
            field.score = 1.0
        if self._can_be_confirmed(j, verdict):
            field.warning_key = queries.keys.of_answer(self._row, j)
        unreadable = not kind.has_levels and answer != answer
        keys = [field.reason]
        if unreadable:
            keys.append(kind.typing_hint)
        meant: float | str | None = None
        if (value := queries.meant.get((self._row, j))) is not None:
            keys.append("did_you_mean")
            _set(field.meant, kind.write(value))
            # With separators, the offer could look just like the text that was refused.
            meant = kind.text(value) if unreadable or kind.is_date else kind.write(value)
        elif verdict == _FAILED_RULE and (text := self._household_message(j, queries)):
            field.message = text
            return
        elif not unreadable:
            keys.append("please_check")
        said: float | str = answer
        if unreadable or kind.has_levels:
            said = self._typed(j)
        elif kind.is_date:
            said = kind.text(answer)
        field.message = self._message(field, j, keys, said, meant)

    def _can_be_confirmed(self, j: int, verdict: int) -> bool:
        by_model = not _FAILED_RULE <= verdict <= Verdict.SUSPECT.value
        return by_model and j not in self._hard_failures

    def _household_message(self, j: int, queries: Queries) -> str:
        """The answers that a household's rule sets against this one are on other members' pages."""
        rules = self._schema.rules
        failed = [k for k in queries.members if rules.hard[k] and rules.involves[k, j]]
        failed.sort(key=lambda k: self._row not in queries.members[k])
        return self._rule_message(failed[0], queries) if failed else ""

    def _explain_unchecked(self, field: FieldEdit, j: int) -> None:
        work, row = self._work, self._row
        received, state = work.records.states.item(row, j), work.states.item(row, j)
        if received == _NOT_ASKED and self._queries is not None:
            # An imputed value must not tell the questionnaire to skip a question.
            state = self._queries.states.item(row, j)
        if state == _NOT_APPLICABLE:
            field.reason = "not_applicable"
        elif received == _NOT_ASKED:
            field.reason = "not_asked"
        else:
            field.reason = "missing" if received >= _MISSING else "not_checked"
            field.message = self._message(field, j, [field.reason], None, None)

    def _message(
        self,
        field: FieldEdit,
        j: int,
        keys: list[str],
        said: float | str | None,
        meant: float | str | None,
    ) -> str:
        shown = self._interview.wording.shows_range
        low = _roughly(field.low, said) if shown and field.HasField("low") else None
        high = _roughly(field.high, said) if shown and field.HasField("high") else None
        name, kind = self._schema.variables[j].name, self._schema.types[j]
        example = kind.text(_EXAMPLE_DAY) if kind.is_date else None
        return self._interview.wording.field(
            name, keys, value=said, suggested=meant, low=low, high=high, example=example
        )

    def _add_probabilities(self, field: FieldEdit, j: int) -> None:
        work, row, levels = self._work, self._row, self._schema.variables[j].levels
        for step in self._model.steps:
            targets, where = step.plan.targets.tolist(), step.plan.where
            if j in targets and (where is None or row in selected(where, work)):
                block = reported_block(step.plan, work)
                block = block.take(slice(row, row + 1)) if len(work.values) > 1 else block
                block.targets[(work.states[row] > _MANUAL)[None, step.plan.targets]] = np.nan
                shares = step.code_probabilities(block, targets.index(j))
                if shares is not None:
                    chances = shares[0].tolist()
                    for level in (-shares[0]).argsort(kind="stable")[:LEADING_CODES].tolist():
                        if chances[level] > 0:
                            field.probabilities.add(code=levels[level], probability=chances[level])
                    return

    def _write_rules(self, reply: EditRecordResponse | MemberEdit, queries: Queries) -> None:
        rules = self._schema.rules
        for k in (self._work.outcomes[self._row] == _FAIL).nonzero()[0].tolist():
            hard = rules.hard.item(k)
            key = "" if hard else queries.keys.of_rule(self._row, k)
            if hard:
                self._hard_failures.update(rules.positions[k])
            elif key in self._interview.acknowledged:
                continue
            reply.failed_rules.add(
                name=rules.names[k],
                hard=hard,
                fields=self._names_in(k),
                message=self._rule_message(k, queries),
                warning_key=key,
                members=queries.members.get(k),
            )

    def _names_in(self, k: int) -> list[str]:
        return [self._schema.variables[j].name for j in self._schema.rules.positions[k]]

    def _rule_message(self, k: int, queries: Queries) -> str:
        members = queries.members.get(k, ()) if len(self._work.values) > 1 else ()
        name = self._schema.rules.names[k]
        return self._interview.wording.rule(k, name, self._names_in(k), members)

    def _is_unresolved(self) -> bool:
        """A gap that nothing could fill is no failure of the respondent's."""
        work, row = self._work, self._row
        if not np.count_nonzero(unresolved := work.unresolved[row]):
            return False
        return bool((unresolved & work.records.answered[row]).any())


def _set(target: Value, cell: float | str) -> None:
    if isinstance(cell, str):
        target.string_value = cell
    else:
        target.number_value = cell


def _agreeing_range(verdict: int, answer: float, low: float, high: float) -> tuple[float, float]:
    """Return a plausible range that the verdict does not contradict, or NaN for none.

    Methods flag by other evidence than the range alone: a balance, a zero, another threshold.
    """
    if verdict == _ORDINARY and (answer < low or answer > high):
        # A zero is a case apart, and the values between it and the range are not plausible.
        return _NO_RANGE if answer == 0 else (min(low, answer), max(high, answer))
    if verdict == TOO_HIGH:
        agrees = answer > high
    elif verdict == TOO_LOW:
        agrees = answer < low
    else:
        agrees = verdict not in _ABOUT_SIZE or answer < low or answer > high
    return (low, high) if agrees else _NO_RANGE


def _roughly(limit: float, answer: float | str | None) -> float:
    """Round the end of a range, but not onto the answer or past it."""
    for digits in range(3, 12):
        rough = float(f"{limit:.{digits}g}")
        if not isinstance(answer, float) or (rough - answer) * (limit - answer) > 0:
            return rough
    return limit
