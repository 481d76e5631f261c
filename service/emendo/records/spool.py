"""Hold the chunks of a large file on disk, so that a job can read them more than once."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Generic, TypeVar, cast

T = TypeVar("T")
_IN_MEMORY = 16 * 2**20


class Spool(Generic[T]):
    """Numbered shelves of values, in a nameless temporary file that only this process can read."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 - see __del__
        self._places: dict[int, list[int]] = defaultdict(list)

    def __del__(self) -> None:
        self._file.close()

    def add(self, value: T, shelf: int = 0) -> None:
        self._places[shelf].append(self._file.seek(0, 2))
        pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)

    def read(self, shelf: int = 0) -> Iterator[T]:
        for place in self._places.get(shelf, ()):
            self._file.seek(place)
            yield cast(T, pickle.load(self._file))
