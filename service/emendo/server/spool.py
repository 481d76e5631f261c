"""Replies that a caller has not read yet.

A caller may send all its requests before it reads. If the server stopped reading them because its
replies were backed up, each side would wait for the other for ever. So replies wait here instead.
"""

import asyncio
import tempfile
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from emendo.server.settings import MIB
from emendo_client.errors import LimitExceeded


@dataclass
class Disk:
    """The temporary space that a serving process shares between unread replies and its jobs."""

    megabytes: int
    used: int = 0


class Claim:
    """The part of the disk that one job's tables, or one call's unread replies, take."""

    def __init__(self, disk: Disk, advice: str) -> None:
        self._disk, self._advice, self.size = disk, advice, 0

    def resize(self, size: int) -> None:
        used = self._disk.used + size - self.size
        if used > self._disk.megabytes * MIB:
            raise LimitExceeded(
                "The server's temporary files, of tables in progress and unread replies, have "
                f"reached the limit of {self._disk.megabytes:,} MiB (max-spool-mb). {self._advice}"
            )
        self._disk.used, self.size = used, size


class ReplyQueue:
    """A queue for one producer and one consumer: about 1 MiB in memory, the rest in a file.

    The file has no name, so nothing outlives the process. Writes to it only reach the page cache,
    and are too short to be worth a thread.
    """

    def __init__(self, disk: Disk) -> None:
        self._claim = Claim(disk, "Read the replies while you send.")
        self._memory: deque[bytes] = deque()
        self._held = 0
        self._file: IO[bytes] | None = None
        self._read = 0
        self._ended = False
        self._arrived, self._emptied = asyncio.Event(), asyncio.Event()

    def put(self, reply: bytes) -> None:
        if self._held < MIB and not self._claim.size:
            self._memory.append(reply)
            self._held += len(reply) + 64
        else:
            start = self._claim.size
            self._claim.resize(start + 4 + len(reply))
            try:
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                self._file.seek(start)
                self._file.write(len(reply).to_bytes(4, "little") + reply)
                self._file.flush()
            except OSError as error:
                self._claim.resize(start)
                message = f"The server cannot keep more unread replies: {error.strerror}."
                raise LimitExceeded(message) from None
        self._arrived.set()

    def end(self) -> None:
        self._ended = True
        self._arrived.set()

    async def get(self) -> bytes | None:
        """Return the next reply, or None after the last."""
        while not (self._memory or self._claim.size):
            self._emptied.set()
            if self._ended:
                return None
            self._arrived.clear()
            await self._arrived.wait()
        if self._memory:
            reply = self._memory.popleft()
            self._held -= len(reply) + 64
            return reply
        assert self._file is not None
        self._file.seek(self._read)
        reply = self._file.read(int.from_bytes(self._file.read(4), "little"))
        self._read += 4 + len(reply)
        if self._read == self._claim.size:
            self.close()
        return reply

    async def caught_up(self) -> None:
        """Wait until the consumer has taken all but what fits in memory."""
        while self._held >= MIB or self._claim.size:
            self._emptied.clear()
            await self._emptied.wait()

    def close(self) -> None:
        self._claim.resize(0)
        self._read = 0
        if self._file:
            file, self._file = self._file, None
            with suppress(OSError):  # On a full disk, this tries the failed write again.
                file.close()
