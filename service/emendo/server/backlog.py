"""The requests of a stream of record edits that have arrived and are not yet edited.

They collect while earlier replies are being sent, and no timer is involved. So a caller who waits
for each reply gets it at once, and the records of one who sends ahead are edited together.
"""

import asyncio

from emendo.server.jobs import Read, Write

MOST_REQUESTS, MOST_BYTES = 64, 30_000
_TURNS = 4


class Backlog:
    """For one task that runs `fill`, one that runs `take`, and one that runs `write`."""

    def __init__(self, read: Read, write: Write) -> None:
        self._read, self._write = read, write
        self._requests: list[bytes] = []
        self._bytes = self._unsent = 0
        self._ended = False
        self._due, self._taken = asyncio.Event(), asyncio.Event()

    async def fill(self) -> None:
        """Read to the end of the stream, and pause whenever the backlog is full."""
        try:
            while (request := await self._read()) is not None:
                self._requests.append(request)
                self._bytes += len(request)
                if self._is_full():
                    self._taken.clear()
                    self._due.set()
                    await self._taken.wait()
                elif not self._unsent:
                    self._due.set()
        finally:
            self._ended = True
            self._due.set()

    async def take(self) -> list[bytes]:
        """Wait for requests, each of which must get one reply. Return none after the last."""
        if not self._ended:
            await self._due.wait()
        # A caller who is ahead has probably sent more, which takes the loop a few turns to read.
        turns = 0
        while (count := len(self._requests)) > 1 and turns < _TURNS and not self._is_full():
            await asyncio.sleep(0)
            turns = turns + 1 if count == len(self._requests) else 0
        requests, self._requests, self._bytes = self._requests, [], 0
        self._unsent += len(requests)
        self._due.clear()
        self._taken.set()
        return requests

    async def write(self, reply: bytes) -> None:
        await self._write(reply)
        self._unsent -= 1
        if self._requests and not self._unsent:
            self._due.set()

    def _is_full(self) -> bool:
        return len(self._requests) >= MOST_REQUESTS or self._bytes >= MOST_BYTES
