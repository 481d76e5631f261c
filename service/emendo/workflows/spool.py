"""The replies of a table stream, kept on disk until the file is merged with them."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import IO, Generic, TypeVar

from google.protobuf.message import Message

from emendo_client.errors import InvalidFile

M = TypeVar("M", bound=Message)
_IN_MEMORY = 16 * 2**20


class Spool(Generic[M]):
    def __init__(self, kind: type[M], file: IO[bytes]) -> None:
        self._kind, self._file = kind, file
        self._ends = [0]

    def append(self, reply: M, /) -> None:
        try:
            self._file.seek(self._ends[-1])
            self._ends.append(self._ends[-1] + self._file.write(reply.SerializeToString()))
            self._file.flush()
        except OSError as error:
            raise InvalidFile(
                f"The temporary folder {tempfile.gettempdir()} cannot hold the results: "
                f"{error.strerror}. Set TMPDIR to another."
            ) from None

    def clear(self) -> None:
        del self._ends[1:]

    def __iter__(self) -> Iterator[M]:
        for start, end in pairwise(self._ends):
            self._file.seek(start)
            yield self._kind.FromString(self._file.read(end - start))


@contextmanager
def spool(kind: type[M]) -> Iterator[Spool[M]]:
    """The file has no name, so respondents' values never outlive the command."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as file:
        yield Spool(kind, file)
