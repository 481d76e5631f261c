"""EditRecord: edit one record or household while the respondent waits."""

import math
from collections.abc import Mapping
from dataclasses import replace

from google.protobuf.struct_pb2 import Value

from emendo.editing.answers import Answers, Form
from emendo.editing.completion import complete
from emendo.editing.confirmations import WarningKeys
from emendo.editing.detection import Detection, detect
from emendo.editing.model import Model
from emendo.editing.replies import Interview, Queries, RecordReply
from emendo.editing.rosters import members_at_fault, while_listing
from emendo.editing.sheet import Sheet
from emendo.editing.suggestions import Candidate, candidates
from emendo_client.errors import InvalidRequest, LimitExceeded
from emendo_client.v1.capture_pb2 import EditRecordRequest, EditRecordResponse

MAX_MEMBERS = 200
MAX_IGNORED_KEYS = 100
# Each suggestion costs another edit of all the members, so this is shared among them. Later
# suggestions are offered as the first are settled.
MAX_TRIALS = 30


def edit_record(
    model: Model, request: EditRecordRequest, show_donors: bool = True, donor_values: bool = True
) -> EditRecordResponse:
    schema, household, members = model.schema, bool(request.members), _members(model, request)
    form, detection = buffers = _buffers(model, len(members))
    answers = form.read(members, request.complete)
    acknowledged = set(request.acknowledged) if request.acknowledged else ()
    interview = Interview(
        schema.messages.in_language(request.language),
        acknowledged,
        _keys(model, form, answers, request).confirm(acknowledged) if acknowledged else (),
        request.complete,
        request.ranges,
        show_donors and donor_values,
        donor_values,
    )
    sheet, queries = detection.run(), None
    if not sheet.settled:
        editor, sheet = _allowing_more_members(model, sheet, request)
        form.hash_ids(answers)
        states = sheet.states.copy()
        complete(editor, sheet)
        offers = candidates(schema, sheet, states, answers, interview.wording.decimal_mark)
        queries = Queries(
            _keys(model, form, answers, request),
            states,
            _accepted(model, sheet, answers, request, offers) if offers else {},
            members_at_fault(schema, sheet) if schema.grouped else {},
        )

    reply = EditRecordResponse(model=model.info.name, version=model.info.version)
    ignored: set[str] = set()
    for row, each in enumerate(answers):
        RecordReply(model, sheet, row, each, interview, queries).write(
            reply.members.add() if household else reply
        )
        ignored.update(each.ignored)
    if household:
        reply.unresolved = any(member.unresolved for member in reply.members)
    if ignored:
        reply.ignored_keys.extend(sorted(ignored)[:MAX_IGNORED_KEYS])
    if len(members) == 1:
        model.desks.append(buffers)
    return reply


def _keys(
    model: Model, form: Form, answers: list[Answers], request: EditRecordRequest
) -> WarningKeys:
    return WarningKeys(model.schema, form.records, answers, request.members)


def _allowing_more_members(
    model: Model, sheet: Sheet, request: EditRecordRequest
) -> tuple[Model, Sheet]:
    """Detect again, without the failures that a member who is not listed yet could mend."""
    if not model.schema.grouped or request.complete or request.roster_complete:
        return model, sheet
    if (schema := while_listing(model.schema, sheet)) is None:
        return model, sheet
    return replace(model, schema=schema), detect(schema, model.steps, sheet.records)


def _accepted(
    model: Model,
    edited: Sheet,
    answers: list[Answers],
    request: EditRecordRequest,
    offers: list[Candidate],
) -> dict[tuple[int, int], float]:
    """Edit the request again with each candidate in place. Keep those that are not flagged."""
    form, detection = buffers = _buffers(model, len(answers))
    # After detection, an answer is flagged only by a skip, by the repair of a household, or by a
    # hard rule that a held value breaks. Elsewhere the trial can stop early.
    flags_later = model.households is not None or bool(model.schema.skips) or edited.held.any()
    meant: dict[tuple[int, int], float] = {}
    for row, j, value in offers[: math.ceil(MAX_TRIALS / len(answers))]:
        if (row, j) in meant:
            continue
        form.copy_with(edited.records, row, j, value)
        sheet = detection.run()
        if not sheet.settled:
            editor, sheet = _allowing_more_members(model, sheet, request)
            if flags_later and not sheet.found.flagged[row, j]:
                form.hash_ids(answers)
                complete(editor, sheet)
        if not sheet.found.flagged[row, j]:
            meant[row, j] = value
    if len(answers) == 1:
        model.desks.append(buffers)
    return meant


def _buffers(model: Model, members: int) -> tuple[Form, Detection]:
    """Those for a single record are reused."""
    try:
        if members == 1:
            return model.desks.pop()
    except IndexError:
        pass
    form = Form(model.schema, members)
    return form, Detection(model.schema, model.steps, form.records)


def _members(model: Model, request: EditRecordRequest) -> list[Mapping[str, Value]]:
    if not request.members:
        return [request.record.fields]
    if not model.schema.grouped:
        problem = f'Model "{model.info.name}" has no group. Send one record, without members.'
        raise InvalidRequest(problem, "members")
    if len(request.members) > MAX_MEMBERS:
        raise LimitExceeded(f"A household may have at most {MAX_MEMBERS} members.", "members")
    return [{**request.record.fields, **member.fields} for member in request.members]
