"""Secrets that are read from files, and read again when the files change."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Generic, TypeVar

from emendo.server import logs
from emendo_client.errors import EmendoError, InvalidFile

T = TypeVar("T")


class Rotating(Generic[T]):
    """`value` is what `parse` made of the last good contents. A half-written file is ignored."""

    def __init__(self, paths: Sequence[Path], parse: Callable[[list[bytes]], T]) -> None:
        self._paths, self._parse = paths, parse
        self._contents = self._read()
        self._complaint = ""
        self.value = parse(self._contents)

    def reload(self) -> None:
        try:
            contents = self._read()
            if contents != self._contents:
                self.value, self._contents = self._parse(contents), contents
                logs.event("reloaded", file=str(self._paths[0]))
            self._complaint = ""
        except EmendoError as error:  # These name a file and a fault, never a secret.
            if error.message != self._complaint:
                logs.event("reload_failed", logging.ERROR, detail=error.message)
            self._complaint = error.message

    def _read(self) -> list[bytes]:
        try:
            return [path.read_bytes() for path in self._paths]
        except OSError as error:
            raise InvalidFile(f"{error.filename}: {error.strerror}.") from None
