"""Answer a stream of record edits in order, and edit the records that are waiting together."""

import asyncio
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from time import perf_counter
from typing import TYPE_CHECKING

from emendo.app.capture import edit_together, options_of
from emendo.app.rpcs import RPCS, failed_edit
from emendo.editing.engine.model import Model
from emendo.server import metrics, wire
from emendo.server.backlog import MOST_BYTES, Backlog
from emendo.server.calls import Call, CallOrigin, as_reported, check_size
from emendo.server.edits import answer_edit
from emendo.server.spool import ReplyQueue
from emendo_client.errors import EmendoError, Unauthenticated
from emendo_client.v1.capture_pb2 import EditRecordRequest

if TYPE_CHECKING:
    from emendo.server.service import Service

# Fewer records are quicker one by one, in the buffers that are kept for that.
LEAST_TOGETHER = 8
# More cells than this would hold up the event loop for over a few milliseconds.
MOST_CELLS = 500
_EDIT = RPCS["EditRecord"]

Requests = dict[int, EditRecordRequest]
"""By their places in the backlog."""


class EditStream:
    """Each request counts as a call of its own, so a revoked token ends the stream."""

    def __init__(self, service: "Service", origin: CallOrigin) -> None:
        self._service, self._origin = service, origin

    async def answer(self, backlog: Backlog, replies: ReplyQueue) -> None:
        """If reading fails, the requests that came before are still answered."""
        filling = asyncio.create_task(backlog.fill())
        try:
            while contents := await backlog.take():
                await self._answer_waiting(contents, replies)
            await filling
        finally:
            filling.cancel()
            await asyncio.gather(filling, return_exceptions=True)

    async def _answer_waiting(self, contents: list[bytes], replies: ReplyQueue) -> None:
        batches = {min(batch): (model, batch) for model, batch in self._batches(contents)}
        answered: dict[int, bytes] = {}
        for place, content in enumerate(contents):
            if place and place not in answered:
                await asyncio.sleep(0)  # Other interviews get their turn.
            if place in batches:
                answered |= self._together(*batches[place])
            replies.put(answered.get(place) or await self._alone(content))

    def _batches(self, contents: list[bytes]) -> Iterator[tuple[Model, Requests]]:
        """Yield the requests that may be edited together, with their model if it is in memory."""
        alike: dict[Hashable, Requests] = defaultdict(dict)
        for place, content in enumerate(contents if len(contents) >= LEAST_TOGETHER else ()):
            with suppress(EmendoError):
                check_size(len(content), self._service.settings, chunked=False)
                if len(content) <= MOST_BYTES:
                    request = wire.decode(EditRecordRequest, content, as_json=False)
                    alike[options_of(request)][place] = request
        for requests in alike.values():
            waiting = list(requests.items())
            if model := self._service.app.models.held(waiting[0][1].model):
                size = max(MOST_CELLS // len(model.schema.variables), 1)
                for start in range(0, len(waiting), size):
                    if len(batch := dict(waiting[start : start + size])) >= LEAST_TOGETHER:
                        yield model, batch

    def _together(self, model: Model, batch: Requests) -> dict[int, bytes]:
        """Return no replies if anything goes wrong. Each request then gets its own error, alone."""
        call, requests = Call(_EDIT, self._origin), list(batch.values())
        call.name = requests[0].model
        try:
            self._service.admit(call)
            call.grant.require_name(call.name)
            edits = edit_together(
                model, requests, not call.grant.edits_only, call.grant.donor_values
            )
        except Exception as fault:
            as_reported(fault, call.who())
            return {}
        if edits is None:
            return {}
        metrics.count_flags(model.info, *edits)
        seconds = perf_counter() - call.started
        metrics.count_call(_EDIT.name, "OK", *[seconds] * len(edits))
        for _ in edits:
            call.log("OK", seconds)
        return dict(zip(batch, map(wire.streamed_edit, edits), strict=True))

    async def _alone(self, content: bytes) -> bytes:
        service, call = self._service, Call(_EDIT, self._origin)
        try:
            with service.serving(call):
                check_size(len(content), service.settings, chunked=False)
                return await answer_edit(call, content, service.model_for, streamed=True)
        except Unauthenticated:
            raise
        except EmendoError as error:
            return wire.encode(failed_edit(error), as_json=False)
