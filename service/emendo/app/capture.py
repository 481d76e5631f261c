"""EditRecord: edit one record or household while the respondent waits.

Each part of the work is bounded by counted steps, so a request gets one reply under any load.
"""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from itertools import groupby, islice
from operator import attrgetter

import numpy as np
from google.protobuf.struct_pb2 import Value

from emendo.editing.capture import disclosure
from emendo.editing.capture.answers import Answers, hash_ids
from emendo.editing.capture.buffers import BufferPool, pool_of
from emendo.editing.capture.confirmations import WarningKeys
from emendo.editing.capture.ordinary import OrdinaryFields
from emendo.editing.capture.replies import Interview, Queries, reported_positions, write_record
from emendo.editing.capture.rosters import allowing_more_members, members_at_fault
from emendo.editing.capture.rounded_sums import explain_rounding
from emendo.editing.capture.suggestions import Candidate, candidates
from emendo.editing.capture.trials import passing_candidates, passing_together, settled_records
from emendo.editing.engine.completion import complete, complete_without_imputing
from emendo.editing.engine.detection import Detection, failing, localise
from emendo.editing.engine.model import Model
from emendo.editing.engine.working_copy import Records, WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.methods.arrays import Ints, Marks
from emendo.rules import effort
from emendo.rules.rule_set import Outcome
from emendo_client.errors import EmendoError, InvalidRequest, LimitExceeded
from emendo_client.v1.capture_pb2 import EditRecordRequest, EditRecordResponse, MemberEdit

MAX_MEMBERS = 200
MAX_IGNORED_KEYS = 100
# Each suggestion costs another edit of all the members, so this is shared among them. Later
# suggestions are offered as the first are settled.
MAX_TRIALS = 30
# The steps to check a household's rules, to repair a request, and to find and try what was meant.
CHECKING_STEPS, REPAIRING_STEPS, SUGGESTING_STEPS = 50_000_000, 5_000_000, 2_000_000
# The steps for records that are edited together. It is so far below those bounds that none of the
# records would have met one alone.
STEPS_TOGETHER = 150_000
# The steps to read one answer and write its verdict, and to word one warning.
_CELL_STEPS, _WARNING_STEPS = 100, 300
_FAIL = Outcome.FAIL.value


def edit_record(
    model: Model, request: EditRecordRequest, show_donors: bool = True, donor_values: bool = True
) -> EditRecordResponse:
    return EditRecordResponse.FromString(encoded_edit(model, request, show_donors, donor_values))


def encoded_edit(
    model: Model, request: EditRecordRequest, show_donors: bool = True, donor_values: bool = True
) -> bytes:
    """Return the reply as protobuf. For most records, no message is ever built."""
    schema, pool, (members, ignored) = model.schema, pool_of(model), _members(model, request)
    effort.spend(_CELL_STEPS * len(members) * len(schema.variables))
    reader, detection = taken = pool.take(len(members))
    try:
        answers, work = reader.read(members, request.complete), None
        if donor_values and not (schema.grouped or request.acknowledged):
            work, unasked = detection.flag(), request.complete or request.ranges
            if work.settled and (plain := _plain_reply(schema, pool, work, 0, answers[0], unasked)):
                return plain
        edit = _Edit(model, pool, request, reader.records, answers, show_donors, donor_values)
        reply = edit.reply(detection, work)
    finally:
        pool.give_back(taken)
    return _encoded(reply, ignored.union(*(each.ignored for each in answers)))


def options_of(request: EditRecordRequest) -> Hashable:
    """Return what requests must have in common to be edited together."""
    acknowledged = tuple(request.acknowledged)
    return request.model, request.complete, request.ranges, request.language, acknowledged


def edit_together(
    model: Model,
    requests: Sequence[EditRecordRequest],
    show_donors: bool = True,
    donor_values: bool = True,
) -> list[bytes] | None:
    """Return what `encoded_edit` would for each request, in one pass of the engine.

    The requests must have the same `options_of`. Return None if they must be edited one by one:
    they are households, one of them is refused, or they take too many steps.
    """
    if model.schema.grouped or any(request.members for request in requests):
        return None
    try:
        meter = effort.Meter(STEPS_TOGETHER)
        return meter.run(_edit_together, model, requests, show_donors, donor_values)
    except (effort.Interrupted, EmendoError):
        return None


def _edit_together(
    model: Model, requests: Sequence[EditRecordRequest], show_donors: bool, donor_values: bool
) -> list[bytes]:
    schema, pool, first = model.schema, pool_of(model), requests[0]
    effort.spend(_CELL_STEPS * len(requests) * len(schema.variables))
    reader, detection = pool.take(len(requests))
    answers = reader.read([each.record.fields for each in requests], first.complete)
    edit = _Edit(model, pool, first, reader.records, answers, show_donors, donor_values)
    work, replies = detection.flag(), [b""] * len(requests)
    settled, unasked = settled_records(schema, work), first.complete or first.ranges
    if donor_values and not first.acknowledged:
        for row in np.flatnonzero(settled).tolist():
            replies[row] = _plain_reply(schema, pool, work, row, answers[row], unasked)
    left = np.array([not reply for reply in replies])
    for chosen, repair in ((left & settled, False), (~settled, True)):
        if len(rows := np.flatnonzero(chosen)):
            edited = edit.separate_replies(work, rows, repair)
            for row, reply in zip(rows.tolist(), edited, strict=True):
                replies[row] = _encoded(reply, answers[row].ignored)
    return replies


def _plain_reply(
    schema: Schema, pool: BufferPool, work: WorkingCopy, row: int, answers: Answers, unasked: bool
) -> bytes:
    """Return a settled record's reply if none of its answers needs a remark, and else nothing."""
    positions = reported_positions(schema, answers, unasked)
    entries, others = pool.record_fields.encode(work, row, positions, True)
    if others:
        return b""
    # Encoded messages that are joined read as one.
    ignored = _encoded(EditRecordResponse(), answers.ignored) if answers.ignored else b""
    return pool.heading + entries + ignored


def _encoded(reply: EditRecordResponse, ignored: Collection[str]) -> bytes:
    if ignored:
        reply.ignored_keys.extend(sorted(ignored)[:MAX_IGNORED_KEYS])
    return reply.SerializeToString(deterministic=True)


class _Edit:
    """One request, or several with the same options, once the answers have been read."""

    def __init__(
        self,
        model: Model,
        pool: BufferPool,
        request: EditRecordRequest,
        records: Records,
        answers: list[Answers],
        show_donors: bool,
        donor_values: bool,
    ) -> None:
        self._model, self._schema, self._pool, self._request = model, model.schema, pool, request
        self._records, self._answers = records, answers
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

    def reply(self, detection: Detection, flagged: WorkingCopy | None) -> EditRecordResponse:
        """`flagged` is the result of the detection, if that has been run."""
        schema, reply = self._schema, EditRecordResponse.FromString(self._pool.heading)
        editor, work = self._checked(detection) if flagged is None else (self._model, flagged)
        queries, repaired = None, True
        if not work.settled:
            # A household's rules can be slow to check. One record is quicker to check than to copy.
            checked = work.copy() if schema.grouped else None
            if (states := self._repair(editor, work)) is None:
                work, repaired = checked or self._checked(detection)[1], False
                broken = failing(work.outcomes, schema.rules.hard) @ schema.rules.involves
                work.unresolved |= broken
            _count_warnings(work)
            queries = Queries(
                self._keys(),
                work.states if states is None else states,
                {} if states is None else self._meant(work, states),
                members_at_fault(schema, work) if schema.grouped else {},
            )
        parts: list[EditRecordResponse | MemberEdit] = [reply]
        if schema.grouped and self._request.members:
            parts = [reply.members.add() for _ in self._answers]
            self._write(parts, work, queries, self._pool.member_fields)
            reply.unresolved = any(member.unresolved for member in reply.members)
        else:
            self._write(parts, work, queries, self._pool.record_fields)
        if not repaired:
            reply.repair_left_to_batch = True
            for field in (field for part in parts for field in part.fields.values()):
                field.ClearField("suggested")
        return reply

    def separate_replies(
        self, flagged: WorkingCopy, rows: Ints, repair: bool
    ) -> list[EditRecordResponse]:
        """Return a reply for each of some records, which all need a repair or all need none."""
        work, places = flagged.take(rows), {row: k for k, row in enumerate(rows.tolist())}
        confirmed = {(places[row], j) for row, j in self._interview.confirmed if row in places}
        edit = copy(self)
        edit._records, edit._answers = work.records, [self._answers[row] for row in places]
        edit._interview = self._interview._replace(confirmed=confirmed)
        replies = [EditRecordResponse.FromString(self._pool.heading) for _ in places]
        queries = edit._separate_queries(work) if repair else None
        edit._write(replies, work, queries, self._pool.record_fields)
        return replies

    def _separate_queries(self, work: WorkingCopy) -> Queries:
        states = self._repair(self._model, work)
        assert states is not None
        _count_warnings(work)
        by_record = groupby(self._offers(work, states), attrgetter("row"))
        passing = []
        if offers := [offer for _, own in by_record for offer in islice(own, MAX_TRIALS)]:
            passing = passing_together(self._model, work, self._answers, offers, self._complete)
        return Queries(self._keys(), states, {(row, j): value for row, j, value in passing}, {})

    def _write(
        self,
        parts: Sequence[EditRecordResponse | MemberEdit],
        work: WorkingCopy,
        queries: Queries | None,
        ordinary: OrdinaryFields,
    ) -> None:
        model, interview = self._model, self._interview
        if not interview.donor_values:
            disclosure.coarsen(model.schema, work)
        for row, each in enumerate(self._answers):
            write_record(parts[row], model, work, row, each, interview, queries, ordinary)
        if queries is not None:
            explain_rounding(model.schema, work, parts, interview.wording.rounding)
        if not interview.donor_values:
            disclosure.withhold(model.schema, work, parts)

    @property
    def _roster_is_open(self) -> bool:
        request = self._request
        return self._schema.grouped and not (request.complete or request.roster_complete)

    def _keys(self) -> WarningKeys:
        return WarningKeys(self._schema, self._records, self._answers, self._request.members)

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
        hash_ids(self._schema, self._records, self._answers)
        with suppress(effort.OutOfSteps), effort.at_most(REPAIRING_STEPS):
            localise(editor.schema, work)
            states = work.states.copy()
            self._complete(editor, work)
            return states
        return None

    def _meant(self, edited: WorkingCopy, states: Marks) -> dict[tuple[int, int], float]:
        """Return the candidates that pass their trial, as far as the steps reach."""
        answers = self._answers
        meant: dict[tuple[int, int], float] = {}
        if not np.count_nonzero(edited.found.flagged):
            return meant
        with suppress(effort.OutOfSteps), effort.at_most(SUGGESTING_STEPS):
            if offers := self._offers(edited, states)[: math.ceil(MAX_TRIALS / len(answers))]:
                for row, j, value in passing_candidates(
                    self._model, edited, answers, offers, self._complete, self._roster_is_open
                ):
                    meant[row, j] = value
        return meant

    def _offers(self, edited: WorkingCopy, states: Marks) -> list[Candidate]:
        schema, interview = self._schema, self._interview
        offers = candidates(schema, edited, states, self._answers, interview.wording.decimal_mark)
        return offers if interview.donor_values else disclosure.declared_only(schema, offers)


def _count_warnings(work: WorkingCopy) -> None:
    warnings = np.count_nonzero(work.found.flagged) + np.count_nonzero(work.outcomes == _FAIL)
    effort.spend(_WARNING_STEPS * int(warnings))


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
