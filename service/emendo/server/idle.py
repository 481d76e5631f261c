"""End a stream of record edits that is idle, so that it no longer counts toward max-streams."""

import asyncio
from time import monotonic

from emendo.server.jobs import Read, Write
from emendo_client.errors import LimitExceeded


class Idle:
    """A stream's `read` and `write`, either of which shows that its caller is there."""

    def __init__(self, read: Read, write: Write, seconds: float) -> None:
        self._read, self._write, self._seconds = read, write, seconds
        self._moved = monotonic()

    async def read(self) -> bytes | None:
        request = await self._read()
        self._moved = monotonic()
        return request

    async def write(self, reply: bytes) -> None:
        await self._write(reply)
        self._moved = monotonic()

    async def expire(self) -> None:
        """Raise once the caller has neither sent nor read anything for too long."""
        while (left := self._moved + self._seconds - monotonic()) > 0:
            await asyncio.sleep(left)
        raise LimitExceeded(
            f"The stream was idle for {self._seconds:g} s (max-idle-seconds). Open another."
        )
