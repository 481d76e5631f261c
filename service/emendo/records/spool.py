"""Hold the chunks of a large file on disk, so that a job can read them more than once."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Generic, TypeVar, cast

from emendo_client.errors import LimitExceeded

T = TypeVar("T")
_IN_MEMORY = 16 * 2**20


class _Usage:
    """The bytes that this process's spools have on disk. `listener` hears of each increase."""

    def __init__(self) -> None:
        self.sizes: dict[int, int] = {}
        self.listener: Callable[[int], None] = lambda _: None


usage = _Usage()


def no_room(error: OSError) -> LimitExceeded:
    """Say why a temporary file could not be written."""
    return LimitExceeded(
        f"The table does not fit in the temporary folder: {error.strerror}. Free some space "
        "there, or name another folder in TMPDIR."
    )


class Spool(Generic[T]):
    """Numbered shelves of values, in a nameless temporary file that only this process can read."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 - see __del__
        self._places: dict[int, list[int]] = defaultdict(list)

    def __del__(self) -> None:
        usage.sizes.pop(id(self), None)
        with suppress(OSError):  # On a full disk, this tries the failed write again.
            self._file.close()

    def add(self, value: T, shelf: int = 0) -> None:
        try:
            self._places[shelf].append(self._file.seek(0, 2))
            pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise no_room(error) from None
        if (size := self._file.tell()) > _IN_MEMORY:
            usage.sizes[id(self)] = size
            usage.listener(sum(usage.sizes.copy().values()))

    def read(self, shelf: int = 0) -> Iterator[T]:
        for place in self._places.get(shelf, ()):
            self._file.seek(place)
            yield cast(T, pickle.load(self._file))
