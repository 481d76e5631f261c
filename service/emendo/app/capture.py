"""EditRecord: edit one record or household while the respondent waits."""

from collections.abc import Mapping

from google.protobuf.struct_pb2 import Value

from emendo.editing.answers import confirm, read_answers
from emendo.editing.completion import complete
from emendo.editing.detection import detect
from emendo.editing.model import Model
from emendo.editing.replies import Interview, RecordReply
from emendo_client.errors import InvalidRequest, LimitExceeded
from emendo_client.v1.capture_pb2 import EditRecordRequest, EditRecordResponse

MAX_MEMBERS = 200
MAX_IGNORED_KEYS = 100


def edit_record(
    model: Model, request: EditRecordRequest, show_donors: bool = True, donor_values: bool = True
) -> EditRecordResponse:
    schema = model.schema
    records, answers = read_answers(schema, _members(model, request), request.complete)
    acknowledged = set(request.acknowledged) if request.acknowledged else ()
    interview = Interview(
        schema.messages.in_language(request.language),
        acknowledged,
        confirm(schema, records, answers, acknowledged) if acknowledged else (),
        request.complete,
        request.ranges,
        show_donors and donor_values,
        donor_values,
    )
    sheet = detect(schema, model.steps, records)
    complete(model, sheet)

    reply = EditRecordResponse(model=model.info.name, version=model.info.version)
    for row, each in enumerate(answers):
        part = reply.members.add() if request.members else reply
        RecordReply(model, sheet, row, each, interview).write(part)
        reply.unresolved |= part.unresolved
    ignored = {key for each in answers for key in each.ignored}
    reply.ignored_keys.extend(sorted(ignored)[:MAX_IGNORED_KEYS])
    return reply


def _members(model: Model, request: EditRecordRequest) -> list[Mapping[str, Value]]:
    if not request.members:
        return [request.record.fields]
    if not model.schema.grouped:
        problem = f'Model "{model.info.name}" has no group. Send one record, without members.'
        raise InvalidRequest(problem, "members")
    if len(request.members) > MAX_MEMBERS:
        raise LimitExceeded(f"A household may have at most {MAX_MEMBERS} members.", "members")
    return [{**request.record.fields, **member.fields} for member in request.members]
