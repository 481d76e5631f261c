"""Run the edits of single records so that a slow one holds up no other interview.

An edit starts on the event loop, since most take less time than handing them to a thread. One that
runs for more than a few milliseconds is stopped and run again in a thread, with the same reply.
"""

import asyncio
import sys
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from emendo.app.capture import encoded_edit
from emendo.editing.engine.model import Model
from emendo.rules import effort
from emendo.server import metrics, wire
from emendo.server.calls import Call
from emendo.server.jobs import first_of
from emendo_client.errors import LimitExceeded
from emendo_client.v1.capture_pb2 import (
    EditRecordRequest,
    EditRecordResponse,
)

T = TypeVar("T")

STEPS_ON_THE_LOOP = 30_000
THREADS, THREADS_FOR_A_CALLER, EDITS_FOR_A_CALLER = 4, 2, 200
# The steps to decode a byte of protobuf or of JSON, and to write one field's verdict as JSON.
_BYTE_STEPS, _JSON_BYTE_STEPS, _JSON_FIELD_STEPS = 1, 5, 250
# How long the loop waits for a thread to give up the interpreter. Python's default is 5 ms, and an
# edit may have to wait several times.
_SWITCH_SECONDS = 0.0002


@dataclass
class _CallerLoad:
    """One caller's edits that run in a thread, or wait for one."""

    edits: int = 0
    threads: asyncio.Semaphore = field(
        default_factory=lambda: asyncio.Semaphore(THREADS_FOR_A_CALLER)
    )


class SlowEdits:
    """The threads for slow work, of which one caller never has all."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(THREADS, "edit")
        self._loads: dict[tuple[str, str], _CallerLoad] = {}

    async def run(self, call: Call, work: Callable[[], T]) -> T:
        """Stop the work as soon as the caller's deadline passes, or the caller hangs up."""
        sys.setswitchinterval(_SWITCH_SECONDS)
        load = self._loads.setdefault(caller := call.caller(), _CallerLoad())
        if load.edits >= EDITS_FOR_A_CALLER:
            raise LimitExceeded(
                f"This caller already has {load.edits} slow edits under way. Send this one again "
                "when some are answered, or send many records as a table."
            )
        load.edits += 1
        try:
            return await first_of(self._in_turn(load, work), call.origin.abandoned())
        finally:
            load.edits -= 1
            if not load.edits:
                del self._loads[caller]

    async def _in_turn(self, load: _CallerLoad, work: Callable[[], T]) -> T:
        async with load.threads:
            meter = effort.Meter()
            running = self._threads.submit(meter.run, work)
            ended = asyncio.wrap_future(running)
            try:
                return await asyncio.shield(ended)
            except asyncio.CancelledError:
                meter.stop()
                running.cancel()
                # The thread counts as this caller's until it is really free.
                await asyncio.gather(ended, return_exceptions=True)
                raise


_SLOW = SlowEdits()


async def answer_edit(
    call: Call, content: bytes, find: Callable[[Call], Awaitable[Model]], streamed: bool = False
) -> bytes:
    """Return the encoded reply to an EditRecord request. `find` gives the model that it names."""
    as_json = call.origin.as_json
    if len(content) * (_JSON_BYTE_STEPS if as_json else _BYTE_STEPS) <= STEPS_ON_THE_LOOP:
        request = wire.decode(EditRecordRequest, content, as_json)
    else:
        request = await _SLOW.run(call, partial(wire.decode, EditRecordRequest, content, as_json))
    call.name = request.model
    call.grant.require_name(call.name)
    model = await find(call)

    try:
        encoded, sent = effort.Meter(STEPS_ON_THE_LOOP).run(_edit, call, model, request, content)
    except effort.Interrupted:
        pass
    else:  # The flags are counted once the reply has gone.
        call.edited = model.info, encoded
        return wire.streamed_edit(sent) if streamed else sent

    def edit_and_count() -> bytes:
        encoded, sent = _edit(call, model, request, content)
        metrics.count_flags(model.info, encoded)
        return wire.streamed_edit(sent) if streamed else sent

    return await _SLOW.run(call, edit_and_count)


def _edit(
    call: Call, model: Model, request: EditRecordRequest, content: bytes
) -> tuple[bytes, bytes]:
    """Return the reply as protobuf, and as the caller gets it."""
    effort.spend(len(content) * _BYTE_STEPS)
    encoded = encoded_edit(model, request, not call.grant.edits_only, call.grant.donor_values)
    if not call.origin.as_json:
        return encoded, encoded
    reply = EditRecordResponse.FromString(encoded)
    fields = len(reply.fields) + sum(len(member.fields) for member in reply.members)
    effort.spend(fields * _JSON_FIELD_STEPS)
    return encoded, wire.encode(reply, as_json=True)
