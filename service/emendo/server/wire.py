"""The two encodings of a message: protobuf for gRPC, and its JSON mapping for HTTP."""

import json
import math
from collections import Counter
from typing import Any, TypeVar

from google.protobuf import json_format
from google.protobuf.message import DecodeError, Message
from google.protobuf.struct_pb2 import NULL_VALUE, Value
from google.protobuf.wrappers_pb2 import BytesValue

from emendo_client.errors import InvalidRequest
from emendo_client.v1.capture_pb2 import EditRecordRequest

M = TypeVar("M", bound=Message)
MOST_CHOICES = 1000


def decode(kind: type[M], content: bytes, as_json: bool) -> M:
    """Decode a request. In JSON, an unknown or repeated field is refused."""
    if not as_json:
        try:
            return kind.FromString(content)
        except DecodeError:
            raise InvalidRequest(f"The request is not a valid {kind.__name__}.") from None
    try:
        document = json.loads(content, object_pairs_hook=_distinct)
    except (ValueError, RecursionError) as error:
        raise InvalidRequest(f"The body is not valid JSON in UTF-8: {error}.") from None
    if not isinstance(document, dict):
        raise InvalidRequest(f"The body must be a JSON object: a {kind.__name__}.")
    if kind is EditRecordRequest:
        _drop_nested_answers(document)
    try:
        # Nesting that JSON allows could be too deep to store, or to pass on as protobuf.
        return json_format.ParseDict(document, kind(), max_recursion_depth=50)
    except (json_format.ParseError, OverflowError, RecursionError, UnicodeError) as error:
        raise InvalidRequest(" ".join(str(error).split())[:1000]) from None


def encode(message: Message, as_json: bool) -> bytes:
    """Encode a reply. JSON spells out false, zero and empty fields, which simple clients expect."""
    if not as_json:
        return message.SerializeToString(deterministic=True)
    try:
        document = json_format.MessageToDict(message, always_print_fields_with_no_presence=True)
    except (json_format.SerializeToJsonError, ValueError):
        _null_non_finite(message)
        document = json_format.MessageToDict(message, always_print_fields_with_no_presence=True)
    return json.dumps(document, separators=(",", ":"), sort_keys=True).encode()


def streamed_edit(edit: bytes) -> bytes:
    """Return an EditRecordStreamResponse. In field 1, bytes and a message are encoded alike."""
    return BytesValue(value=edit).SerializeToString()


def _drop_nested_answers(request: dict[str, Any]) -> None:
    """Converting a large structure is slow, and an edit reads none but a list of choices.

    Any other becomes an empty object, which is invalid. An empty list would say "none selected".
    """
    members = request.get("members")
    for record in (request.get("record"), *(members if isinstance(members, list) else ())):
        if isinstance(record, dict):
            record |= {name: {} for name, part in record.items() if _is_no_answer(part)}


def _is_no_answer(part: object) -> bool:
    if isinstance(part, list):
        return len(part) > MOST_CHOICES or any(isinstance(item, list | dict) for item in part)
    return isinstance(part, dict)


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InvalidRequest(f"The body has the key {json.dumps(key[:200])} twice in one object.")
    return members


def _null_non_finite(message: Message) -> None:
    """JSON has no form for NaN or infinity inside a Struct."""
    if isinstance(message, Value) and not math.isfinite(message.number_value):
        message.null_value = NULL_VALUE
    for field, value in message.ListFields():
        if field.message_type is not None:
            is_map = field.message_type.GetOptions().map_entry
            for part in value.values() if is_map else value if field.is_repeated else [value]:
                if isinstance(part, Message):
                    _null_non_finite(part)
