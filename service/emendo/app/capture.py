"""EditRecord: edit one record or household while the respondent waits."""

from collections.abc import Mapping

from google.protobuf.struct_pb2 import Value

from emendo.editing.answers import Form, confirm
from emendo.editing.completion import complete
from emendo.editing.detection import Detection
from emendo.editing.model import Model
from emendo.editing.replies import Interview, RecordReply
from emendo_client.errors import InvalidRequest, LimitExceeded
from emendo_client.v1.capture_pb2 import EditRecordRequest, EditRecordResponse

MAX_MEMBERS = 200
MAX_IGNORED_KEYS = 100


def edit_record(
    model: Model, request: EditRecordRequest, show_donors: bool = True, donor_values: bool = True
) -> EditRecordResponse:
    schema, household, members = model.schema, bool(request.members), _members(model, request)
    form, detection = desk = _desk(model, len(members))
    answers = form.read(members, request.complete)
    acknowledged = set(request.acknowledged) if request.acknowledged else ()
    interview = Interview(
        schema.messages.in_language(request.language),
        acknowledged,
        confirm(schema, form.records, answers, acknowledged) if acknowledged else (),
        request.complete,
        request.ranges,
        show_donors and donor_values,
        donor_values,
    )
    sheet = detection.run()
    if not sheet.settled:
        form.hash_ids(answers)
        complete(model, sheet)

    reply = EditRecordResponse(model=model.info.name, version=model.info.version)
    ignored: set[str] = set()
    for row, each in enumerate(answers):
        RecordReply(model, sheet, row, each, interview).write(
            reply.members.add() if household else reply
        )
        ignored.update(each.ignored)
    if household:
        reply.unresolved = any(member.unresolved for member in reply.members)
    if ignored:
        reply.ignored_keys.extend(sorted(ignored)[:MAX_IGNORED_KEYS])
    if len(members) == 1:
        model.desks.append(desk)
    return reply


def _desk(model: Model, members: int) -> tuple[Form, Detection]:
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
