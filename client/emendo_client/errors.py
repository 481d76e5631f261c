"""The errors of every call, whether it runs in process or on a server."""

import difflib
from collections.abc import Iterable, Mapping
from typing import ClassVar, Self

from emendo_client.v1.errors_pb2 import ErrorLocation, ErrorReason


class EmendoError(Exception):
    """A failed call. `reason` names an `ErrorReason`, and `code` its gRPC status code.

    The text of the error may quote a respondent's value, so servers log the reason alone.
    `field` is the option or column at fault, where there is one. `location` says which table and
    rows the error is about.
    """

    reason: ClassVar[str] = "UNSPECIFIED"
    code: ClassVar[str] = "INTERNAL"

    def __init__(
        self, message: str, field: str = "", location: ErrorLocation | None = None
    ) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        self.location = location or ErrorLocation()

    @classmethod
    def with_rows(cls, *parts: str | int, field: str = "") -> Self:
        """Join the parts of a message. A number is a row, counted from 1, and reads `row 14`."""
        message, location = "", ErrorLocation()
        for part in parts:
            if not isinstance(part, str):
                location.rows.add(row=part, offset=len(message))
            message += part if isinstance(part, str) else f"row {part}"
        return cls(message, field, location)

    @property
    def rows(self) -> list[int]:
        """The rows that the message names, counted from 1."""
        return [mention.row for mention in self.location.rows]

    def prefixed(self, words: str) -> Self:
        """Return the same error, with words before its message."""
        location = ErrorLocation()
        location.CopyFrom(self.location)
        location.heading_length += len(words) if location.table else 0
        for mention in location.rows:
            mention.offset += len(words)
        return type(self)(words + self.message, self.field, location)

    def reworded(self, rows: Mapping[int, str]) -> str:
        """Return the message without the table's heading, and with these words for its rows."""
        message = self.message
        for mention in reversed(self.location.rows):
            end = mention.offset + len(f"row {mention.row}")
            if end <= len(message):  # gRPC cuts a very long message short.
                message = message[: mention.offset] + rows[mention.row] + message[end:]
        return message[self.location.heading_length :]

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
