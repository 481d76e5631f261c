"""Write one edited record of an interview as the fields and rule failures of its reply."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from google.protobuf.struct_pb2 import NULL_VALUE

from emendo.editing.answers import Answers, field_key, text_of, warning_key
from emendo.editing.blocks import reported_block
from emendo.editing.detection import selected
from emendo.editing.findings import Verdict
from emendo.editing.messages import Wording
from emendo.editing.model import Model
from emendo.editing.results import NOTES, REASONS, direction
from emendo.editing.sheet import Sheet
from emendo.records.states import State
from emendo.rules.rule_set import Outcome
from emendo_client.v1.capture_pb2 import EditRecordResponse, FieldEdit, MemberEdit

LEADING_CODES = 5
_UNCHECKED, _ORDINARY = Verdict.UNCHECKED.value, Verdict.ORDINARY.value
_OUTLIER, _FAILED_RULE = Verdict.OUTLIER.value, Verdict.FAILED_RULE.value
_MISSING, _NOT_ASKED = State.MISSING.value, State.NOT_ASKED.value
_MANUAL = State.MANUAL.value


class Interview(NamedTuple):
    """What the caller asked for, and may see."""

    wording: Wording
    acknowledged: Collection[str]
    confirmed: Collection[tuple[int, int]]
    complete: bool
    ranges: bool
    show_donors: bool
    donor_values: bool


class RecordReply:
    """One row of a completed sheet."""

    def __init__(
        self, model: Model, sheet: Sheet, row: int, answers: Answers, interview: Interview
    ) -> None:
        self._model, self._schema, self._sheet, self._row = model, model.schema, sheet, row
        self._answers, self._interview = answers, interview
        self._hard_failures: set[int] = set()

    def write(self, reply: EditRecordResponse | MemberEdit) -> None:
        schema, sheet, row, interview = self._schema, self._sheet, self._row, self._interview
        if not sheet.settled:
            self._write_rules(reply)
            reply.unresolved = self._is_unresolved()
        positions = self._answers.asked
        if interview.complete or interview.ranges:
            positions = list({*positions, *schema.edited})
        fields, verdicts = reply.fields, sheet.found.verdict
        for j in positions:
            verdict = verdicts.item(row, j)
            if schema.changeable.item(j) or verdict >= _OUTLIER:
                self._write_field(fields[schema.variables[j].name], j, verdict)

    def _write_field(self, field: FieldEdit, j: int, verdict: int) -> None:
        row, found = self._row, self._sheet.found
        score, low, high = found.score.item(row, j), found.low.item(row, j), found.high.item(row, j)
        if score == score:
            field.checked, field.score = True, score
        if math.isfinite(low):
            field.low = low
        if math.isfinite(high):
            field.high = high
        if notes := found.notes.item(row, j):
            field.notes.extend(NOTES[notes])
        self._suggest(field, j)
        if verdict >= _OUTLIER:
            self._warn(field, j, verdict)
        elif (row, j) in self._interview.confirmed:
            field.reason = "acknowledged"
        elif verdict == _UNCHECKED:
            self._explain_unchecked(field, j)
        elif verdict != _ORDINARY:
            field.reason = REASONS[verdict]
        if j in self._schema.codebooks and (
            field.flagged or field.reason in ("missing", "not_asked")
        ):
            self._add_probabilities(field, j)

    def _suggest(self, field: FieldEdit, j: int) -> None:
        sheet, row, variable = self._sheet, self._row, self._schema.variables[j]
        value = sheet.values.item(row, j)
        if sheet.states.item(row, j) > _MANUAL and self._schema.changeable.item(j):
            if not self._interview.donor_values and self._may_reveal_a_donor(j):
                return
            if self._interview.show_donors:
                field.donor = self._model.donor_ids[sheet.donors.item(row, j)]
        if value != value:
            field.suggested.null_value = NULL_VALUE
        elif j not in self._schema.codebooks:
            field.suggested.number_value = value
        elif value >= 0:
            field.suggested.string_value = variable.levels[int(value)]
        else:
            field.suggested.string_value = text_of(self._answers.given[variable.name])

    def _may_reveal_a_donor(self, j: int) -> bool:
        """A value that was adjusted to a donated one, or deduced from it, would give that away."""
        states = self._sheet.states
        donated = (states[:, list(self._model.donated)] == State.IMPUTED.value).any()
        return bool(donated and states[self._row, j] == State.IMPUTED.value)

    def _warn(self, field: FieldEdit, j: int, verdict: int) -> None:
        sheet, row, variable = self._sheet, self._row, self._schema.variables[j]
        value = sheet.records.values.item(row, j)
        if verdict == _OUTLIER:
            verdict = direction(value, sheet.found.expected.item(row, j))
        field.flagged, field.reason = True, REASONS[verdict]
        if not field.checked:
            field.score = 1.0
        if self._can_be_confirmed(j, verdict):
            field.warning_key = field_key(self._schema, j, value)
        said: float | str = value
        if not variable.is_numeric or value != value:
            said = text_of(self._answers.given[variable.name])
        meant = self._meant(field, j)
        keys = [field.reason, "please_check" if meant is None else "did_you_mean"]
        field.message = self._message(field, j, keys, said, meant)

    def _can_be_confirmed(self, j: int, verdict: int) -> bool:
        by_model = not _FAILED_RULE <= verdict <= Verdict.SUSPECT.value
        return by_model and j not in self._hard_failures

    def _meant(self, field: FieldEdit, j: int) -> float | str | None:
        """Only a value that follows from the answers is read out. An imputation is just a guess."""
        state = self._sheet.states.item(self._row, j)
        if state not in (State.CORRECTED.value, State.DEDUCED.value):
            return None
        suggested = field.suggested
        return suggested.string_value if j in self._schema.codebooks else suggested.number_value

    def _explain_unchecked(self, field: FieldEdit, j: int) -> None:
        sheet, row = self._sheet, self._row
        received = sheet.records.states.item(row, j)
        if sheet.states.item(row, j) == State.NOT_APPLICABLE.value:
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
        low = _roughly(field.low) if field.HasField("low") else None
        high = _roughly(field.high) if field.HasField("high") else None
        name = self._schema.variables[j].name
        return self._interview.wording.field(
            name, keys, value=said, suggested=meant, low=low, high=high
        )

    def _add_probabilities(self, field: FieldEdit, j: int) -> None:
        sheet, row, levels = self._sheet, self._row, self._schema.variables[j].levels
        for step in self._model.steps:
            if j in step.plan.targets and row in selected(step.plan.where, sheet):
                block = reported_block(step.plan, sheet).take(slice(row, row + 1))
                block.targets[(sheet.states[row] > _MANUAL)[None, step.plan.targets]] = np.nan
                shares = step.code_probabilities(block, step.plan.targets.tolist().index(j))
                if shares is not None:
                    for level in np.argsort(-shares[0], kind="stable")[:LEADING_CODES].tolist():
                        if shares[0, level] > 0:
                            field.probabilities.add(
                                code=levels[level], probability=shares[0, level]
                            )
                    return

    def _write_rules(self, reply: EditRecordResponse | MemberEdit) -> None:
        schema, sheet = self._schema, self._sheet
        rules = schema.rules
        for k in np.flatnonzero(sheet.outcomes[self._row] == Outcome.FAIL.value).tolist():
            positions = np.flatnonzero(rules.involves[k]).tolist()
            hard, name = rules.hard.item(k), rules.names[k]
            key = "" if hard else self._rule_key(k, positions)
            if hard:
                self._hard_failures.update(positions)
            elif key in self._interview.acknowledged:
                continue
            fields = [schema.variables[j].name for j in positions]
            message = self._interview.wording.rule(k, name, fields)
            reply.failed_rules.add(
                name=name, hard=hard, fields=fields, message=message, warning_key=key
            )

    def _rule_key(self, k: int, positions: list[int]) -> str:
        values = self._sheet.records.values
        rows = values.tolist() if self._schema.rules.on_group[k] else [values[self._row].tolist()]
        parts = sorted(
            "".join(field_key(self._schema, j, row[j]) for j in positions) for row in rows
        )
        return warning_key("\0".join([self._schema.rules.names[k], *parts]), [])

    def _is_unresolved(self) -> bool:
        """A gap that nothing could fill is no failure of the respondent's."""
        sheet = self._sheet
        return bool((sheet.unresolved[self._row] & sheet.records.answered[self._row]).any())


def _roughly(value: float) -> float:
    return float(f"{value:.3g}")
