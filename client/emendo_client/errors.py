"""The errors of every call, whether it runs in process or on a server."""

import difflib
from collections.abc import Iterable
from typing import ClassVar

from emendo_client.v1.errors_pb2 import ErrorReason


class EmendoError(Exception):
    """A failed call. `reason` names an `ErrorReason`, and `code` its gRPC status code.

    The text of the error may quote a respondent's value, so servers log the reason alone.
    `field` is the option or column at fault, where there is one.
    """

    reason: ClassVar[str] = "UNSPECIFIED"
    code: ClassVar[str] = "INTERNAL"

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.field = field

    @property
    def reason_number(self) -> ErrorReason.ValueType:
        return ErrorReason.Value(f"ERROR_REASON_{self.reason}")


class InvalidRequest(EmendoError):
    """The input is wrong. The errors for specs, rules, tables, values and files derive from it."""

    reason, code = "INVALID_REQUEST", "INVALID_ARGUMENT"


class InvalidSpec(InvalidRequest):
    reason = "INVALID_SPEC"


class InvalidRule(InvalidSpec):
    reason = "INVALID_RULE"


class InvalidTable(InvalidRequest):
    reason = "INVALID_TABLE"


class InvalidValue(InvalidRequest):
    reason = "INVALID_VALUE"


class InvalidFile(InvalidRequest):
    reason = "INVALID_FILE"


class CannotFit(EmendoError):
    reason, code = "CANNOT_FIT", "FAILED_PRECONDITION"


class CannotCalibrate(EmendoError):
    reason, code = "CANNOT_CALIBRATE", "FAILED_PRECONDITION"


class InUse(EmendoError):
    reason, code = "IN_USE", "FAILED_PRECONDITION"


class NewerFormat(EmendoError):
    reason, code = "NEWER_FORMAT", "FAILED_PRECONDITION"


class NotFound(EmendoError):
    reason, code = "NOT_FOUND", "NOT_FOUND"


class Damaged(EmendoError):
    reason, code = "DAMAGED", "DATA_LOSS"


class Unavailable(EmendoError):
    reason, code = "UNAVAILABLE", "UNAVAILABLE"


class LimitExceeded(EmendoError):
    reason, code = "LIMIT_EXCEEDED", "RESOURCE_EXHAUSTED"


class Unauthenticated(EmendoError):
    reason, code = "UNAUTHENTICATED", "UNAUTHENTICATED"


class PermissionDenied(EmendoError):
    reason, code = "PERMISSION_DENIED", "PERMISSION_DENIED"


class DeadlineExceeded(EmendoError):
    reason, code = "DEADLINE_EXCEEDED", "DEADLINE_EXCEEDED"


class Cancelled(EmendoError):
    reason, code = "CANCELLED", "CANCELLED"


def _family(root: type[EmendoError]) -> list[type[EmendoError]]:
    return [root, *(kind for child in root.__subclasses__() for kind in _family(child))]


BY_REASON = {kind.reason: kind for kind in _family(EmendoError)}


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that offers the nearest known name, or nothing."""
    by_folded = {other.strip().casefold(): other for other in known}
    nearest = difflib.get_close_matches(name[:200].strip().casefold(), by_folded, n=1)
    return f' Did you mean "{by_folded[nearest[0]]}"?' if nearest else ""
