"""Edits of one record or household, as requests and as results."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec

from google.protobuf.struct_pb2 import NULL_VALUE, Struct, Value

from emendo_client.cells import Cell, answer, text
from emendo_client.display import Summary, counted, prints_as
from emendo_client.errors import EmendoError, InvalidRequest
from emendo_client.plans import Plan, Unary
from emendo_client.status import from_message
from emendo_client.stored import model_reference
from emendo_client.v1 import capture_pb2
from emendo_client.v1.capture_pb2 import EditRecordRequest, RuleFailure

P = ParamSpec("P")
Record = Mapping[str, Any]


@dataclass(frozen=True)
class FieldEdit:
    """The verdict on one answer. capture.proto describes each field.

    Offer a respondent `meant`, if it is not None. `suggested` is what a file would get.
    """

    flagged: bool
    checked: bool
    score: float | None
    suggested: Cell
    low: float | None
    high: float | None
    reason: str
    message: str
    warning_key: str
    probabilities: dict[str, float]
    donor: str
    notes: list[str]
    meant: Cell = None


@dataclass(frozen=True)
class MemberEdit:
    fields: dict[str, FieldEdit]
    failed_rules: list[RuleFailure]
    unresolved: bool


def _summary(edit: "RecordEdit") -> Summary:
    people = [("", edit), *((f"member {n}, ", m) for n, m in enumerate(edit.members, 1))]
    fields = [(who + name, field) for who, one in people for name, field in one.fields.items()]
    flags = [f"{name} ({field.reason}): {field.message}" for name, field in fields if field.flagged]
    return f"Edit by {edit.model}: {len(flags)} of {counted(len(fields), 'field')} flagged", {
        "fields": flags,
        "failed_rules": (who + rule.name for who, one in people for rule in one.failed_rules),
        "ignored_keys": edit.ignored_keys,
        "repair": ["left to the batch"] if edit.repair_left_to_batch else [],
        "unresolved": (f"{who}no repair was found" for who, one in people if one.unresolved),
    }


@prints_as(_summary)
@dataclass(frozen=True)
class RecordEdit(MemberEdit):
    """`model` is `name@version`: send it for the rest of the interview.

    `ignored_keys` are those of the record that the model does not read, such as a misspelt one.
    """

    model: str
    members: list[MemberEdit]
    ignored_keys: Sequence[str] = ()
    repair_left_to_batch: bool = False


def edit_request(
    model: str,
    record: Record,
    *,
    members: Iterable[Record] = (),
    complete: bool = False,
    acknowledged: Iterable[str] = (),
    ranges: bool = False,
    language: str = "",
    roster_complete: bool = False,
) -> EditRecordRequest:
    """Return a request with options of its own, for `edit_stream`."""
    keys = [acknowledged] if isinstance(acknowledged, str) else acknowledged
    request = EditRecordRequest(
        model=model_reference(model),
        complete=complete,
        acknowledged=keys,
        ranges=ranges,
        language=language,
        roster_complete=roster_complete,
    )
    _put(request.record, record)
    for member in members:
        _put(request.members.add(), member)
    return request


def _sending(build: Callable[P, EditRecordRequest]) -> Callable[P, Plan[RecordEdit]]:
    def edit(*args: P.args, **options: P.kwargs) -> Plan[RecordEdit]:
        """Edit one record. An absent key is not asked yet; None or NaN is a missing answer."""
        return _record_edit((yield Unary("EditRecord", build(*args, **options))))

    signature = inspect.signature(build).replace(return_annotation=Plan[RecordEdit])
    edit.__signature__ = signature  # type: ignore[attr-defined]
    return edit


edit = _sending(edit_request)


def stream_request(model: str, record: Record | EditRecordRequest) -> EditRecordRequest:
    return record if isinstance(record, EditRecordRequest) else edit_request(model, record)


def stream_result(reply: Any) -> RecordEdit | EmendoError:
    return from_message(reply.error) if reply.HasField("error") else _record_edit(reply.edit)


def _put(answers: Struct, record: Record) -> None:
    if not hasattr(record, "items"):
        raise InvalidRequest(f"A record is a dict of answers, not a {type(record).__name__}.")
    for name, given in record.items():
        field = answers.fields[str(name)]
        if isinstance(given, list | tuple | set):  # the choices of a multiple-choice answer
            field.list_value.SetInParent()
            field.list_value.extend(sorted(text(answer(choice, name)) for choice in given))
        elif (value := answer(given, name)) is None:
            field.null_value = NULL_VALUE
        elif isinstance(value, str):
            field.string_value = value
        else:
            field.number_value = value


def _record_edit(reply: capture_pb2.EditRecordResponse) -> RecordEdit:
    members = [
        MemberEdit(_fields(m.fields), [*m.failed_rules], m.unresolved) for m in reply.members
    ]
    model = f"{reply.model}@{reply.version}"
    own = _fields(reply.fields), [*reply.failed_rules], reply.unresolved
    return RecordEdit(*own, model, members, tuple(reply.ignored_keys), reply.repair_left_to_batch)


def _fields(fields: Mapping[str, capture_pb2.FieldEdit]) -> dict[str, FieldEdit]:
    return {name: _field_edit(fields[name]) for name in sorted(fields)}


def _field_edit(field: capture_pb2.FieldEdit) -> FieldEdit:
    return FieldEdit(
        flagged=field.flagged,
        checked=field.checked,
        score=field.score if field.HasField("score") else None,
        suggested=_cell(field.suggested),
        low=field.low if field.HasField("low") else None,
        high=field.high if field.HasField("high") else None,
        reason=field.reason,
        message=field.message,
        warning_key=field.warning_key,
        probabilities={entry.code: entry.probability for entry in field.probabilities},
        donor=field.donor,
        notes=list(field.notes),
        meant=_cell(field.meant),
    )


def _cell(value: Value) -> Cell:
    kind = value.WhichOneof("kind")
    return None if kind in (None, "null_value") else getattr(value, str(kind))
