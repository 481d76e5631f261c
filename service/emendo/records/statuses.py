"""What a `_status` cell says of the value beside it."""

from enum import StrEnum, auto

from emendo_client.errors import did_you_mean


class Status(StrEnum):
    REPORTED = auto()
    CONFIRMED = auto()
    MANUAL = auto()
    IMPUTED = auto()
    DEDUCED = auto()
    CORRECTED = auto()
    UNRESOLVED = auto()
    SUSPECT = auto()
    NOT_APPLICABLE = auto()
    HELD = auto()

    @property
    def code(self) -> int:
        """Its position in `STATUSES`, which stands for it in an array."""
        return _CODES[self]


STATUSES = tuple(status.value for status in Status)
MADE = (Status.IMPUTED, Status.DEDUCED, Status.CORRECTED)
"""The statuses of a value that emendo made."""
TRUSTED = (Status.CONFIRMED, Status.MANUAL)
"""The statuses of a value that is never replaced."""
_CODES = {status: code for code, status in enumerate(STATUSES)} | {"": 0}


def status_code(text: str) -> int | None:
    return _CODES.get(text.strip().lower())


def not_a_status(text: str) -> str:
    return f'"{text[:60]}" is not one of {", ".join(STATUSES)}.{did_you_mean(text, STATUSES)}'
