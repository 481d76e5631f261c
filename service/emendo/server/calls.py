"""One call over gRPC or HTTP: who makes it, and how its end is reported and recorded."""

import logging
import re
import uuid
from contextlib import suppress
from time import perf_counter
from typing import Any, Protocol

from emendo.app.context import AppLimits
from emendo.app.rpcs import Rpc
from emendo.server import logs
from emendo.server.access import POLICIES, Grant
from emendo.server.settings import MIB, Settings
from emendo.store.artefact import Reference
from emendo_client.errors import EmendoError, InvalidRequest, LimitExceeded
from emendo_client.v1.model_pb2 import ModelInfo

REQUEST_ID = "x-request-id"
_SAFE_ID = re.compile(r"[\w.:=-]{1,100}", re.ASCII)
_OPEN = Grant()
_FAULTS = ("UNSPECIFIED", "DAMAGED", "NEWER_FORMAT")
_REFUSALS = ("UNAUTHENTICATED", "PERMISSION_DENIED")


class CallOrigin(Protocol):
    """What a transport knows about a caller. It is asked only when needed, to keep edits quick."""

    as_json: bool

    def header(self, name: str) -> str: ...

    def peer(self) -> str: ...

    def certificate(self) -> str:
        """Return the common name in the caller's certificate, or nothing."""

    def seconds_left(self) -> float | None:
        """Return the time until the caller's deadline, if it has one."""

    async def abandoned(self) -> Any:
        """Wait for the caller to hang up, and then raise."""


class Call:
    __slots__ = ("_id", "audited", "edited", "grant", "name", "origin", "rpc", "started")

    def __init__(self, rpc: Rpc, origin: CallOrigin) -> None:
        self.rpc, self.origin = rpc, origin
        self.grant = _OPEN
        self.name = ""
        self.audited = False
        self.edited: tuple[ModelInfo, bytes] | None = None  # a reply whose flags are to be counted
        self.started = perf_counter()
        self._id = ""

    @property
    def id(self) -> str:
        self._id = self._id or request_id(self.origin.header(REQUEST_ID))
        return self._id

    def caller(self) -> tuple[str, str]:
        """Return the token's name and the address, less its port: more connections gain nothing."""
        return self.grant.name, self.origin.peer().rpartition(":")[0]

    def who(self) -> dict[str, str]:
        return {
            "request_id": self.id,
            "rpc": self.rpc.name,
            "token": self.grant.name,
            "certificate": self.origin.certificate(),
            "peer": self.origin.peer(),
        }

    def log(self, outcome: str, seconds: float) -> None:
        level = logging.ERROR if outcome in _FAULTS else logging.INFO
        if outcome == "OK" and self.rpc.name == "EditRecord":
            level = logging.DEBUG
            if not logs.logger.isEnabledFor(level):
                return
        facts = {**self.who(), "outcome": outcome}
        with suppress(InvalidRequest):  # What is not a name could be anything.
            facts["name"] = str(Reference.parse(self.name))
        logs.event("call", level, **facts, seconds=round(seconds, 6))
        if outcome in _REFUSALS or (POLICIES[self.rpc.family].audited and not self.audited):
            logs.audit(**facts)


def request_id(offered: str) -> str:
    return offered if _SAFE_ID.fullmatch(offered) else uuid.uuid4().hex


def as_reported(error: Exception, who: dict[str, str]) -> EmendoError:
    """Return what the caller is told. The text of an unforeseen exception goes nowhere."""
    if isinstance(error, EmendoError):
        return error
    if isinstance(error, MemoryError):
        return LimitExceeded("The call needs more memory than the server has.")
    logs.fault(error, **who)
    return EmendoError(f"The server failed. Its log has the cause, at request {who['request_id']}.")


def check_size(size: int, settings: Settings, chunked: bool) -> None:
    if not chunked and size > settings.max_record_kb * 1024:
        raise LimitExceeded(
            f"The request is larger than the limit of {settings.max_record_kb:,} KiB "
            "(max-record-kb)."
        )
    if size > settings.max_message_mb * MIB:
        raise LimitExceeded(
            f"The request is larger than the limit of {settings.max_message_mb:,} MiB "
            "(max-message-mb). Send a large table in chunks, on the RPC's streaming variant."
        )


def limits_of(settings: Settings) -> AppLimits:
    return AppLimits(settings.max_rows, settings.max_columns, settings.cache_mb * MIB)
