"""EditRecord: edit one record or household while the respondent waits.

Each part of the work is bounded by counted steps, so a request gets one reply under any load.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from google.protobuf.struct_pb2 import Value

from emendo.editing.capture import buffers, disclosure
from emendo.editing.capture.answers import AnswerReader, Answers
from emendo.editing.capture.confirmations import WarningKeys
from emendo.editing.capture.replies import Interview, Queries, RecordReply
from emendo.editing.capture.rosters import allowing_more_members, members_at_fault
from emendo.editing.capture.rounded_sums import explain_rounding
from emendo.editing.capture.suggestions import candidates
from emendo.editing.capture.trials import passing_candidates
from emendo.editing.engine.completion import complete, complete_without_imputing
from emendo.editing.engine.detection import Detection, failing, localise
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.methods.arrays import Marks
from emendo.rules import effort
from emendo.rules.rule_set import Outcome
from emendo_client.errors import InvalidRequest, LimitExceeded
from emendo_client.v1.capture_pb2 import EditRecordRequest, EditRecordResponse, MemberEdit

MAX_MEMBERS = 200
MAX_IGNORED_KEYS = 100
# Each suggestion costs another edit of all the members, so this is shared among them. Later
# suggestions are offered as the first are settled.
MAX_TRIALS = 30
# The steps to check a household's rules, to repair a request, and to find and try what was meant.
CHECKING_STEPS, REPAIRING_STEPS, SUGGESTING_STEPS = 50_000_000, 5_000_000, 2_000_000
# The steps to read one answer and write its verdict, and to word one warning.
_CELL_STEPS, _WARNING_STEPS = 100, 300
_FAIL = Outcome.FAIL.value


def edit_record(
    model: Model, request: EditRecordRequest, show_donors: bool = True, donor_values: bool = True
) -> EditRecordResponse:
    schema, (members, ignored) = model.schema, _members(model, request)
    effort.spend(_CELL_STEPS * len(members) * len(schema.variables))
    reader, detection = taken = buffers.take(model, len(members))
    try:
        answers = reader.read(members, request.complete)
        edit = _Edit(model, request, reader, answers, show_donors, donor_values)
        reply = edit.reply(detection)
    finally:
        buffers.give_back(model, taken)
    for each in answers:
        ignored.update(each.ignored)
    if ignored:
        reply.ignored_keys.extend(sorted(ignored)[:MAX_IGNORED_KEYS])
    return reply


class _Edit:
    """One request, once its answers have been read."""

    def __init__(
        self,
        model: Model,
        request: EditRecordRequest,
        reader: AnswerReader,
        answers: list[Answers],
        show_donors: bool,
        donor_values: bool,
    ) -> None:
        self._model, self._schema, self._request = model, model.schema, request
        self._reader, self._answers = reader, answers
        self._complete = complete if donor_values else complete_without_imputing
        acknowledged = set(request.acknowledged) if request.acknowledged else ()
        self._interview = Interview(
            model.schema.messages.in_language(request.language),
            acknowledged,
            self._keys().confirm(acknowledged) if acknowledged else (),
            request.complete,
            request.ranges,
            show_donors and donor_values,
            donor_values,
        )

    def reply(self, detection: Detection) -> EditRecordResponse:
        model, schema, interview = self._model, self._schema, self._interview
        reply = EditRecordResponse(model=model.info.name, version=model.info.version)
        editor, work = self._checked(detection)
        queries, repaired = None, True
        if not work.settled:
            # A household's rules can be slow to check. One record is quicker to check than to copy.
            checked = work.copy() if schema.grouped else None
            if (states := self._repair(editor, work)) is None:
                work, repaired = checked or self._checked(detection)[1], False
                broken = failing(work.outcomes, schema.rules.hard) @ schema.rules.involves
                work.unresolved |= broken
            warnings = np.count_nonzero(work.found.flagged) + np.count_nonzero(
                work.outcomes == _FAIL
            )
            effort.spend(_WARNING_STEPS * int(warnings))
            queries = Queries(
                self._keys(),
                work.states if states is None else states,
                {} if states is None else self._meant(work, states),
                members_at_fault(schema, work) if schema.grouped else {},
            )
        if not interview.donor_values:
            disclosure.coarsen(schema, work)

        household = bool(self._request.members)
        parts: list[EditRecordResponse | MemberEdit] = []
        for row, each in enumerate(self._answers):
            parts.append(reply.members.add() if household else reply)
            RecordReply(model, work, row, each, interview, queries).write(parts[-1])
        if household:
            reply.unresolved = any(member.unresolved for member in reply.members)
        if queries is not None:
            explain_rounding(schema, work, parts, interview.wording.rounding)
        if not repaired:
            reply.repair_left_to_batch = True
            for field in (field for part in parts for field in part.fields.values()):
                field.ClearField("suggested")
        if not interview.donor_values:
            disclosure.withhold(schema, work, parts)
        return reply

    @property
    def _roster_is_open(self) -> bool:
        request = self._request
        return self._schema.grouped and not (request.complete or request.roster_complete)

    def _keys(self) -> WarningKeys:
        return WarningKeys(self._schema, self._reader.records, self._answers, self._request.members)

    def _checked(self, detection: Detection) -> tuple[Model, WorkingCopy]:
        if not self._schema.grouped:
            return self._model, detection.flag()
        try:
            with effort.at_most(CHECKING_STEPS):
                model, work = self._model, detection.flag()
                return allowing_more_members(model, work) if self._roster_is_open else (model, work)
        except effort.OutOfSteps:
            raise LimitExceeded(
                f"The rules on households take too long to check on {len(self._answers)} members "
                "during an interview. Edit this household in a file.",
                "members",
            ) from None

    def _repair(self, editor: Model, work: WorkingCopy) -> Marks | None:
        """Return the states from before any gap was filled, or None if the steps ran out."""
        self._reader.hash_ids(self._answers)
        with suppress(effort.OutOfSteps), effort.at_most(REPAIRING_STEPS):
            localise(editor.schema, work)
            states = work.states.copy()
            self._complete(editor, work)
            return states
        return None

    def _meant(self, edited: WorkingCopy, states: Marks) -> dict[tuple[int, int], float]:
        """Return the candidates that pass their trial, as far as the steps reach."""
        schema, interview, answers = self._schema, self._interview, self._answers
        meant: dict[tuple[int, int], float] = {}
        if not edited.found.flagged.any():
            return meant
        with suppress(effort.OutOfSteps), effort.at_most(SUGGESTING_STEPS):
            offers = candidates(schema, edited, states, answers, interview.wording.decimal_mark)
            if not interview.donor_values:
                offers = disclosure.declared_only(schema, offers)
            if offers := offers[: math.ceil(MAX_TRIALS / len(answers))]:
                for row, j, value in passing_candidates(
                    self._model, edited, answers, offers, self._complete, self._roster_is_open
                ):
                    meant[row, j] = value
        return meant


def _members(
    model: Model, request: EditRecordRequest
) -> tuple[list[Mapping[str, Value]], set[str]]:
    """Return each member's answers, and the shared keys that the model does not read."""
    record = request.record.fields
    if not request.members:
        return [record], set()
    if not model.schema.grouped:
        problem = f'Model "{model.info.name}" has no group. Send one record, without members.'
        raise InvalidRequest(problem, "members")
    if len(request.members) > MAX_MEMBERS:
        raise LimitExceeded(f"A household may have at most {MAX_MEMBERS} members.", "members")
    keys, known = set(record), model.schema.known_columns
    shared = {name: record[name] for name in sorted(keys & known)}
    return [{**shared, **member.fields} for member in request.members], keys - known
