"""Replies that a caller has not read yet.

A caller may send all its requests before it reads. If the server stopped reading them because its
replies were backed up, each side would wait for the other for ever. So replies wait here instead.
"""

import asyncio
import tempfile
from collections import deque
from contextlib import suppress
from typing import IO

from emendo.server.settings import MIB
from emendo_client.errors import LimitExceeded


class Disk:
    """The temporary space that a serving process shares between unread replies and its jobs."""

    def __init__(self, megabytes: int) -> None:
        self._megabytes = megabytes
        self.used = 0

    def claim(self, size: int, advice: str) -> None:
        if self.used + size > self._megabytes * MIB:
            raise LimitExceeded(
                "The server's temporary files, of tables in progress and unread replies, have "
                f"reached the limit of {self._megabytes:,} MiB (max-spool-mb). {advice}"
            )
        self.used += size


class Claim:
    """The part of the disk that one job's tables take."""

    def __init__(self, disk: Disk) -> None:
        self._disk, self._size = disk, 0

    def resize(self, size: int) -> None:
        advice = (
            "Send a smaller table, try when other jobs have ended, or edit it without a server."
        )
        self._disk.claim(size - self._size, advice)
        self._size = size


class ReplyQueue:
    """A queue for one producer and one consumer: about 1 MiB in memory, the rest in a file.

    The file has no name, so nothing outlives the process. Writes to it only reach the page cache,
    and are too short to be worth a thread.
    """

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._memory: deque[bytes] = deque()
        self._held = 0
        self._file: IO[bytes] | None = None
        self._read = self._written = 0
        self._ended = False
        self._arrived, self._emptied = asyncio.Event(), asyncio.Event()

    def put(self, reply: bytes) -> None:
        if self._held < MIB and not self._written:
            self._memory.append(reply)
            self._held += len(reply) + 64
        else:
            self._disk.claim(4 + len(reply), "Read the replies while you send.")
            start, self._written = self._written, self._written + 4 + len(reply)
            try:
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                self._file.seek(start)
                self._file.write(len(reply).to_bytes(4, "little") + reply)
                self._file.flush()
            except OSError as error:
                self._disk.used -= self._written - start
                self._written = start
                message = f"The server cannot keep more unread replies: {error.strerror}."
                raise LimitExceeded(message) from None
        self._arrived.set()

    def end(self) -> None:
        self._ended = True
        self._arrived.set()

    async def get(self) -> bytes | None:
        """Return the next reply, or None after the last."""
        while not (self._memory or self._written):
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
        if self._read == self._written:
            self.close()
        return reply

    async def caught_up(self) -> None:
        """Wait until the consumer has taken all but what fits in memory."""
        while self._held >= MIB or self._written:
            self._emptied.clear()
            await self._emptied.wait()

    def close(self) -> None:
        self._disk.used -= self._written
        self._read = self._written = 0
        if self._file:
            file, self._file = self._file, None
            with suppress(OSError):  # On a full disk, this tries the failed write again.
                file.close()
