"""Turn a gRPC status into a typed error.

The status details are read field by field, so that the client needs no `google.rpc` stubs.
"""

from collections.abc import Iterable
from typing import Any

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from emendo_client import errors
from emendo_client.v1.errors_pb2 import Error, ErrorLocation, ErrorReason

# For a status without details, as gRPC itself and proxies make them. FAILED_PRECONDITION is
# left out, since several unrelated errors share it.
_BY_CODE = {
    kind.code: kind
    for kind in errors.BY_REASON.values()
    if kind.__base__ is errors.EmendoError and kind.code != "FAILED_PRECONDITION"
}


def from_status(failure: Any, address: str) -> errors.EmendoError:
    """Return the error for a failed call of either gRPC flavour."""
    code, text = failure.code().name, failure.details() or ""
    try:
        details = _details(failure.trailing_metadata() or ())
        reason = _text(details.get("ErrorInfo", b""), 1)
        violations = _fields(details.get("BadRequest", b""), 1)
        field = _text(violations[0], 1) if violations else ""
        location = ErrorLocation.FromString(details.get("ErrorLocation", b""))
    except DecodeError:
        reason, field, location = "", "", ErrorLocation()
    kind = errors.BY_REASON.get(reason) or _BY_CODE.get(code, errors.EmendoError)
    if not reason and code == text == "CANCELLED":
        # Not the caller's doing: gRPC ends a call so if it arrives just as a server shuts down.
        kind, text = errors.Unavailable, f"The server at {address} is shutting down."
    elif not reason and kind is errors.Unavailable:
        text = f"Cannot reach the server at {address}: {text}"
        if "HTTP proxy" in text:
            text += ". To call it without the proxy, add its name to no_proxy."
    elif not reason and kind is errors.DeadlineExceeded:
        text = f"The server at {address} did not answer in time."
    return kind(text or code, field, location)


def from_message(error: Error) -> errors.EmendoError:
    """Return the error for a failed request on a stream that goes on."""
    known = error.reason in ErrorReason.values()
    reason = ErrorReason.Name(error.reason).removeprefix("ERROR_REASON_") if known else ""
    return errors.BY_REASON.get(reason, errors.EmendoError)(error.message)


def _details(trailers: Iterable[tuple[str, Any]]) -> dict[str, bytes]:
    """Return the `details` of a google.rpc.Status, by the last part of their type names."""
    status = next((value for key, value in trailers if key == "grpc-status-details-bin"), b"")
    return {
        _text(detail, 1).rpartition(".")[2]: b"".join(_fields(detail, 2))
        for detail in _fields(status, 3)
    }


def _fields(message: bytes, number: int) -> list[bytes]:
    fields: Any = UnknownFieldSet(Empty.FromString(message))
    return [f.data for f in fields if f.field_number == number and isinstance(f.data, bytes)]


def _text(message: bytes, number: int) -> str:
    return b"".join(_fields(message, number)).decode(errors="replace")
